/* The mean and covariance of several components together. */

/* Sums over the components that go into one. */
typedef struct {
    scalar weight, most, reference[STATES], offset[STATES], P[STATES * STATES];
    int members;
} pooled;

INLINE scalar wrapped(scalar angle, scalar period) {
    return period == 0 ? angle : angle - period * floor(angle * (1 / period) + 0.5);
}

/* The moments of each of `count` pools. A component goes into the one that its label names, or if `labels`
 * is NULL into the first. Angles are taken about the heaviest member. */
static HOT void pool(const component *from, int members, const real *labels, pooled *pools, int count) {
#define EVERY_MEMBER                                                                                         \
    for (int i = 0, label; i < members; i++)                                                                 \
        if (AT(from, i, weight) > 0 &&                                                                       \
            (label = labels ? (int)LANE(labels[i / LANES * REALS_IN(mixture_piece)], i % LANES) : 0) >= 0)
    __builtin_memset(pools, 0, count * sizeof *pools);
    EVERY_MEMBER {
        pooled *p = pools + label;
        scalar weight = AT(from, i, weight);
        p->weight += weight, p->members++;
        if (!(weight > p->most * (1 + TIE))) continue;
        p->most = weight;
        FOR(k, STATES) p->reference[k] = AT(from, i, x.mean[k]);
    }
    EVERY_MEMBER {
        pooled *p = pools + label;
        scalar share = AT(from, i, weight) / p->weight;
        FOR(k, STATES) p->offset[k] += share * wrapped(AT(from, i, x.mean[k]) - p->reference[k], f_period[k]);
    }
    EVERY_MEMBER {
        pooled *p = pools + label;
        scalar share = AT(from, i, weight) / p->weight, gap[STATES];
        FOR(k, STATES) gap[k] = wrapped(AT(from, i, x.mean[k]) - p->reference[k], f_period[k]) - p->offset[k];
        FOR(k, STATES) FOR(j, k + 1) {
            p->P[k * STATES + j] += share * (AT(from, i, x.spread[k * STATES + j]) + gap[k] * gap[j]);
        }
    }
    for (pooled *p = pools; p < pools + count; p++) {
        FOR(k, STATES) p->reference[k] = wrapped(p->reference[k] + p->offset[k], f_period[k]);
        FOR(k, STATES) FOR(j, k) p->P[j * STATES + k] = p->P[k * STATES + j];
    }
#undef EVERY_MEMBER
}

INLINE void pools_to_components(const pooled *pools, int count, component *to) {
    for (int b = 0; b < BLOCKS(count); b++) EVERY_LANE {
        const pooled *p = pools + LESSER(b * LANES + lane, count - 1);
        LANE(to[b].weight, lane) = b * LANES + lane < count ? p->weight : 0;
        LANE(to[b].mode, lane) = 0;
        FOR(k, STATES) LANE(to[b].x.mean[k], lane) = p->reference[k];
        for (int k = 0; k < STATES * STATES; k++) LANE(to[b].x.spread[k], lane) = p->P[k];
    }
}
