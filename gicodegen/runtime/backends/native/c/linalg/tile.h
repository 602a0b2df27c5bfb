/* A tile of a product, in vectors of PIECE doubles. linalg/product_simd.h includes this once for each size. */

typedef double OF(vector) __attribute__((vector_size(8 * PIECE), aligned(8), may_alias));

#define AT(row, v) (*(OF(vector) *)((row) + (v) * PIECE))

/* The tile is summed in registers. */
INLINE void OF(add_tile)(real *Z, int action, coefficients a, const real *X, int stride, int rows, int inner,
                         int vectors) {
    OF(vector) sum[BLOCK][3], empty = -(OF(vector)){0};
    ALL_OF(i, rows) ALL_OF(v, vectors) sum[i][v] = action == ASSIGN ? empty : AT(Z + i * stride, v);
    FOR(e, inner) {
        int k = COLUMN(a, e);
        ALL_OF(i, rows) ALL_OF(v, vectors) {
            OF(vector) term = a.data[i * a.row_step + k * a.column_step] * AT(X + k * stride, v);
            sum[i][v] = action == SUBTRACT ? sum[i][v] - term : sum[i][v] + term;
        }
    }
    ALL_OF(i, rows) ALL_OF(v, vectors) AT(Z + i * stride, v) = sum[i][v];
}

#undef AT
#undef PIECE
