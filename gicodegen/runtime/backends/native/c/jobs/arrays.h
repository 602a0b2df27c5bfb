/* Between Python's arrays, which hold one series after another, and `real`, which holds them abreast. */

/* Spare lanes repeat the last series, so they load what it loads and store what it stores. */
typedef struct {
    ptrdiff_t series[LANES];
    ptrdiff_t clocks[LANES]; /* the same for the times and gaps, of which a series has one more */
    real first_step;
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

#if LANES > 1
/* Turn LANES numbers into a run of LANES doubles for each series, or back, by rounds of interleaving. */
INLINE void transpose(real *x) {
    _Pragma("GCC unroll 3") for (int round = 1; round < LANES; round *= 2) {
        real before[LANES];
        EVERY_LANE before[lane] = x[lane];
        EVERY_LANE x[lane] = gi_interleave(before[lane / 2], before[lane / 2 + LANES / 2], lane % 2);
    }
}
#endif

/* Store a run of numbers, starting `at` doubles into each series' block. */
INLINE void store_run(array a, const group *g, ptrdiff_t at, const real *from, int size) {
    double *to[LANES];
    int done = 0;
    EVERY_LANE to[lane] = block_of(a, g, lane) + at;
#if LANES > 1
    for (; done + LANES <= size; done += LANES) {
        real tile[LANES];
        EVERY_LANE tile[lane] = from[done + lane];
        transpose(tile);
        EVERY_LANE __builtin_memcpy(to[lane] + done, tile + lane, sizeof(real));
    }
#endif
    FROM(i, done, size) EVERY_LANE to[lane][i] = LANE(from[i], lane);
}

INLINE void store_one(array a, const group *g, ptrdiff_t at, real x) { store_run(a, g, at, &x, 1); }

/* Any struct of reals. */
#define REALS_IN(type) ((int)(sizeof(type) / sizeof(real)))

static COLD void take_where(void *into, mask where, const void *from, int size) {
    real *to = (real *)into;
    for (int i = 0; i < size; i++) to[i] = gi_where(where, ((const real *)from)[i], to[i]);
}

static COLD void store_reals(array a, const group *g, ptrdiff_t at, const void *from, int size) {
    store_run(a, g, at, (const real *)from, size);
}

static COLD void load_reals(void *into, array a, const group *g, ptrdiff_t at, int size) {
    real *to = (real *)into;
    int done = 0;
#if LANES > 1
    for (; done + LANES <= size; done += LANES) {
        real tile[LANES];
        EVERY_LANE __builtin_memcpy(tile + lane, block_of(a, g, lane) + at + done, sizeof(real));
        transpose(tile);
        EVERY_LANE to[done + lane] = tile[lane];
    }
#endif
    for (; done < size; done++) load(to + done, a, g, at + done, 1);
}
