/* Products, one `real` at a time. */

INLINE void copy_row(real *y, const real *x, int size) { FOR(i, size) y[i] = x[i]; }

/* y = a x */
INLINE void scale_row(real *y, real a, const real *x, int size) { FOR(i, size) y[i] = a * x[i]; }

/* y += a x */
INLINE void add_multiple(real *y, real a, const real *x, int size) { FOR(i, size) y[i] = y[i] + a * x[i]; }

INLINE void add_product(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                        int width) {
    FOR(i, rows) {
        if (action == ASSIGN) FOR(k, width) Z[i * stride + k] = EMPTY_SUM;
        FOR(e, inner) {
            real coefficient = a.data[i * a.row_step + COLUMN(a, e) * a.column_step];
            if (action == SUBTRACT) coefficient = -coefficient;
            add_multiple(Z + i * stride, coefficient, X + COLUMN(a, e) * stride, width);
        }
    }
}

/* to = from^T, which has this many `rows` and `columns`. */
INLINE void transpose_into(real *to, int to_stride, const real *from, int stride, int rows, int columns) {
    FOR(i, rows) FOR(k, columns) to[k * to_stride + i] = from[i * stride + k];
}

/* In two sums, which halves the chain of dependent steps. */
INLINE real dot(const real *x, const real *y, int size) {
    real even = EMPTY_SUM, odd = EMPTY_SUM;
    FOR(pair, size / 2) {
        even = even + x[2 * pair] * y[2 * pair];
        odd = odd + x[2 * pair + 1] * y[2 * pair + 1];
    }
    return (size % 2 ? even + x[size - 1] * y[size - 1] : even) + odd;
}
