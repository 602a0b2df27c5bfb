/* Weighted Gaussians of one series, held abreast: component i is in lane i % LANES of block i / LANES. */

typedef struct {
    real weight, mode;
    gaussian x;
} component;

/* The lanes past `count` repeat a sound component, with no weight. */
typedef struct {
    component *blocks;
    int count;
} mixture;

#define NO_MODE (-1) /* of the prior */
#define BLOCKS(count) (((count) + LANES - 1) / LANES)
#define AT(blocks, i, field) LANE((blocks)[(unsigned)(i) / LANES].field, (unsigned)(i) % LANES)
#define GATHER(into, blocks, field, index) \
    gather((real *)(into), (const real *)&(blocks)->field, sizeof *(blocks), sizeof(blocks)->field, index)
#define REPEAT(into, blocks, field, i) \
    repeat((real *)(into), (const real *)&(blocks)[(unsigned)(i) / LANES].field, sizeof(blocks)->field, i)
#define REPEAT_WHOLE(into, blocks, i) \
    repeat((real *)(into), (const real *)((blocks) + (unsigned)(i) / LANES), sizeof *(blocks), i)

/* The numbers of the components in a block. */
INLINE real numbers_in(int block) {
    real lanes = ZERO;
    EVERY_LANE LANE(lanes, lane) = lane;
    return lanes + NUMBER(block * LANES);
}

/* Fill each lane from the component that `index` names for it. */
INLINE void gather(real *into, const real *from, size_t block_bytes, size_t bytes, const int *index) {
    size_t stride = block_bytes / sizeof(real);
#if LANES == 1
    __builtin_memcpy(into, from + index[0] * stride, bytes);
#else
    const double *source[LANES];
    EVERY_LANE {
        unsigned i = index[lane];
        source[lane] = (const double *)(from + i / LANES * stride) + i % LANES;
    }
    for (size_t k = 0; k < bytes / sizeof(real); k++) {
        real gathered = ZERO;
        EVERY_LANE gathered[lane] = source[lane][k * LANES];
        into[k] = gathered;
    }
#endif
}

/* Fill every lane from component i, which is in the block `from`. */
INLINE void repeat(real *into, const real *from, size_t bytes, int i) {
    FOR(k, (int)(bytes / sizeof(real))) {
#if LANES == 1
        into[k] = from[k];
#else
        into[k] = gi_constant(((const double *)(from + k))[(unsigned)i % LANES]);
#endif
    }
}

/* A list of `count` indices gets as many copies of its last as fill a block. */
INLINE void pad(int *index, int count) {
    for (int i = count; i % LANES; i++) index[i] = index[count - 1];
}

/* These give every lane the answer over all the lanes. */
#if LANES == 1
INLINE real sum_across(real x) { return x; }
INLINE real least_across(real x) { return x; }
#else
INLINE real swapped(real x, int distance) {
    real result = ZERO;
    EVERY_LANE result[lane] = x[lane ^ distance];
    return result;
}

INLINE real sum_across(real x) {
    _Pragma("GCC unroll 3") for (int distance = 1; distance < LANES; distance *= 2) x = x + swapped(x, distance);
    return x;
}

INLINE real least_across(real x) {
    _Pragma("GCC unroll 3") for (int distance = 1; distance < LANES; distance *= 2) {
        real other = swapped(x, distance);
        x = gi_where(other < x, other, x);
    }
    return x;
}
#endif

INLINE real most_across(real x) { return -least_across(-x); }
INLINE real smaller(real a, real b) { return gi_where(b < a, b, a); }
INLINE real larger(real a, real b) { return gi_where(b > a, b, a); }

INLINE real exp_or_zero(real x) {
    mask counts = x > NUMBER(-700);
    return gi_where(counts, gi_exp(gi_where(counts, x, ZERO)), ZERO);
}

/* Splits and merges work on covariances, whichever form the steps take. */
INLINE void to_covariance(gaussian *x) {
    gaussian before = *x;
    if (GI_SQUARE_ROOT) covariance_of(before.spread, x->spread);
}

INLINE void to_spread(gaussian *x) {
    gaussian before = *x;
    if (GI_SQUARE_ROOT) spread_of(before.spread, x->spread);
}

INLINE void take_gaussian(mask where, gaussian *x, const gaussian *other) {
    FOR(i, STATES) x->mean[i] = gi_where(where, other->mean[i], x->mean[i]);
    FOR(i, STATES) FROM(k, i * STATES, (i + 1) * STATES) x->spread[k] = gi_where(where, other->spread[k], x->spread[k]);
}

/* A part of one component on its way through f or h. */
typedef struct {
    component after;
    real origin; /* the component that it is a part of */
    real group;  /* the one that it was merged into, or -1 */
} mixture_piece;

/* What became of a mixture in a prediction or an update. A piece that was split again has no weight. */
typedef struct {
    mixture_piece *pieces;
    int count, origins;
    mixture merged;
} stage;
