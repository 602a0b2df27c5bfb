/* Products for one series of a larger model, with a row's neighbouring entries in the SIMD lanes.
 *
 * At the sizes that models have, BLAS is no quicker: see docs/performance.md.
 */

#define ALL_OF(i, stop) FULLY_UNROLLED for (int i = 0; i < (stop); i++)
#define JOIN(name, size) name##_##size
#define SIZED(name, size) JOIN(name, size)
#define OF(name) SIZED(name, PIECE)

#define PIECE 2
#include "linalg/tile.h"
#define PIECE 4
#include "linalg/tile.h"
#define PIECE 8
#include "linalg/tile.h"

#define wide SIZED(vector, GI_WIDTH)
#define add_wide_tile SIZED(add_tile, GI_WIDTH)

INLINE void add_column(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner) {
    real sum[BLOCK];
    ALL_OF(i, rows) sum[i] = action == ASSIGN ? EMPTY_SUM : Z[i * stride];
    FOR(e, inner) ALL_OF(i, rows) {
        real term = a.data[i * a.row_step + COLUMN(a, e) * a.column_step] * X[COLUMN(a, e) * stride];
        sum[i] = action == SUBTRACT ? sum[i] - term : sum[i] + term;
    }
    ALL_OF(i, rows) Z[i * stride] = sum[i];
}

/* A row is always cut in the same places, since a load that straddles two recent stores stalls. */
INLINE void add_tiles(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                      int width) {
    int at = 0, vectors = width / GI_WIDTH, left = vectors;
    /* Two and two keep more sums going than three and one. */
    for (; left > 4 || left == 3; left -= 3, at += 3 * GI_WIDTH) {
        add_wide_tile(Z + at, action, a, X + at, stride, rows, inner, 3);
    }
    for (; left > 1; left -= 2, at += 2 * GI_WIDTH) {
        add_wide_tile(Z + at, action, a, X + at, stride, rows, inner, 2);
    }
    if (left) add_wide_tile(Z + at, action, a, X + at, stride, rows, inner, 1);
    at = vectors * GI_WIDTH;
    if (width % GI_WIDTH & 4) add_tile_4(Z + at, action, a, X + at, stride, rows, inner, 1);
    at = width / 4 * 4;
    if (width & 2) add_tile_2(Z + at, action, a, X + at, stride, rows, inner, 1);
    if (width & 1) add_column(Z + width - 1, action, a, X + width - 1, stride, rows, inner);
}

INLINE void add_product(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                        int width) {
    if (rows == BLOCK || GI_UNROLL) add_tiles(Z, action, a, X, stride, rows, inner, width);
    else for (int i = 0; i < rows; i++, a.data += a.row_step) {
        add_tiles(Z + i * stride, action, a, X, stride, 1, inner, width);
    }
}

/* y = a x */
INLINE void scale_row(real *y, real a, const real *x, int size) {
    add_tiles(y, ASSIGN, entries_of(&a, 0, 0), x, 0, 1, 1, size);
}

INLINE void copy_row(real *y, const real *x, int size) { scale_row(y, ONE, x, size); }

/* y += a x */
INLINE void add_multiple(real *y, real a, const real *x, int size) {
    add_tiles(y, ADD, entries_of(&a, 0, 0), x, 0, 1, 1, size);
}

/* to = from^T, which has this many `rows` and `columns`. */
INLINE void transpose_into(real *to, int to_stride, const real *from, int stride, int rows, int columns) {
    FOR(down, rows / 4) FOR(across, columns / 4) {
        vector_4 x[4];
        ALL_OF(i, 4) x[i] = *(const vector_4 *)(from + (4 * down + i) * stride + 4 * across);
        ALL_OF(k, 2) {
            /* In two rounds, each of which compilers make one shuffle. */
            vector_4 upper = {x[0][k], x[1][k], x[0][k + 2], x[1][k + 2]};
            vector_4 lower = {x[2][k], x[3][k], x[2][k + 2], x[3][k + 2]};
            real *row = to + (4 * across + k) * to_stride + 4 * down;
            *(vector_4 *)row = (vector_4){upper[0], upper[1], lower[0], lower[1]};
            *(vector_4 *)(row + 2 * to_stride) = (vector_4){upper[2], upper[3], lower[2], lower[3]};
        }
    }
    FOR(i, rows) FROM(k, i < rows / 4 * 4 ? columns / 4 * 4 : 0, columns) {
        to[k * to_stride + i] = from[i * stride + k];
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
