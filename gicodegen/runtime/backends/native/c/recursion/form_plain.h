/* The recursion on covariances. recursion/form_square_root.h offers the same functions. */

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
    apply(r, P, STATES, STATES, j->cross, STATES);
#if GI_WIDTH > 1 && !GI_UNROLL
    real transposed[STATES * WIDEST];
    transpose_into(transposed, r.size, j->cross, STATES, r.count, STATES);
    apply(r, transposed, r.size, r.count, j->S, r.size);
#else
    FOR(i, r.count) {
        relation so_far = r;
        so_far.count = i + 1;
        apply(so_far, j->cross + i * STATES, 1, 1, j->S + i * r.size, 1);
    }
#endif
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

INLINE int any_variance_below(const real *P, scalar share, const real *before) {
    mask below = NEVER;
    FOR(i, STATES) below = below | (P[i * STATES + i] < NUMBER(share) * before[i]);
    return gi_any(below);
}

/* Where subtraction has left a variance that is only rounding error, the state is known exactly. */
INLINE void settle(real *P, const real *before, status *s) {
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
    FOR(i, r.count) copy_row(fit->factor + i * r.size, j->S + i * r.size, r.count);
    fit->doubtful = 0;
    mask indefinite = factor(fit->factor, r.count, r.size, usable, 0, fit->inverse, &fit->doubtful);
    fail_where(s, indefinite, FAULT_LOST_POSITIVITY, 0);
    solve_lower(fit->factor, r.count, r.size, j->cross, STATES);
    FOR(i, r.count) scale_row(fit->B + i * STATES, fit->inverse[i], j->cross + i * STATES, STATES);
    add_symmetric_product(P, SUBTRACT, j->cross, fit->B, r.count);
    if (!RARELY(any_variance_below(P, IMPRECISE_SHARE, before))) return;
    settle(P, before, s);
    /* Later readings would take what rounding has left of a variance at its word. */
    FOR(i, usable ? STATES : 0) {
        real left = P[i * STATES + i];
        note_imprecision(s, (left > ZERO) & (left < NUMBER(IMPRECISE_SHARE) * before[i]));
    }
}

/* The spread of z, when z is the next state. `fit` is NULL unless `condition` has run. */
INLINE void marginal(relation r, joint *j, const regression *fit, real *P, status *s) {
    mask negative = NEVER;
    if (!fit || RARELY(fit->doubtful)) FOR(i, STATES) negative = negative | (j->S[i * STATES + i] < ZERO);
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
    multiply(product, P, gain);
    copy_matrix(P, given, STATES);
    add_symmetric_product(P, ADD, gain, product, STATES);
    if (!RARELY(any_variance_below(P, FEW_DIGITS_LEFT, filtered))) return;
    FOR(i, STATES) {
        real variance = P[i * STATES + i];
        note_imprecision(s, (variance > ZERO) & (variance < NUMBER(FEW_DIGITS_LEFT) * filtered[i]));
        fail_where(s, variance < NUMBER(CLEARLY_NEGATIVE) * filtered[i], FAULT_LOST_POSITIVITY, 0);
        flush_state(P, i, variance < ZERO);
    }
}
