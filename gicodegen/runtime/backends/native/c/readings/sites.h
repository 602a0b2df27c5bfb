/* Gaussian stand-ins for a row's readings with a distribution, from `runtime/algorithms/propagation.py`.
 * Part of jobs/passes.h.
 */

/* exp(slope d - precision d^2 / 2), where d = direction . (x - centre) */
typedef struct {
    real direction[STATES], slope, precision;
} site;

/* A negative precision may take no more than this share of the running estimate's own. */
#define MOST_TAKEN 0.75

static COLD void apply_sites(const job *work, const group *g, ptrdiff_t r, gaussian *x, evidence *e, status *s) {
    sourced all;
    real centre[STATES];
    mask any_read = NEVER;
#if BOUNDS
    cut_shape shapes[BOUNDS];
    find_shapes(x, ALWAYS, shapes);
#endif
    take_apart(x, &all, s);
    load_reals(centre, work->sites.centres, g, r * STATES, STATES);
    for (ptrdiff_t at = r * LATENTS; at < (r + 1) * LATENTS; at++) {
        site given;
        source_axis axis;
        real row[SOURCE_COUNT], offset[STATES], deviation, root[DEPTH * DEPTH];
        load_reals(&given, work->sites.factors, g, at * REALS_IN(site), REALS_IN(site));
        mask read = gi_not((given.slope == ZERO) & (given.precision == ZERO));
        if (!gi_any(read)) continue;
        any_read = any_read | read;
        combine_states(&all, given.direction, row);
        add_axis(&all, row, &axis, 0, &deviation);
        state_difference(all.means, centre, offset);
        real variance = deviation * deviation, d = dot(given.direction, offset, STATES);
        real precision = gi_where(given.precision * variance < NUMBER(-MOST_TAKEN), NUMBER(-MOST_TAKEN) / variance, given.precision);
        real left = ONE / (ONE + precision * variance), mean = deviation * (given.slope - precision * d) * left;
        store_one(work->sites.precisions_used, g, at, precision);
        note_imprecision(s, left < NUMBER(IMPRECISE_SHARE));
        e->squares = e->squares + (d * (precision * d - NUMBER(2) * given.slope) - given.slope * given.slope * variance) * left;
        multiply_determinant(e, ONE / left);
        root[0] = gi_sqrt(left);
        rescale_sources(&all, &axis, 1, &mean, root, STATES);
    }
    put_together(&all, x, s);
#if BOUNDS
    e->log_determinant = e->log_determinant - NUMBER(2) * cut_state(x, shapes, any_read, s);
    wrap_angles(x->mean);
#endif
}
