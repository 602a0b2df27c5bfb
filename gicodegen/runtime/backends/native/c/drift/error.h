/* What error a step may make. Each state is judged on its own scales, so the units do not matter. */

/* The estimated errors of a gap's steps add up to this. Those of the steps kept are an order smaller. */
#define GAP_TOLERANCE (GI_FLOAT32 ? 1e-3 : 1e-6)
#define ROUNDING_OF_A_STEP ((GI_FLOAT32 ? 8 : 512) * ROUNDING)

/* The squares of what the errors of the means, and of the deviations, are measured against. */
typedef struct {
    real mean[STATES], deviation[STATES];
} yardstick;

/* `strictness` is the inverse square of the tolerance. */
INLINE void find_yardstick(const crossing *c, const transition *from, const transition *to, real strictness,
                           yardstick *y) {
    real rounding = NUMBER(ROUNDING_OF_A_STEP * ROUNDING_OF_A_STEP) * strictness;
    FOR(i, STATES) {
        const real *A = to->A + i * STATES, value = to->value[i], before = from->value[i];
        real variance = gi_fabs(to->Omega[i * STATES + i]) + NUMBER(1e-14) * c->P[i * STATES + i];
        FOR(j, STATES) variance = variance + A[j] * A[j] * c->P[j * STATES + j];
        /* A mean is held both to its own size, under a wide prior, and to its motion, far from zero. */
        real size = value * value + before * before, moved = value - c->mean[i];
        real least = lesser(size + NUMBER(1e-6) * variance, variance + moved * moved);
        y->deviation[i] = variance;
        y->mean[i] = least + rounding * size + NUMBER(1e-14) * moved * moved;
    }
}

/* A state that is fed by a difference of others is no more precise than their rounding. */
static COLD void allow_for_rounding(const real *J, real h, const transition *to, yardstick *y) {
    yardstick own = *y;
    real reach = h * h / (ONE + h * h * squared_speed(J));
    for (int i = 0; i < STATES; i++) for (int j = 0; j < STATES; j++) {
        real coupling = reach * J[i * STATES + j] * J[i * STATES + j], value = to->value[j];
        y->mean[i] = y->mean[i] + NUMBER(GI_FLOAT32 ? 1e-4 : 1e-12) * coupling * value * value;
        y->deviation[i] = y->deviation[i] + NUMBER(GI_FLOAT32 ? 1e-2 : 1e-7) * coupling * own.deviation[j];
    }
}

INLINE real inverse_or_zero(real x) { return gi_where(x < NUMBER(1 / SQUARE_SAFE / SQUARE_SAFE), ZERO, ONE / x); }

/* The sum of the squared errors, each on its yardstick. */
INLINE real relative_error(const crossing *c, const transition *to, const transition *error, const yardstick *y) {
    real sum = EMPTY_SUM, weight[STATES];
    FOR(i, STATES) {
        const real *A = error->A + i * STATES, *Omega = error->Omega + i * STATES, own = to->A[i * STATES + i];
        real spread = EMPTY_SUM;
        weight[i] = inverse_or_zero(y->deviation[i]);
        FOR(j, STATES) spread = spread + A[j] * A[j] * c->P[j * STATES + j];
        FOR(j, i + 1) spread = spread + Omega[j] * weight[j] * Omega[j];
        sum = sum + spread * weight[i] + error->value[i] * error->value[i] * inverse_or_zero(y->mean[i]);
        /* This holds Phi even where P is zero. */
        sum = sum + A[i] * A[i] / (ONE + own * own);
    }
    return sum;
}

/* The square of a step's error over what a step of this `share` of the gap is allowed. */
INLINE real excess_of(const crossing *c, const transition *from, const transition *to, const transition *error,
                      const real *J, real h, real share) {
    real allowed = NUMBER(GAP_TOLERANCE) * share, strictness = ONE / (allowed * allowed);
    yardstick y;
    find_yardstick(c, from, to, strictness, &y);
    real excess = relative_error(c, to, error, &y) * strictness;
    if (!RARELY(gi_any(excess > ONE))) return excess;
    allow_for_rounding(J, h, to, &y);
    return gi_where(excess > ONE, relative_error(c, to, error, &y) * strictness, excess);
}

/* By how much to lengthen a step, if its error grows with this power of its length. */
INLINE real growth(real excess, int order) {
    real factor = NUMBER(0.85) * gi_pow(without_slopes(excess), NUMBER(-0.5 / order));
    return gi_where(factor > NUMBER(0.1), lesser(factor, NUMBER(4)), NUMBER(0.1));
}

INLINE real share_at_pace(real pace) { return PACES ? greater(ONE / pace, NUMBER(0.5 * TINY_SHARE)) : ONE; }

/* Shorten the step so that equal ones cover what is `left`. Returns where it is the last. */
INLINE mask even_out(real *share, real ceiling, real left) {
    /* What is a whole number of steps but for rounding takes that number. */
    real steps = gi_ceil(left / lesser(*share, ceiling) * NUMBER(GI_FLOAT32 ? 1 - 1e-5 : 1 - 1e-9));
    mask last = gi_not(steps > ONE);
    *share = gi_where(last, left, left / steps);
    return last;
}
