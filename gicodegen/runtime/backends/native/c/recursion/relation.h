/* What both forms of the recursion work on. A state's `spread` is its covariance in the plain form and
 * a factor of it in the square-root form.
 */

#define MOST_SEEN (SENSORS > LATENTS ? SENSORS : LATENTS)
#define WIDEST (STATES > MOST_SEEN ? STATES : MOST_SEEN)

typedef struct {
    real mean[STATES];
    real spread[STATES * STATES];
} gaussian;

/* z = A x + noise, where z is the next state or a row's readings. Only the listed `rows` take part. */
typedef struct {
    const real *A;
    int stride;
    const short *columns; /* STATES + 1 for each row of A: how many entries may be nonzero, then which */
    const real *noise;    /* the lower triangle of its covariance */
    int size;             /* the stride of `noise` */
    const int *rows;
    int count;
} relation;

/* Conditioning on z gives Cov(z) = L D L^T, and the gain B^T L^-1. */
typedef struct {
    real factor[WIDEST * WIDEST]; /* with the relation's size as stride */
    real inverse[WIDEST];         /* of D */
    real B[WIDEST * STATES];
    int doubtful; /* Zero promises that every pivot is well above zero, which spares several checks. */
} regression;

/* A X, for a STATES by `width` matrix X. */
INLINE void apply(relation r, const real *X, int stride, int width, real *product, int product_stride) {
    FOR(i, r.count) {
        const short *listed = r.columns + r.rows[i] * (STATES + 1);
        coefficients row = {r.A + r.rows[i] * r.stride, 0, 1, listed + 1};
        add_product(product + i * product_stride, ASSIGN, row, X, stride, 1, listed[0], width);
    }
}

INLINE real noise_between(relation r, int i, int j) { return r.noise[r.rows[i] * r.size + r.rows[j]]; }
