/* Small dense matrices, row-major. A `stride` is the distance between rows.
 *
 * A factor holds L D L^T in one triangle: D on the diagonal, and the unit lower triangular L below it.
 * Every threshold is relative to a variable's own variance, so no result depends on the units.
 */

/* A variance that subtraction has cut to this share of itself is rounding error. */
#define NEGLIGIBLE (32 * ROUNDING)
/* One that it has taken this far below zero is not. */
#define CLEARLY_NEGATIVE (GI_FLOAT32 ? -1e-2 : -1e-6)

/* Entry (i, k) is data[i * row_step + k * column_step]. If `columns` is set, it lists the k that count. */
typedef struct {
    const real *data;
    int row_step, column_step;
    const short *columns;
} coefficients;

#define COLUMN(a, e) ((a).columns ? (a).columns[e] : (e))

/* What to do with a product. */
enum { SUBTRACT, ADD, ASSIGN };

INLINE coefficients entries_of(const real *data, int row_step, int column_step) {
    coefficients a = {data, row_step, column_step, NULL};
    return a;
}

/* Both ways offer add_product, which is Z -= a X, Z += a X or Z = a X for up to BLOCK rows of Z, and dot. */
#if GI_WIDTH > 1
#define BLOCK 4
#include "linalg/product_simd.h"
#else
#define BLOCK 1
#include "linalg/product_plain.h"
#endif

INLINE void fill(real *x, int size, real value) { FOR(i, size) x[i] = value; }
INLINE void copy(real *to, const real *from, int size) { FOR(i, size) to[i] = from[i]; }

INLINE void copy_matrix(real *to, const real *from, int size) {
    FOR(i, size) copy_row(to + i * size, from + i * size, size);
}

/* Unrolling goes row by row. A loop is quicker in one run. */
INLINE void clear_matrix(real *X, int rows, int columns) {
    if (GI_UNROLL) FOR(i, rows) fill(X + i * columns, columns, ZERO);
    else fill(X, rows * columns, ZERO);
}

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
/* Rows [first, stop) run through `size` rows, BLOCK at a time. */
#define BY_BLOCK(first, stop, size) \
    UNROLLED for (int first = 0, stop; stop = LESSER(first + BLOCK, size), first < (size); first += BLOCK)

/* Copy the lower triangle to the upper. */
INLINE void mirror(real *X, int size, int stride) {
    BY_BLOCK(first, stop, size) {
        transpose_into(X + first, stride, X + first * stride, stride, stop - first, first);
        FROM(i, first, stop) FROM(j, first, i) X[j * stride + i] = X[i * stride + j];
    }
}

/* Factor the symmetric X in place, and set `inverse` to the pseudo-inverse of D.
 * A variable that is not `usable` (NULL: all are), or that the earlier ones determine, gets a zero pivot.
 * So does one with a negative pivot, unless `keep_negative`. Returns where X is indefinite.
 * Sets `doubtful`, unless it is NULL, if any pivot is zero or has few digits left. */
INLINE mask factor(real *X, int size, int stride, const mask *usable, int keep_negative, real *inverse,
                   int *doubtful) {
    mask indefinite = NEVER;
    /* Until its turn as the pivot, a variable's own variance waits in `inverse`. */
    FOR(j, size) inverse[j] = X[j * stride + j];
    BY_BLOCK(first, stop, size) {
        real *corner = X + first * stride + first;
        coefficients left = entries_of(X + first * stride, stride, 1);
        add_product(corner, SUBTRACT, left, X + first, stride, stop - first, first, size - first);
        FROM(j, first, stop) {
            real *row = X + j * stride;
            real pivot = row[j], variance = gi_fabs(inverse[j]);
            mask wanted = usable ? usable[j] : ALWAYS;
            real height = keep_negative ? gi_fabs(pivot) : pivot;
            if (RARELY(gi_any(gi_not(wanted & (height > NUMBER(FEW_DIGITS_LEFT) * variance))))) {
                mask sound = wanted & (height > NUMBER(NEGLIGIBLE) * variance);
                if (doubtful) *doubtful = 1;
                indefinite = indefinite | (wanted & (pivot < NUMBER(CLEARLY_NEGATIVE) * variance));
                inverse[j] = gi_where(sound, ONE / gi_where(sound, pivot, ONE), ZERO);
                row[j] = gi_where(sound, pivot, ZERO);
            } else {
                inverse[j] = ONE / pivot;
            }
            FROM(i, j + 1, size) X[i * stride + j] = row[i] * inverse[j];
            FROM(i, j + 1, stop) {
                real multiplier = X[i * stride + j];
                FROM(k, i, stop) X[i * stride + k] = X[i * stride + k] - multiplier * row[k];
                add_multiple(X + i * stride + stop, -multiplier, row + stop, size - stop);
            }
        }
    }
    return indefinite;
}

/* X = L^-1 X, for `size` rows of `width`. */
INLINE void solve_lower(const real *L, int size, int stride, real *X, int width) {
    BY_BLOCK(first, stop, size) {
        real *block = X + first * width;
        coefficients left = entries_of(L + first * stride, stride, 1);
        add_product(block, SUBTRACT, left, X, width, stop - first, first, width);
        FROM(i, first + 1, stop) {
            coefficients row = entries_of(L + i * stride + first, 0, 1);
            add_product(X + i * width, SUBTRACT, row, block, width, 1, i - first, width);
        }
    }
}

/* X = L^-T X */
INLINE void solve_upper(const real *L, int size, int stride, real *X, int width) {
    BY_BLOCK(done, next, size) {
        int first = size - next, stop = size - done;
        coefficients below = entries_of(L + stop * stride + first, 1, stride);
        add_product(X + first * width, SUBTRACT, below, X + stop * width, width, stop - first, done, width);
        FROM(known, 1, stop - first) {
            int i = stop - 1 - known;
            coefficients column = entries_of(L + (i + 1) * stride + i, 0, stride);
            add_product(X + i * width, SUBTRACT, column, X + (i + 1) * width, width, 1, known, width);
        }
    }
}

/* Z = X Y, all STATES by STATES. */
INLINE void multiply(real *Z, const real *X, const real *Y) {
    BY_BLOCK(first, stop, STATES) {
        coefficients rows = entries_of(X + first * STATES, STATES, 1);
        add_product(Z + first * STATES, ASSIGN, rows, Y, STATES, stop - first, STATES, STATES);
    }
}

/* Add or subtract X^T Y, where X and Y have `size` rows of STATES and the product is symmetric. */
INLINE void add_symmetric_product(real *P, int action, const real *X, const real *Y, int size) {
    BY_BLOCK(first, stop, STATES) {
        int width = LESSER((stop + GI_WIDTH - 1) / GI_WIDTH * GI_WIDTH, STATES);
        coefficients columns = entries_of(X + first, 1, STATES);
        add_product(P + first * STATES, action, columns, Y, STATES, stop - first, size, width);
    }
    mirror(P, STATES, STATES);
}

/* Where X is no covariance. `work` has room for size * (size + 1) numbers. */
INLINE mask is_no_covariance(const real *X, int size, int diagonal, real *work) {
    mask bad = NEVER;
    for (int i = 0; i < size; i++) {
        real variance = X[i * size + i];
        bad = bad | gi_not_finite(variance) | (variance < ZERO);
        for (int j = 0; j < i && !diagonal; j++) {
            real bound = gi_sqrt(variance) * gi_sqrt(X[j * size + j]) * NUMBER(1 - CLEARLY_NEGATIVE);
            bad = bad | gi_not(gi_fabs(X[i * size + j]) <= bound);
        }
    }
    if (diagonal) return bad;
    for (int i = 0; i < size * size; i++) work[i] = X[i];
    return bad | factor(work, size, size, NULL, 0, work + size * size, NULL);
}
