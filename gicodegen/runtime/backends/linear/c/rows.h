/* Matrices whose rows are padded with zeros to whole vectors. Every product is a combination of rows. */

typedef double vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef ptrdiff_t count;

#define FOR(i, stop) for (count i = 0; i < (stop); i++)
#define EACH_VECTOR(at, width) for (count at = 0; at < (width); at += 4)
#define AT(row, at) (*(vector *)((row) + (at)))
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))

INLINE count padded(count size) { return (size + 3) / 4 * 4; }
INLINE void clear(double *x, count size) { __builtin_memset(x, 0, size * sizeof *x); }
INLINE void copy(double *to, const double *from, count size) { __builtin_memcpy(to, from, size * sizeof *to); }

/* The sum over e of weights[e * step] times row `rows[e]` of a matrix. */
typedef struct {
    const double *weights;
    count step;
    const count *rows;
    count size;
} mix;

/* Row i holds the entries from starts[i] up to starts[i + 1]. */
typedef struct {
    const count *starts, *columns;
    const double *values;
} sparse;

#define EACH_ENTRY(e, A, i) for (count e = (A).starts[i]; e < (A).starts[(i) + 1]; e++)

INLINE mix row_of(sparse A, count i) {
    return (mix){A.values + A.starts[i], 1, A.columns + A.starts[i], A.starts[i + 1] - A.starts[i]};
}

#define TILE(vectors)                                                                             \
    for (; at + 4 * vectors <= width; at += 4 * vectors) {                                        \
        vector sum[vectors] = {0};                                                                \
        FOR(e, a->size) {                                                                         \
            const double *row = X + a->rows[e] * stride + at, weight = a->weights[e * a->step];   \
            _Pragma("GCC unroll 8") FOR(v, vectors) sum[v] += weight * AT(row, 4 * v);            \
        }                                                                                         \
        _Pragma("GCC unroll 8") FOR(v, vectors) {                                                 \
            AT(y, at + 4 * v) = base ? AT(base, at + 4 * v) + sign * sum[v] : sign * sum[v];      \
        }                                                                                         \
    }

APART void combine_many(double *y, const double *base, double sign, const mix *a, const double *X, count stride,
                        count width) {
    count at = 0;
    TILE(8) TILE(6) TILE(4) TILE(2) TILE(1)
}

/* y = base + sign a X. `base` may be y, or NULL for zero. A row of a shift has one entry, and many have two. */
INLINE void combine(double *y, const double *base, double sign, mix a, const double *X, count stride,
                    count width) {
    if (a.size != 1 && (a.size != 2 || base)) return combine_many(y, base, sign, &a, X, stride, width);
    const double *first = X + a.rows[0] * stride, weight = sign * a.weights[0];
    if (base) EACH_VECTOR(at, width) AT(y, at) = AT(base, at) + weight * AT(first, at);
    else if (a.size == 1) EACH_VECTOR(at, width) AT(y, at) = weight * AT(first, at);
    else {
        const double *second = X + a.rows[1] * stride, other = sign * a.weights[a.step];
        EACH_VECTOR(at, width) AT(y, at) = weight * AT(first, at) + other * AT(second, at);
    }
}

/* The same for the places that are not in an innermost loop, which keeps compiling short. */
APART void gather(double *y, const double *base, double sign, mix a, const double *X, count stride,
                  count width) {
    combine(y, base, sign, a, X, stride, width);
}

INLINE void add_multiple(double *y, double a, const double *x, count width) {
    EACH_VECTOR(at, width) AT(y, at) += a * AT(x, at);
}

INLINE void scale(double *y, double a, count width) { EACH_VECTOR(at, width) AT(y, at) *= a; }

APART double dot(const double *x, const double *y, count width) {
    vector even = {0}, odd = {0};
    count at = 0;
    for (; at + 8 <= width; at += 8) even += AT(x, at) * AT(y, at), odd += AT(x, at + 4) * AT(y, at + 4);
    if (at < width) even += AT(x, at) * AT(y, at);
    even += odd;
    return (even[0] + even[2]) + (even[1] + even[3]);
}

/* Y = A X, for `rows` rows. */
APART void multiply(double *Y, sparse A, count rows, const double *X, count width) {
    FOR(i, rows) combine(Y + i * width, NULL, 1, row_of(A, i), X, width, width);
}

/* Y += sign Uᵀ X, where `U` is the mix for Y's first row. */
APART void add_outer(double *Y, count rows, count stride, double sign, mix U, const double *X, count X_stride,
                     count width) {
    FOR(i, rows) {
        combine(Y + i * stride, Y + i * stride, sign, U, X, X_stride, width);
        U.weights++;
    }
}

/* Four rows of `width` become four columns. */
APART void transpose_strip(double *to, const double *from, count stride, count width) {
    EACH_VECTOR(at, width) {
        vector a = AT(from, at), b = AT(from + stride, at), c = AT(from + 2 * stride, at);
        vector d = AT(from + 3 * stride, at);
        _Pragma("GCC unroll 2") FOR(k, 2) {
            vector upper = {a[k], b[k], a[k + 2], b[k + 2]}, lower = {c[k], d[k], c[k + 2], d[k + 2]};
            AT(to + (at + k) * stride, 0) = (vector){upper[0], upper[1], lower[0], lower[1]};
            AT(to + (at + k + 2) * stride, 0) = (vector){upper[2], upper[3], lower[2], lower[3]};
        }
    }
}

/* X = A X Aᵀ for a symmetric X, which leaves X Aᵀ in `half`. `strip` has room for four rows. */
APART void sandwich(sparse A, double *X, count n, double *half, double *strip) {
    count width = padded(n);
    EACH_VECTOR(first, n) {
        count rows = n - first < 4 ? n - first : 4;
        if (rows < 4) clear(strip, 4 * width);
        multiply(strip, (sparse){A.starts + first, A.columns, A.values}, rows, X, width);
        transpose_strip(half + first, strip, width, width);
    }
    EACH_VECTOR(first, n) {
        double *block = X + first * width;
        for (count i = 0; i < 4 && first + i < n; i++) {
            combine(block + i * width, NULL, 1, row_of(A, first + i), half, width, first + 4);
        }
        FOR(i, 4) FOR(j, i) block[j * width + first + i] = block[i * width + first + j];
        transpose_strip(X + first, block, width, first);
    }
}
