/* A rotation's three entries of a mean hold the estimate, packed. Those of a covariance are about its error,
 * a rotation vector about the world's axes, so they stay as they are when the estimate turns.
 * To correct a mean: set the estimates aside, add to the errors in their place, and fold those in.
 */

typedef struct {
    real packed[3 * ROTATIONS];
} references;

INLINE references references_in(const real *mean) {
    references kept;
    FOR(k, ROTATIONS) copy(kept.packed + 3 * k, mean + first_axes[k], 3);
    return kept;
}

INLINE references set_aside(real *mean) {
    references kept = references_in(mean);
    FOR(k, ROTATIONS) fill(mean + first_axes[k], 3, EMPTY_SUM);
    return kept;
}

INLINE void fold(const references *kept, real *mean) {
    FOR(k, ROTATIONS) turn_by(mean + first_axes[k], kept->packed + 3 * k, mean + first_axes[k]);
}

/* The same, where the errors were added to the estimates themselves. */
INLINE void fold_sum(const references *kept, real *mean) {
    FOR(k, ROTATIONS) add_multiple(mean + first_axes[k], -ONE, kept->packed + 3 * k, 3);
    fold(kept, mean);
}
