/* What the steps hand to each other, and the checks that they share. Part of recursion/steps.h. */

/* The state given the next one and the past: N(mean + G (next - predicted), spread).
 * With these from the forward pass, the backward pass needs nothing of the model. */
typedef struct {
    real mean[STATES], predicted[STATES];
    real gain[STATES * STATES]; /* G^T */
    real spread[STATES * STATES];
    real filtered_variances[STATES];
} backward_step;

/* The log-likelihood so far. The determinants are multiplied up, which spares a logarithm on most rows. */
typedef struct {
    real squares, readings, determinant, log_determinant;
#if GI_TALLIED
    tally tallies[SENSORS];
#endif
#if GI_RECOVERS
    gate_memory gate;
#endif
} evidence;

/* What a row's update saw, by sensor. Only the `count` listed in `rows` are set. */
typedef struct {
    int rows[SENSORS], count;
    mask present[SENSORS], rejected[SENSORS];
    real values[SENSORS], covariance[SENSORS * SENSORS], nis;
#if READINGS
    real middle[SENSORS]; /* the scores by which a gate judges */
#endif
} innovation;

/* A distribution to linearise about, in place of the current estimate. */
typedef struct {
    real mean[STATES], P[STATES * STATES];
} anchor;

INLINE evidence no_evidence(void) {
    evidence e;
    e.squares = e.readings = e.log_determinant = ZERO;
    e.determinant = ONE;
#if GI_TALLIED
    __builtin_memset(e.tallies, 0, sizeof e.tallies);
#endif
    return e;
}

INLINE real log_likelihood_of(const evidence *e) {
    real constant = e->readings * NUMBER(1.8378770664093453); /* log(2 pi) */
    return ZERO - NUMBER(0.5) * (e->squares + e->log_determinant + gi_log(e->determinant) + constant);
}

INLINE void multiply_determinant(evidence *e, real pivot) {
    real product = e->determinant * pivot;
    mask extreme = (product > NUMBER(SQUARE_SAFE)) | (product < NUMBER(1 / SQUARE_SAFE));
    if (RARELY(gi_any(extreme))) {
        real logarithm = gi_log(e->determinant) + gi_log(pivot);
        e->log_determinant = e->log_determinant + gi_where(extreme, logarithm, ZERO);
        product = gi_where(extreme, ONE, product);
    }
    e->determinant = product;
}

INLINE void state_difference(const real *a, const real *b, real *difference) {
    FOR(i, STATES) difference[i] = gi_wrap(a[i] - b[i], f_period[i]);
#if ROTATIONS
    FOR(k, ROTATIONS) turn_between(a + first_axes[k], b + first_axes[k], difference + first_axes[k]);
#endif
}

INLINE void wrap_angles(real *mean) { FOR(i, STATES) mean[i] = gi_wrap(mean[i], f_period[i]); }

/* The covariance to linearise about. It may be written in `room`. */
INLINE const real *covariance_at(const gaussian *x, const anchor *about, real *room) {
    if (about) return about->P;
    if (!GI_SQUARE_ROOT) return x->spread;
    covariance_of(x->spread, room);
    return room;
}

/* Move the linearisation's values from the anchor's mean to the estimate's. */
INLINE void shift_values(relation r, const gaussian *x, const anchor *about, real *values) {
    real offset[STATES], change[WIDEST];
    state_difference(x->mean, about->mean, offset);
    apply(r, offset, 1, 1, change, 1);
    FOR(i, r.count) values[r.rows[i]] = values[r.rows[i]] + change[i];
}

/* Fail on the first output whose mean or variance is not finite. */
INLINE void check_outputs(relation r, const real *values, const real *variances, int fault, status *s) {
    real sum = EMPTY_SUM;
    FOR(i, r.count) sum = sum + (values[r.rows[i]] + variances[i]);
    if (!RARELY(gi_any(gi_not_finite(sum)))) return;
    FOR(i, r.count) fail_where(s, gi_not_finite(values[r.rows[i]]), fault, r.rows[i]);
    FOR(i, r.count) fail_where(s, gi_not_finite(variances[i]), fault, r.rows[i]);
}

/* Where one variable all but follows from the others, conditioning on it magnifies its rounding error. */
INLINE void check_independence(const regression *fit, const real *variances, int count, status *s) {
    mask dependent = NEVER;
    if (!RARELY(fit->doubtful)) return;
    FOR(i, count) dependent = dependent | (fit->inverse[i] * variances[i] > NUMBER(1 / IMPRECISE_SHARE));
    if (RARELY(gi_any(dependent))) note_imprecision(s, dependent);
}
