/* Keep states inside their bounds. Part of recursion/steps.h.
 *
 * The Gaussian that the recursion carries stands for the truncated normal with the same moments in each bounded
 * state. Cutting that one, and not the Gaussian again, counts a bound once however many rows meet it.
 */

#include "bounds/truncated.h"

#define NEAR_BOUND 8 /* a bound more deviations away than this is no concern */
#define MOST_SWEEPS (BOUNDS > 1 ? 20 : 1)
#define CUT_SETTLED (GI_FLOAT32 ? 1e-3 : 1e-6)
#define EACH_BOUND for (int b = 0; b < BOUNDS; b++)

INLINE mask is_near(range r) { return (r.low > NUMBER(-NEAR_BOUND)) | (r.high < NUMBER(NEAR_BOUND)); }

INLINE mask is_outside(int b, real value, real slack) {
    return (value < NUMBER(lower_bounds[b]) - slack) | (value > NUMBER(upper_bounds[b]) + slack);
}

INLINE cut_shape marginal_shape(const gaussian *x, int i) {
    real variance = x->spread[i * STATES + i];
    for (int k = 0; GI_SQUARE_ROOT && k < i; k++) {
        variance = variance + x->spread[i * STATES + k] * x->spread[i * STATES + k] * x->spread[k * STATES + k];
    }
    return normal_shape(x->mean[i], gi_root(variance));
}

/* Shift state i by so many of its deviations, and scale its deviation. The others follow by regression. */
static COLD void move_state(gaussian *x, int i, real shift, real scale, status *s) {
    real P[STATES * STATES], A[STATES * STATES], no_noise[STATES * STATES];
    short columns[STATES * (STATES + 1)];
    joint both;
    covariance_of(x->spread, P);
    clear_matrix(A, STATES, STATES);
    clear_matrix(no_noise, STATES, STATES);
    real variance = P[i * STATES + i], inverse = gi_where(variance > ZERO, ONE / variance, ZERO);
    FOR(j, STATES) {
        real gain = P[j * STATES + i] * inverse;
        x->mean[j] = x->mean[j] + gain * shift * gi_root(variance);
        A[j * STATES + j] = ONE;
        A[j * STATES + i] = j == i ? scale : gain * (scale - ONE);
        columns[j * (STATES + 1)] = STATES;
        FOR(k, STATES) columns[j * (STATES + 1) + 1 + k] = (short)k;
    }
    relation r = {A, STATES, columns, no_noise, STATES, all_rows, STATES};
    project(r, x->spread, &both);
    marginal(r, &both, NULL, x->spread, s);
}

/* What the state stands for. A prior has not been cut yet. */
static COLD void find_shapes(const gaussian *x, mask is_cut, cut_shape *shapes) {
    EACH_BOUND {
        cut_shape matched = shapes[b] = marginal_shape(x, bounded_states[b]);
        range r = standard_range(b, matched.mean, matched.deviation);
        cut_nodes n;
        if (!gi_any(is_cut & is_near(r))) continue;
        match_shape(&matched, r, &n);
        take_shape(shapes + b, is_cut & is_near(r), &matched);
    }
}

/* No truncated normal has an end within a deviation of its mean. Go to the nearest Gaussian, by
 * Kullback-Leibler divergence, that has none. */
static COLD void keep_inside(gaussian *x, status *s) {
    for (int sweep = 0, moved = 1; sweep < MOST_SWEEPS && moved; sweep++) {
        moved = 0;
        EACH_BOUND {
            cut_shape now = marginal_shape(x, bounded_states[b]);
            range r = standard_range(b, now.mean, now.deviation);
            real room = at_most(-r.low, r.high), side = gi_where(r.low + r.high > ZERO, ONE, -ONE);
            mask tight = room < NUMBER(1 - CUT_SETTLED);
            if (!gi_any(tight)) continue;
            real scale = NUMBER(2) / (gi_root(room * room + NUMBER(8)) - room);
            scale = gi_where(tight, at_most(scale, NUMBER(0.5) * (r.high - r.low)), ONE);
            move_state(x, bounded_states[b], gi_where(tight, side * (scale - room), ZERO), scale, s);
            moved = 1;
        }
    }
    EACH_BOUND x->mean[bounded_states[b]] = between(x->mean[bounded_states[b]], lower_bounds[b], upper_bounds[b]);
}

/* Returns where the state moved, and adds the logarithm of the share that was kept to `gained`. */
static COLD mask cut_one(gaussian *x, int b, cut_shape *old, mask active, int again, real *gained, status *s) {
    cut_shape now = marginal_shape(x, bounded_states[b]);
    range r = standard_range(b, now.mean, now.deviation);
    cut_nodes n;
    active = active & (old->deviation > ZERO) & ((old->precision < ONE) | is_near(r));
    if (!gi_any(active)) return NEVER;
    real offset = (now.mean - old->mean) / old->deviation, ratio = now.deviation / old->deviation;
    real lack = ONE - old->precision, half = NUMBER(0.5);
    real slope = ratio * (old->slope + lack * offset), precision = at_least(ONE - lack * ratio * ratio, ZERO);
    place_nodes(slope, precision, r, &n);
    real shift = n.centre, scale = gi_root(n.variance);
    /* The other bounds may have left this one nothing proper to cut. */
    if (again) active = active & (scale < NUMBER(2));
    real log_share = offset * (old->slope + half * lack * offset) + n.log_mass - old->log_mass;
    cut_shape cut = {now.mean + now.deviation * shift, now.deviation * scale, (slope - precision * shift) * scale,
                     precision * n.variance, n.log_mass - shift * (slope - half * precision * shift) - gi_log(scale)};
    take_shape(old, active, &cut);
    *gained = *gained + gi_where(active, log_share, ZERO);
    move_state(x, bounded_states[b], gi_where(active, shift, ZERO), gi_where(active, scale, ONE), s);
    return active & (gi_fabs(shift) + gi_fabs(scale - ONE) > NUMBER(CUT_SETTLED));
}

/* Readings have moved the Gaussian since it had these shapes, so move them alike (expectation propagation).
 * Returns the correction to the readings' log-likelihood. */
static COLD real cut_state(gaussian *x, cut_shape *shapes, mask active, status *s) {
    real gained = ZERO;
    EACH_BOUND {
        cut_shape now = marginal_shape(x, bounded_states[b]);
        real slack = NUMBER(FEW_DIGITS_LEFT) * (gi_fabs(shapes[b].mean) + shapes[b].deviation);
        mask outside = (now.deviation == ZERO) & is_outside(b, now.mean, slack);
        fail_where(s, outside, FAULT_OUT_OF_BOUNDS, bounded_states[b]);
    }
    for (int sweep = 0; sweep < MOST_SWEEPS && gi_any(active); sweep++) {
        mask moved = NEVER;
        EACH_BOUND moved = moved | cut_one(x, b, shapes + b, active, sweep > 0, &gained, s);
        active = moved;
    }
    keep_inside(x, s);
    return gained;
}

/* Regress anew each bounded state of the next row, given that its noise cannot take it outside.
 * A has this `stride`, and only the lower triangle of Omega is set. */
static COLD void cut_step(const gaussian *x, real *value, real *A, int stride, const short *columns, real *Omega) {
    real P[STATES * STATES];
    covariance_of(x->spread, P);
    EACH_BOUND {
        int i = bounded_states[b];
        const short *listed = columns + i * (STATES + 1);
        real *slopes = A + i * stride, noise = Omega[i * STATES + i], carried = ZERO;
        for (int j = 1; j <= listed[0]; j++) for (int k = 1; k <= listed[0]; k++) {
            carried = carried + slopes[listed[j]] * P[listed[j] * STATES + listed[k]] * slopes[listed[k]];
        }
        real deviation = gi_root(carried), whole = gi_root(at_least(carried, ZERO) + noise);
        mask near = is_near(standard_range(b, value[i], whole)) | is_outside(b, value[i], ZERO);
        if (!gi_any(near)) continue;

        cut_shape shape = normal_shape(value[i], deviation);
        cut_nodes n;
        match_shape(&shape, standard_range(b, value[i], deviation), &n);
        real shifts[CUT_NODES], *z = n.offsets, inverse = ONE / gi_root(n.variance), noise_deviation = gi_root(noise);
        real shift = ZERO, lean = ZERO, kept = ZERO, unexplained = ZERO, variance;
        EACH_NODE {
            z[k] = z[k] * inverse;
            shifts[k] = cut_noise(b, value[i] + deviation * z[k], noise_deviation, &variance);
            shift = shift + n.weights[k] * shifts[k];
            lean = lean + n.weights[k] * shifts[k] * z[k];
            kept = kept + n.weights[k] * variance;
        }
        EACH_NODE {
            real residual = shifts[k] - shift - lean * z[k];
            unexplained = unexplained + n.weights[k] * residual * residual;
        }
        kept = gi_where(near & (noise > ZERO), kept / noise, ONE);
        real steeper = gi_where(near & (deviation > ZERO), ONE + lean / deviation, ONE);
        value[i] = value[i] + gi_where(near, shift, ZERO);
        for (int j = 1; j <= listed[0]; j++) slopes[listed[j]] = slopes[listed[j]] * steeper;
        FOR(j, STATES) {
            real *entry = Omega + (j < i ? i * STATES + j : j * STATES + i);
            *entry = *entry * kept;
        }
        Omega[i * STATES + i] = Omega[i * STATES + i] + gi_where(near, unexplained, ZERO);
    }
}
