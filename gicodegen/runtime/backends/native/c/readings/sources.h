/* The states and the latents as rows of coefficients on independent sources, whose variances are the weights.
 *
 * A reading rescales the sources along its latents (Potter's update). That can widen as well as narrow, as
 * heavy tails need, and leaves a covariance that is positive in either form of the recursion.
 */

/* A latent that is not affine has a source of its own, for what Omega holds. */
#define SOURCE_COUNT (STATES + (LATENTS_AFFINE ? 0 : LATENTS))
#if GI_SQUARE_ROOT
#define SOURCE_STRIDE SOURCES
#else
#define SOURCE_STRIDE SOURCE_COUNT
#endif

/* The states come first. */
typedef struct {
    real means[STATES + LATENTS], rows[(STATES + LATENTS) * SOURCE_STRIDE], weights[SOURCE_COUNT];
    int count;
} sourced;

/* A combination of the sources with variance 1, or none. Its `weighted` product with a row is their covariance. */
typedef struct {
    real row[SOURCE_COUNT], weighted[SOURCE_COUNT];
} source_axis;

INLINE void take_apart(const gaussian *x, sourced *all, status *s) {
    real packed[STATES * STATES];
    copy_matrix(packed, x->spread, STATES);
#if !GI_SQUARE_ROOT
    real inverse[STATES];
    fail_where(s, factor(packed, STATES, STATES, NULL, 0, inverse, NULL), FAULT_LOST_POSITIVITY, 0);
#endif
    (void)s;
    all->count = STATES;
    fill(all->weights, SOURCE_COUNT, ZERO);
    for (int i = 0; i < STATES; i++) {
        real *row = all->rows + i * SOURCE_STRIDE;
        all->means[i] = x->mean[i], all->weights[i] = packed[i * (STATES + 1)];
        fill(row, SOURCE_COUNT, ZERO);
        for (int k = 0; k < i; k++) row[k] = packed[i * STATES + k];
        row[i] = ONE;
    }
}

/* The row of slopes . x */
INLINE void combine_states(const sourced *all, const real *slopes, real *row) {
    add_product(row, ASSIGN, entries_of(slopes, 0, 1), all->rows, SOURCE_STRIDE, 1, STATES, SOURCE_COUNT);
}

INLINE void put_together(sourced *all, gaussian *x, status *s) {
    real variances[STATES], sum = ZERO;
    for (int i = 0; i < STATES; i++) {
        real weighted[SOURCE_COUNT], *row = all->rows + i * SOURCE_STRIDE;
        for (int k = 0; k < SOURCE_COUNT; k++) weighted[k] = row[k] * all->weights[k];
        variances[i] = dot(weighted, row, SOURCE_COUNT);
        x->mean[i] = all->means[i], sum = sum + x->mean[i] + variances[i];
        for (int j = 0; j <= i && !GI_SQUARE_ROOT; j++) {
            x->spread[i * STATES + j] = dot(weighted, all->rows + j * SOURCE_STRIDE, SOURCE_COUNT);
        }
    }
    fail_where(s, gi_not_finite(sum), FAULT_DIVERGED, 0);
#if GI_SQUARE_ROOT
    refactor(all->rows, SOURCE_COUNT, 0, all->weights, variances, x->spread, s);
#else
    mirror(x->spread, STATES, STATES);
#endif
    wrap_angles(x->mean);
}

/* Set axes[count] to what the earlier axes leave of a row, and `loadings` to the row's coefficients on all. */
INLINE void add_axis(const sourced *all, const real *row, source_axis *axes, int count, real *loadings) {
    source_axis *axis = axes + count;
    real explained = ZERO;
    copy_row(axis->row, row, SOURCE_COUNT);
    for (int j = 0; j < count; j++) {
        loadings[j] = dot(axis->row, axes[j].weighted, SOURCE_COUNT);
        add_multiple(axis->row, -loadings[j], axes[j].row, SOURCE_COUNT);
        explained = explained + loadings[j] * loadings[j];
    }
    for (int k = 0; k < SOURCE_COUNT; k++) axis->weighted[k] = axis->row[k] * all->weights[k];
    real variance = dot(axis->row, axis->weighted, SOURCE_COUNT);
    mask sound = variance > NUMBER(NEGLIGIBLE * NEGLIGIBLE) * explained;
    loadings[count] = gi_where(sound, gi_root(variance), ZERO);
    real inverse = gi_where(sound, ONE / loadings[count], ZERO);
    scale_row(axis->row, inverse, axis->row, SOURCE_COUNT);
    scale_row(axis->weighted, inverse, axis->weighted, SOURCE_COUNT);
}

/* Give the axes this mean and a covariance of root root^T. The latents before `first_left` are done with. */
INLINE void rescale_sources(sourced *all, const source_axis *axes, int count, const real *mean, const real *root,
                            int first_left) {
    real changes[DEPTH][SOURCE_COUNT];
    for (int j = 0; j < count; j++) {
        scale_row(changes[j], root[j * (DEPTH + 1)] - ONE, axes[j].row, SOURCE_COUNT);
        for (int k = 0; k < j; k++) add_multiple(changes[j], root[j * DEPTH + k], axes[k].row, SOURCE_COUNT);
    }
    for (int i = 0; i < all->count; i = i + 1 == STATES ? first_left : i + 1) {
        real loadings[DEPTH], *row = all->rows + i * SOURCE_STRIDE;
        for (int j = 0; j < count; j++) loadings[j] = dot(row, axes[j].weighted, SOURCE_COUNT);
        for (int j = 0; j < count; j++) {
            all->means[i] = all->means[i] + loadings[j] * mean[j];
            add_multiple(row, loadings[j], changes[j], SOURCE_COUNT);
        }
    }
}
