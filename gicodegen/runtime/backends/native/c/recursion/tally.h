/* A few sums over each sensor's innovations, from which Python tells whether the model fits the readings.
 * gicodegen/runtime/backends/tally.py has the same fields in the same order, and explains them.
 * Part of recursion/steps.h.
 */

#define CLIP 4
#define EARLY_PER_STATE 4
#define BLURRED_SHARE 0.25
#define UNEXPLAINED (1 - 1e-13) /* a reading whose noise is this share of its variance may be inert */
#define ROUNDED_SLOPE 1e-24     /* what quadrature leaves of a slope that is really zero */

typedef struct {
    real count, squares, products, squared_products, last;
    real excess, worst, worst_step;
    real curved, inert, turns, reach, early, blurred;
} tally;

/* Whether reading i is uncorrelated with the states, however uncertain they are. `R` is its additive noise. */
INLINE mask is_flat(relation r, int i, real R, real widest) {
    const real *A = r.A + r.rows[i] * r.stride;
    real slopes = ZERO;
    FOR(k, STATES) slopes = slopes + A[k] * A[k];
    return slopes * widest <= NUMBER(ROUNDED_SLOPE) * (noise_between(r, i, i) - R);
}

/* A flat reading still helps if it shares its noise with one that is not flat. */
INLINE mask is_inert(relation r, int i, const real *R, const gaussian *x) {
    real widest = ZERO;
    FOR(k, STATES) widest = gi_where(x->spread[k * STATES + k] > widest, x->spread[k * STATES + k], widest);
    mask inert = widest > ZERO;
    FOR(j, r.count) {
        mask apart = j == i ? NEVER : noise_between(r, i > j ? i : j, i > j ? j : i) == ZERO;
        if (!gi_any(gi_not(apart))) continue;
        inert = inert & (apart | is_flat(r, j, R[r.rows[j] * (SENSORS + 1)], widest));
    }
    return inert;
}

/* z is standard normal if the model is right, and zero where it is not `used`. */
INLINE void add_score(tally *t, mask used, real z, real step) {
    real square = z * z;
    mask far = square > NUMBER(CLIP * CLIP);
    if (RARELY(gi_any(far))) {
        t->worst_step = gi_where(far & (square > t->worst), step, t->worst_step);
        t->worst = gi_where(far & (square > t->worst), square, t->worst);
        t->excess = t->excess + gi_where(far, square - NUMBER(CLIP * CLIP), ZERO);
        z = gi_where(far, gi_where(z > ZERO, NUMBER(CLIP), NUMBER(-CLIP)), z);
        square = z * z;
    }
    real product = z * t->last;
    t->count = t->count + gi_where(used, ONE, ZERO);
    t->squares = t->squares + square;
    t->products = t->products + product;
    t->squared_products = t->squared_products + product * product;
    t->last = gi_where(used, z, t->last);
}

/* Count the listed reading i where it is `used`. x is the predicted state. */
INLINE void add_to_tally(tally *t, relation r, int i, mask used, real y, real residual, real variance,
                         const real *R, const gaussian *x, real step) {
    int sensor = r.rows[i];
#if GI_CONTINUOUS && !GI_LINEAR
    mask early = (t->count > ZERO) & (t->count < NUMBER(EARLY_PER_STATE * STATES)) & (variance > ZERO);
    if (RARELY(gi_any(early))) t->early = greater(t->early, gi_where(early, residual * residual / variance, ZERO));
#endif
    used = used & (variance > ZERO);
    if (!gi_any(used)) return;
    real inverse = gi_where(used, ONE / variance, ZERO);
    add_score(t, used, residual * gi_sqrt(inverse), step);

    real noise = noise_between(r, i, i);
    if (!h_always_finite) {
        real own = R[sensor * (SENSORS + 1)], curved = (noise - own) * inverse;
        mask blurred = (curved > NUMBER(BLURRED_SHARE)) & (noise > t->blurred * own) & (own > ZERO);
        if (RARELY(gi_any(blurred))) t->blurred = gi_where(blurred, noise / own, t->blurred);
        t->curved = t->curved + curved;
    }
    mask unexplained = used & (noise > NUMBER(UNEXPLAINED) * variance);
    if (RARELY(gi_any(unexplained))) {
        t->inert = t->inert + gi_where(unexplained & is_inert(r, i, R, x), ONE, ZERO);
    }
    if (h_period[sensor] == 0) return;
    real turn = gi_where(used, residual * NUMBER(1 / h_period[sensor]), ZERO);
    t->turns = t->turns + turn * turn;
    t->reach = gi_where(used & (gi_fabs(y) > t->reach), gi_fabs(y), t->reach);
}
