/* The recursion on covariances. form_square_root.h offers the same functions. */

/* A variance has few digits left at this share of the terms that it came from, and none to trust at this. */
#define IMPRECISE_SHARE FEW_DIGITS_LEFT
#define CERTAIN_SHARE (GI_FLOAT32 ? NEGLIGIBLE : 1e-12)

/* The joint distribution of the state x and z. */
typedef struct {
    real cross[WIDEST * STATES]; /* Cov(z, x) */
    real S[WIDEST * WIDEST];     /* Cov(z) */
} joint;

INLINE void spread_of(const real *P, real *spread) { copy_matrix(spread, P, STATES); }
INLINE void covariance_of(const real *spread, real *P) { copy_matrix(P, spread, STATES); }

INLINE void project(relation r, const real *P, joint *j) {
    real transposed[STATES * WIDEST];
    apply(r, P, STATES, STATES, j->cross, STATES);
    FOR(i, r.count) FOR(k, STATES) transposed[k * r.size + i] = j->cross[i * STATES + k];
    apply(r, transposed, r.size, r.count, j->S, r.size);
    FOR(i, r.count) FOR(k, i + 1) j->S[i * r.size + k] = j->S[i * r.size + k] + noise_between(r, i, k);
    mirror(j->S, r.count, r.size);
}

INLINE real covariance_between(relation r, const joint *j, int a, int b) { return j->S[a * r.size + b]; }

/* Zero the row and the column of state i. */
INLINE void flush_state(real *P, int i, mask where) {
    FOR(k, STATES) {
        real entry = gi_flush(where, P[i * STATES + k]);
        P[i * STATES + k] = entry;
        P[k * STATES + i] = entry;
    }
}

/* Where subtraction has left a variance that is only rounding error, the state is known exactly. */
INLINE void settle(real *P, const real *before, status *s) {
    mask any_settled = NEVER;
    FOR(i, STATES) any_settled = any_settled | (P[i * STATES + i] < NUMBER(NEGLIGIBLE) * before[i]);
    if (!RARELY(gi_any(any_settled))) return;
    mask negative = NEVER;
    FOR(i, STATES) {
        mask settled = P[i * STATES + i] < NUMBER(NEGLIGIBLE) * before[i];
        negative = negative | (P[i * STATES + i] < NUMBER(CLEARLY_NEGATIVE) * before[i]);
        flush_state(P, i, settled);
    }
    fail_where(s, negative, FAULT_LOST_POSITIVITY, 0);
}

/* Replace P by the covariance of x given the `usable` parts of z. */
INLINE void condition(relation r, joint *j, const mask *usable, real *P, regression *fit, status *s) {
    real before[STATES];
    FOR(i, STATES) before[i] = P[i * STATES + i];
    FOR(i, r.count) copy(fit->factor + i * r.size, j->S + i * r.size, r.count);
    fail_where(s, factor(fit->factor, r.count, r.size, usable, 0, fit->inverse), FAULT_LOST_POSITIVITY, 0);
    solve_lower(fit->factor, r.count, r.size, j->cross, STATES);
    FOR(i, r.count) FOR(k, STATES) fit->B[i * STATES + k] = j->cross[i * STATES + k] * fit->inverse[i];
    add_symmetric_product(P, SUBTRACT, j->cross, fit->B, r.count);
    settle(P, before, s);
    /* Later readings would take what rounding has left of a variance at its word. */
    mask sunk = NEVER;
    FOR(i, usable ? STATES : 0) {
        real left = P[i * STATES + i];
        sunk = sunk | ((left > ZERO) & (left < NUMBER(IMPRECISE_SHARE) * before[i]));
    }
    if (RARELY(gi_any(sunk))) note_imprecision(s, sunk);
}

/* The spread of z, when z is the next state. `fit` is NULL unless `condition` has run. */
INLINE void marginal(relation r, joint *j, const regression *fit, real *P, status *s) {
    mask negative = NEVER;
    (void)fit;
    FOR(i, STATES) negative = negative | (j->S[i * STATES + i] < ZERO);
    if (RARELY(gi_any(negative))) {
        real terms[STATES];
        FOR(i, STATES) {
            const real *A = r.A + i * r.stride;
            terms[i] = gi_fabs(noise_between(r, i, i));
            FOR(k, STATES) terms[i] = terms[i] + A[k] * A[k] * P[k * STATES + k];
        }
        settle(j->S, terms, s);
    }
    copy_matrix(P, j->S, STATES);
}

/* A reading far sharper than its prediction leaves a variance that is a small difference of large ones. */
INLINE void check_sharpness(real noise, real variance, mask usable, status *s) {
    mask sharp = usable & (noise < NUMBER(FEW_DIGITS_LEFT) * variance);
    if (!RARELY(gi_any(sharp))) return;
    sharp = sharp & (noise > ZERO);
    note_imprecision(s, sharp);
    fail_where(s, sharp & (noise < NUMBER(2 * NEGLIGIBLE) * variance), FAULT_LOST_PRECISION, 0);
}

/* P = given + G P G^T, with `gain` = G^T. `filtered` holds the variances that `given` was subtracted from. */
INLINE void spread_backward(const real *gain, const real *given, const real *filtered, real *P, status *s) {
    real product[STATES * STATES];
    mask suspect = NEVER;
    multiply(product, P, gain);
    copy_matrix(P, given, STATES);
    add_symmetric_product(P, ADD, gain, product, STATES);
    FOR(i, STATES) suspect = suspect | (P[i * STATES + i] < NUMBER(FEW_DIGITS_LEFT) * filtered[i]);
    if (!RARELY(gi_any(suspect))) return;
    FOR(i, STATES) {
        real variance = P[i * STATES + i];
        note_imprecision(s, (variance > ZERO) & (variance < NUMBER(FEW_DIGITS_LEFT) * filtered[i]));
        fail_where(s, variance < NUMBER(CLEARLY_NEGATIVE) * filtered[i], FAULT_LOST_POSITIVITY, 0);
        flush_state(P, i, variance < ZERO);
    }
}
