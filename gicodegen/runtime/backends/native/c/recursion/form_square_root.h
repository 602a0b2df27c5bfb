/* The recursion on Cholesky factors L D L^T. recursion/form_plain.h offers the same functions.
 *
 * Each variable is a row of coefficients on independent sources, whose variances are the weights.
 * Weighted Gram-Schmidt on the rows then conditions without ever subtracting one covariance from another.
 */

#define SOURCES (STATES + WIDEST)
#define IMPRECISE_SHARE (FEW_DIGITS_LEFT * FEW_DIGITS_LEFT)
#define CERTAIN_SHARE (GI_FLOAT32 ? NEGLIGIBLE * NEGLIGIBLE : IMPRECISE_SHARE)
/* Conditioning on rounding error would take it for a whole source, so a pivot of z needs more than one of x.
 * What z then leaves unexplained is still large enough for x to keep. */
#define LEAST_OF_Z (GI_FLOAT32 ? LEAST_OF_X : 1e-24)
#define LEAST_OF_X (NEGLIGIBLE * NEGLIGIBLE)
#define PINNED_SHARE 1e-16

typedef struct {
    real z[WIDEST * SOURCES];
    real weights[SOURCES];
} joint;

INLINE void spread_of(const real *P, real *spread) {
    real inverse[STATES];
    copy_matrix(spread, P, STATES);
    factor(spread, STATES, STATES, NULL, 0, inverse, NULL);
}

/* Write a factor out as rows on its own sources. */
INLINE void unpack(const real *packed, int size, int stride, real *rows, int rows_stride, real *weights) {
    FOR(i, size) {
        weights[i] = packed[i * stride + i];
        FOR(k, size) rows[i * rows_stride + k] = k < i ? packed[i * stride + k] : k == i ? ONE : ZERO;
    }
}

INLINE void covariance_of(const real *spread, real *P) {
    FOR(i, STATES) FOR(j, i + 1) {
        real sum = j < i ? spread[i * STATES + j] * spread[j * STATES + j] : spread[j * STATES + j];
        FOR(k, j) sum = sum + spread[i * STATES + k] * spread[k * STATES + k] * spread[j * STATES + k];
        P[i * STATES + j] = sum;
    }
    mirror(P, STATES, STATES);
}

INLINE real weighted_dot(const real *x, const real *y, const real *weights, int size) {
    real sum = EMPTY_SUM;
    FOR(i, size) sum = sum + x[i] * weights[i] * y[i];
    return sum;
}

/* Take out of `row` what `pivot_row` explains, and return the multiplier. */
INLINE real eliminate(real *row, const real *pivot_row, const real *weighted, real inverse, int width) {
    real multiplier = dot(row, weighted, width) * inverse;
    add_multiple(row, -multiplier, pivot_row, width);
    return multiplier;
}

/* Factor the covariance of `count` rows, whose `variances` were these before any conditioning.
 * If they are `stepped`, the last `count` sources are a triangle's, so each row ends one later than the last.
 * The STATES rows of `others`, if any, are conditioned on them with the multipliers B. */
INLINE void orthogonalise(real *rows, int count, int sources, int stepped, const real *weights,
                          const real *variances, const mask *usable, real *packed, int stride, real *inverse,
                          real *others, real *B, status *s) {
    FOR(j, count) {
        const real *row = rows + j * SOURCES;
        int width = stepped ? sources - count + j + 1 : sources;
        real weighted[SOURCES];
        FOR(k, width) weighted[k] = row[k] * weights[k];
        real pivot = dot(row, weighted, width), variance = gi_fabs(variances[j]);
        mask wanted = usable ? usable[j] : ALWAYS;
        mask sound = wanted & (pivot > NUMBER(others ? LEAST_OF_Z : LEAST_OF_X) * variance);
        if (RARELY(gi_any(gi_not(sound)))) {
            /* Only a rule with a negative weight can take a pivot below zero. */
            fail_where(s, wanted & (pivot < NUMBER(CLEARLY_NEGATIVE) * variance), FAULT_LOST_POSITIVITY, 0);
            fail_where(s, wanted & gi_not_finite(pivot), FAULT_DIVERGED, 0);
            inverse[j] = gi_where(sound, ONE / gi_where(sound, pivot, ONE), ZERO);
            pivot = gi_flush(gi_not(sound), pivot);
        } else {
            inverse[j] = ONE / pivot;
        }
        packed[j * stride + j] = pivot;
        FROM(i, j + 1, count) {
            packed[i * stride + j] = eliminate(rows + i * SOURCES, row, weighted, inverse[j], width);
        }
        FOR(i, others ? STATES : 0) {
            B[j * STATES + i] = eliminate(others + i * SOURCES, row, weighted, inverse[j], width);
        }
    }
}

INLINE void refactor(real *rows, int sources, int stepped, const real *weights, const real *variances,
                     real *spread, status *s) {
    real inverse[STATES];
    orthogonalise(rows, STATES, sources, stepped, weights, variances, NULL, spread, STATES, inverse,
                  NULL, NULL, s);
}

/* A row of z that has no noise and cancels to rounding error is known exactly. */
INLINE void settle(relation r, const real *L, joint *j) {
    mask any_noiseless = NEVER;
    FOR(i, r.count) any_noiseless = any_noiseless | (noise_between(r, i, i) == ZERO);
    if (!gi_any(any_noiseless)) return;
    real variances[STATES];
    FOR(k, STATES) variances[k] = weighted_dot(L + k * STATES, L + k * STATES, j->weights, k + 1);
    FOR(i, r.count) {
        real *z = j->z + i * SOURCES;
        const real *A = r.A + r.rows[i] * r.stride;
        real least = NUMBER(LEAST_OF_Z) * weighted_dot(A, A, variances, STATES);
        mask noiseless = noise_between(r, i, i) == ZERO;
        mask known = noiseless & (weighted_dot(z, z, j->weights, STATES) < least);
        if (RARELY(gi_any(known))) FOR(k, STATES) z[k] = gi_flush(known, z[k]);
    }
}

INLINE void project(relation r, const real *spread, joint *j) {
    real L[STATES * STATES], noise[WIDEST * WIDEST], inverse[WIDEST];
    unpack(spread, STATES, STATES, L, STATES, j->weights);
    apply(r, L, STATES, STATES, j->z, SOURCES);
    settle(r, L, j);
    mask correlated = NEVER;
    FOR(i, r.count) FOR(k, i + 1) {
        noise[i * r.size + k] = noise[k * r.size + i] = noise_between(r, i, k);
        if (k < i) correlated = correlated | gi_not(noise_between(r, i, k) == ZERO);
    }
#if GI_DUAL
    /* A diagonal matrix is its own factor, but a zero entry may still have a slope. */
    correlated = ALWAYS;
#endif
    if (gi_any(correlated)) factor(noise, r.count, r.size, NULL, 1, inverse, NULL);
    unpack(noise, r.count, r.size, j->z + STATES, SOURCES, j->weights + STATES);
}

INLINE real covariance_between(relation r, const joint *j, int a, int b) {
    real sum = weighted_dot(j->z + a * SOURCES, j->z + b * SOURCES, j->weights, STATES + LESSER(a, b) + 1);
    /* Factoring gave noise that is not finite a zero pivot; this brings it back to light. */
    return a == b ? sum + ZERO * noise_between(r, a, a) : sum;
}

/* Beside a vast variance, a factor of the next state cannot hold the noise that was added to it. */
INLINE void check_noise_kept(const joint *j, const real *packed, const real *variances, status *s) {
    mask lost = NEVER;
    FOR(i, STATES) {
        mask faint = packed[i * STATES + i] < NUMBER(IMPRECISE_SHARE) * variances[i];
        lost = lost | (faint & (j->weights[STATES + i] > ZERO));
    }
    if (RARELY(gi_any(lost))) note_imprecision(s, lost);
}

/* Readings without noise can pin a direction of the next state ever more closely, as in an ARMA model, until
 * the step back along it only magnifies rounding error. Raising its variance lets go of it before that. */
INLINE void release_pinned(relation r, const joint *j, real *variances) {
    mask singular = NEVER;
    FOR(i, STATES) singular = singular | (j->weights[i] == ZERO);
    if (GI_FLOAT32 || !RARELY(gi_any(singular))) return;
    FOR(i, STATES) {
        real raised = NUMBER(PINNED_SHARE / LEAST_OF_Z) * noise_between(r, i, i);
        mask pinned = singular & (j->weights[STATES + i] == ZERO) & (raised > variances[i]);
        variances[i] = gi_where(pinned, raised, variances[i]);
    }
}

INLINE void condition(relation r, joint *j, const mask *usable, real *spread, regression *fit, status *s) {
    int width = STATES + r.count;
    real x[STATES * SOURCES], x_variances[STATES], z_variances[WIDEST];
    unpack(spread, STATES, STATES, x, SOURCES, j->weights);
    FOR(i, STATES) {
        fill(x + i * SOURCES + STATES, r.count, ZERO);
        x_variances[i] = weighted_dot(x + i * SOURCES, x + i * SOURCES, j->weights, i + 1);
    }
    FOR(i, r.count) z_variances[i] = covariance_between(r, j, i, i);
    if (!usable) release_pinned(r, j, z_variances);
    orthogonalise(j->z, r.count, width, 1, j->weights, z_variances, usable, fit->factor, r.size,
                  fit->inverse, x, fit->B, s);
    if (!usable) check_noise_kept(j, fit->factor, z_variances, s);
    fit->doubtful = 1;
    refactor(x, width, 0, j->weights, x_variances, spread, s);
}

INLINE void marginal(relation r, joint *j, const regression *fit, real *spread, status *s) {
    if (fit) {
        FOR(i, STATES) copy(spread + i * STATES, fit->factor + i * STATES, i + 1);
        return;
    }
    real variances[STATES];
    FOR(i, STATES) variances[i] = covariance_between(r, j, i, i);
    refactor(j->z, 2 * STATES, 1, j->weights, variances, spread, s);
    check_noise_kept(j, spread, variances, s);
}

INLINE void check_sharpness(real noise, real variance, mask usable, status *s) {
    mask sharp = usable & (noise < NUMBER(IMPRECISE_SHARE) * variance);
    if (RARELY(gi_any(sharp))) note_imprecision(s, sharp & (noise > ZERO));
}

INLINE void spread_backward(const real *gain, const real *given, const real *filtered, real *spread,
                            status *s) {
    real x[STATES * SOURCES], weights[2 * STATES], variances[STATES];
    (void)filtered;
    unpack(given, STATES, STATES, x + STATES, SOURCES, weights + STATES);
    FOR(k, STATES) {
        weights[k] = spread[k * STATES + k];
        FOR(i, STATES) {
            real sum = gain[k * STATES + i];
            FROM(j, k + 1, STATES) sum = sum + gain[j * STATES + i] * spread[j * STATES + k];
            x[i * SOURCES + k] = sum;
        }
    }
    FOR(i, STATES) variances[i] = weighted_dot(x + i * SOURCES, x + i * SOURCES, weights, STATES + i + 1);
    refactor(x, 2 * STATES, 1, weights, variances, spread, s);
}
