/* Undo a row's merges and splits, given what all the readings say about the components that came of them. */

#if !GI_EIGEN_FORM
#include "linalg/eigen.h"
#endif

/* What the later readings say about a merged component: its smoothed density over its filtered one.
 * Each u = axis . (x - centre) was standard normal and independent, and now has this mean and variance. */
typedef struct {
    real centre[STATES];
    real axes[STATES * STATES];
    real means[STATES], variances[STATES];
} hindsight;

typedef struct {
    component *pieces, *merged; /* smoothed, and with covariances in either form */
    hindsight *hindsights;
    pooled *pools;
} backward_room;

INLINE void find_hindsight(const component *filtered, const component *smoothed, hindsight *h) {
    real L[STATES * STATES], inverse[STATES], whiten[STATES * STATES], C[STATES * STATES], V[STATES * STATES];
    real half[STATES * STATES], gap[STATES];
    copy_matrix(L, filtered->x.spread, STATES);
    factor(L, STATES, STATES, NULL, 0, inverse, NULL);
    FOR(i, STATES) FOR(j, STATES) whiten[i * STATES + j] = i == j ? ONE : ZERO;
    solve_lower(L, STATES, STATES, whiten, STATES);
    FOR(i, STATES) {
        mask free = L[i * STATES + i] > NUMBER(FEW_DIGITS_LEFT) * filtered->x.spread[i * STATES + i];
        inverse[i] = gi_where(free & (smoothed->weight > ZERO), gi_sqrt(inverse[i]), ZERO);
        FOR(j, STATES) whiten[i * STATES + j] = whiten[i * STATES + j] * inverse[i];
    }
    multiply(half, whiten, smoothed->x.spread);
    FOR(i, STATES) FOR(j, i + 1) {
        C[i * STATES + j] = C[j * STATES + i] = dot(half + i * STATES, whiten + j * STATES, STATES);
    }
    FOR(i, STATES) C[i * STATES + i] = gi_where(inverse[i] > ZERO, C[i * STATES + i], ONE);
    decompose(C, STATES, V, h->variances);
    FOR(k, STATES) FOR(j, STATES) half[k * STATES + j] = V[j * STATES + k];
    multiply(h->axes, half, whiten);
    state_difference(smoothed->x.mean, filtered->x.mean, gap);
    FOR(k, STATES) h->means[k] = dot(h->axes + k * STATES, gap, STATES);
    copy(h->centre, filtered->x.mean, STATES);
}

/* No Gaussian likelihood widens. Where the smoothed is wider, each piece takes its share of the excess. */
INLINE void find_widening(const hindsight *h, const real *P, real *widened) {
    clear_matrix(widened, STATES, STATES);
    FOR(k, STATES) {
        if (!gi_any(h->variances[k] > ONE)) continue;
        real cross[STATES];
        FOR(i, STATES) cross[i] = dot(P + i * STATES, h->axes + k * STATES, STATES);
        real b = larger(dot(h->axes + k * STATES, cross, STATES), ONE);
        real excess = larger(h->variances[k] - ONE, ZERO) / (b * b);
        FOR(i, STATES) FOR(j, STATES) {
            widened[i * STATES + j] = widened[i * STATES + j] + excess * (cross[i] * cross[j]);
        }
    }
}

/* Condition x on what is known in hindsight, and return the logarithm of how well it agrees. */
INLINE real apply_hindsight(const hindsight *h, gaussian *x) {
    real offset[STATES], squares = ZERO, volume = ONE, ceiling = NUMBER(MOST_AGREEMENT);
    real widened[STATES * STATES];
    find_widening(h, x->spread, widened);
    state_difference(x->mean, h->centre, offset);
    FOR(k, STATES) {
        const real *axis = h->axes + k * STATES;
        real cross[STATES], mean = h->means[k];
        real c = larger(smaller(h->variances[k], ONE), NUMBER(NEGLIGIBLE));
        FOR(i, STATES) cross[i] = dot(x->spread + i * STATES, axis, STATES);
        real a = dot(axis, offset, STATES), b = larger(dot(axis, cross, STATES), ZERO);
        real total = c + (ONE - c) * b, inverse = ONE / total;
        real shift = (mean - (ONE - c) * a) * inverse, shrink = (ONE - c) * inverse;
        FOR(i, STATES) {
            offset[i] = offset[i] + cross[i] * shift;
            FOR(j, STATES) {
                real *entry = x->spread + i * STATES + j;
                *entry = *entry - shrink * (cross[i] * cross[j]);
            }
        }
        squares = squares + ((ONE - c) * a * a - NUMBER(2) * mean * a + mean * mean * (ONE - b)) * inverse;
        volume = volume * total;
        ceiling = ceiling + mean * mean - gi_log(c);
    }
    FOR(i, STATES) x->mean[i] = h->centre[i] + offset[i];
    FOR(i, STATES) add_multiple(x->spread + i * STATES, ONE, widened + i * STATES, STATES);
    wrap_angles(x->mean);
    return NUMBER(0.5) * smaller(-squares - gi_log(volume), ceiling);
}

/* From the smoothed `r->merged` to the smoothed `r->pieces`. */
static HOT void share_out(const stage *past, backward_room *r) {
    int groups = past->merged.count, blocks = BLOCKS(past->count), any_merged = 0;
    pooled *pools = r->pools;
    for (int g = 0; g < groups; g++) pools[g].members = 0, pools[g].most = -INFINITY, pools[g].weight = 0;
    for (int i = 0; i < past->count; i++) {
        int g = (int)AT(past->pieces, i, group);
        if (g >= 0) any_merged |= pools[g].members++;
    }
    for (int b = 0; b < BLOCKS(groups) && any_merged; b++) {
        component filtered = past->merged.blocks[b];
        to_covariance(&filtered.x);
        find_hindsight(&filtered, r->merged + b, r->hindsights + b);
    }
    for (int b = 0; b < blocks; b++) {
        const mixture_piece *p = past->pieces + b;
        component *to = r->pieces + b;
        int index[LANES];
        real members = ZERO;
        EVERY_LANE {
            int g = (int)LANE(p->group, lane);
            index[lane] = g < 0 ? 0 : g;
            LANE(members, lane) = g < 0 || !(AT(r->merged, g, weight) > 0) ? 0 : pools[g].members;
        }
        *to = p->after;
        to_covariance(&to->x);
        to->weight = ZERO; /* for now, its logarithm over the filtered one */
        if (gi_any(members > ONE)) {
            hindsight h;
            gather((real *)&h, (const real *)r->hindsights, sizeof h, sizeof h, index);
            to->weight = apply_hindsight(&h, &to->x);
        }
        if (gi_any(members == ONE)) {
            gaussian whole;
            GATHER(&whole, r->merged, x, index);
            take_gaussian(members == ONE, &to->x, &whole);
        }
        to->weight = gi_where(members > ZERO, to->weight, NUMBER(-INFINITY));
        EVERY_LANE pools[index[lane]].most = fmax(pools[index[lane]].most, LANE(to->weight, lane));
    }
    for (int b = 0; b < blocks; b++) {
        real most = ZERO, *weight = &r->pieces[b].weight;
        EVERY_LANE LANE(most, lane) = pools[(int)fmax(LANE(past->pieces[b].group, lane), 0)].most;
        *weight = past->pieces[b].after.weight * exp_or_zero(*weight - most);
        EVERY_LANE pools[(int)fmax(LANE(past->pieces[b].group, lane), 0)].weight += LANE(*weight, lane);
    }
    for (int i = 0; i < past->count; i++) {
        int g = (int)AT(past->pieces, i, group);
        if (AT(r->pieces, i, weight) > 0) AT(r->pieces, i, weight) *= AT(r->merged, g, weight) / pools[g].weight;
    }
}

/* From the smoothed `r->pieces` to the components that they were parts of, in `r->merged`. */
INLINE void unsplit(const stage *past, backward_room *r) {
    pool(r->pieces, past->count, &past->pieces->origin, r->pools, past->origins);
    pools_to_components(r->pools, past->origins, r->merged);
}

static HOT void step_pieces_back(const stage *past, const backward_step *back, backward_room *r, status *s) {
    for (int b = 0; b < BLOCKS(past->count); b++) {
        mask alive = r->pieces[b].weight > ZERO;
        if (!gi_any(alive)) continue;
        status own = *s;
        to_spread(&r->pieces[b].x);
        step_back(back + b, 1, &r->pieces[b].x, &own);
        to_covariance(&r->pieces[b].x);
        fail_where(s, own.failed & alive, FAULT_LOST_POSITIVITY, 0);
        note_imprecision(s, (own.imprecise_row >= ZERO) & alive);
    }
}
