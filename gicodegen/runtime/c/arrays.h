/* Between Python's arrays, which hold one series after another, and `real`, which holds LANES side by side. */

/* Spare lanes repeat the last series, so they load what it loads and store what it stores. */
typedef struct {
    ptrdiff_t series[LANES];
} group;

#define EVERY_LANE _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++)

INLINE double *block_of(array a, const group *g, int lane) { return a.data + g->series[lane] * a.stride; }

INLINE void load(real *to, array a, const group *g, ptrdiff_t index, int size) {
    if (LANES == 1 || a.stride == 0) {
        FOR(i, size) to[i] = gi_constant(block_of(a, g, 0)[index * size + i]);
        return;
    }
    FOR(i, size) {
        real gathered = ZERO;
        EVERY_LANE LANE(gathered, lane) = block_of(a, g, lane)[index * size + i];
        to[i] = gathered;
    }
}

INLINE void load_matrix(real *to, array a, const group *g, ptrdiff_t index, int size) {
    FOR(i, size) load(to + i * size, a, g, index * size + i, size);
}

INLINE void store(array a, const group *g, ptrdiff_t index, const real *from, int size) {
    for (int lane = 0; lane < LANES; lane++) {
        double *to = block_of(a, g, lane) + index * size;
        FOR(i, size) to[i] = LANE(from[i], lane);
    }
}

INLINE void store_one(array a, const group *g, ptrdiff_t index, real x) { store(a, g, index, &x, 1); }

INLINE void store_matrix(array a, const group *g, ptrdiff_t index, const real *from, int size) {
    for (int lane = 0; lane < LANES; lane++) {
        double *to = block_of(a, g, lane) + index * size * size;
        FOR(i, size) FOR(j, size) to[i * size + j] = LANE(from[i * size + j], lane);
    }
}

/* Any struct of reals, where speed does not matter. */
#define REALS_IN(type) ((int)(sizeof(type) / sizeof(real)))

static COLD void store_reals(array a, const group *g, ptrdiff_t index, const void *from, int size) {
    for (int i = 0; i < size; i++) store_one(a, g, index * size + i, ((const real *)from)[i]);
}

static COLD void load_reals(void *to, array a, const group *g, ptrdiff_t index, int size) {
    for (int i = 0; i < size; i++) load((real *)to + i, a, g, index * size + i, 1);
}
