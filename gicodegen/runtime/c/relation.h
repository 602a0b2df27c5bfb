/* What both forms of the recursion work on. A state's `spread` is its covariance in the plain form and
 * a factor of it in the square-root form.
 */

#define WIDEST (STATES > SENSORS ? STATES : SENSORS)

typedef struct {
    real mean[STATES];
    real spread[STATES * STATES];
} gaussian;

/* z = A x + noise, where z is the next state or a row's readings. Only the listed `rows` take part. */
typedef struct {
    const real *A;
    const unsigned char *pattern; /* where A may be other than zero */
    int stride;                   /* of A and its pattern */
    const real *noise;            /* the lower triangle of its covariance */
    int size;                     /* the stride of `noise` */
    const int *rows;
    int count;
} relation;

/* Conditioning on z gives Cov(z) = L D L^T, and the gain B^T L^-1. */
typedef struct {
    real factor[WIDEST * WIDEST]; /* with the relation's size as stride */
    real inverse[WIDEST];         /* of D */
    real B[WIDEST * STATES];
} regression;

/* A X, for a STATES by `width` matrix X. With `lower`, only the lower triangle of the product. */
INLINE void apply(relation r, const real *X, int stride, int width, int lower, real *product, int product_stride) {
    FOR(i, r.count) {
        real *row = product + i * product_stride;
        fill(row, lower ? i + 1 : width, EMPTY_SUM);
        FOR(j, STATES) {
            int entry = r.rows[i] * r.stride + j;
            if (r.pattern[entry]) add_multiple(row, r.A[entry], X + j * stride, lower ? i + 1 : width);
        }
    }
}

INLINE real noise_between(relation r, int i, int j) { return r.noise[r.rows[i] * r.size + r.rows[j]]; }
