/* Products for one large model, with a row's neighbouring entries in the SIMD lanes. Part of linalg.h.
 *
 * At the sizes that models have, BLAS spends too long on packing and dispatch: see docs/performance.md.
 */

typedef double wide __attribute__((vector_size(8 * GI_WIDTH), aligned(8), may_alias));

#define ALL_OF(i, stop) _Pragma("GCC unroll 8") for (int i = 0; i < (stop); i++)

/* The last vector of a tile is moved `overlap` to the left, to stay within the row. */
INLINE wide *vector_in(const real *row, int v, int vectors, int overlap) {
    return (wide *)(row + v * GI_WIDTH - (v == vectors - 1 ? overlap : 0));
}

/* A tile of Z is summed in registers. Where two of its vectors overlap, both come to the same numbers. */
INLINE void add_tile(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                     int vectors, int overlap) {
    wide sum[BLOCK][3];
    ALL_OF(i, rows) ALL_OF(v, vectors) {
        sum[i][v] = action == ASSIGN ? (wide){0} : *vector_in(Z + i * stride, v, vectors, overlap);
    }
    for (int e = 0; e < inner; e++) {
        int k = COLUMN(a, e);
        ALL_OF(i, rows) ALL_OF(v, vectors) {
            real coefficient = a.data[i * a.row_step + k * a.column_step];
            wide term = coefficient * *vector_in(X + k * stride, v, vectors, overlap);
            sum[i][v] = action == SUBTRACT ? sum[i][v] - term : sum[i][v] + term;
        }
    }
    ALL_OF(i, rows) ALL_OF(v, vectors) *vector_in(Z + i * stride, v, vectors, overlap) = sum[i][v];
}

INLINE void add_tiles(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                      int width) {
    int vectors = (width + GI_WIDTH - 1) / GI_WIDTH, overlap = vectors * GI_WIDTH - width, at = 0;
    /* A vector that overlaps must share a tile with its neighbour, so four are split into two and two. */
    for (; vectors > 4 || vectors == 3; vectors -= 3, at += 3 * GI_WIDTH) {
        add_tile(Z + at, action, a, X + at, stride, rows, inner, 3, vectors == 3 ? overlap : 0);
    }
    for (; vectors > 1; vectors -= 2, at += 2 * GI_WIDTH) {
        add_tile(Z + at, action, a, X + at, stride, rows, inner, 2, vectors == 2 ? overlap : 0);
    }
    if (vectors) add_tile(Z, action, a, X, stride, rows, inner, 1, 0);
}

INLINE void add_product(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                        int width) {
    if (width < GI_WIDTH) add_product_plainly(Z, action, a, X, stride, rows, inner, width);
    else if (rows == BLOCK) add_tiles(Z, action, a, X, stride, BLOCK, inner, width);
    else for (int i = 0; i < rows; i++, a.data += a.row_step) {
        add_tiles(Z + i * stride, action, a, X, stride, 1, inner, width);
    }
}

INLINE real dot(const real *x, const real *y, int size) {
    wide sums = {0};
    real sum = 0;
    int i = 0;
    for (; i + GI_WIDTH <= size; i += GI_WIDTH) sums += *(const wide *)(x + i) * *(const wide *)(y + i);
    for (; i < size; i++) sum += x[i] * y[i];
    if (size >= GI_WIDTH) ALL_OF(lane, GI_WIDTH) sum += sums[lane];
    return sum;
}
