/* Series of unequal length, abreast. Part of jobs/smoother.h.
 *
 * The longest is in lane 0. A lane whose series has ended repeats lane 0, so it loads what that loads and stores
 * what that stores, and the passes over the rows need no mask.
 */

INLINE mask is_lane(int chosen) {
    real lanes = ZERO;
    EVERY_LANE LANE(lanes, lane) = lane;
    return lanes == NUMBER(chosen);
}

/* Point a lane of `rows` at the series that lane `of` of the group has. Returns its length. */
INLINE ptrdiff_t point_lane(const job *work, const group *g, int of, group *rows, int lane) {
    const double *span = block_of(work->spans, g, of);
    rows->series[lane] = (ptrdiff_t)span[0];
    rows->clocks[lane] = (ptrdiff_t)span[1];
    return (ptrdiff_t)span[2];
}

/* The workspace must hold the backward steps of the longest series. */
static COLD void run_ragged(const job *work, const group *g, context *model, void *workspace, gaussian *x,
                            evidence *e, status *s) {
    backward_step *tape = (backward_step *)workspace;
    gaussian ends = *x;
    evidence running = *e;
    group rows = *g;
    ptrdiff_t lengths[LANES + 1] = {0};
    for (int lane = 0; lane < LANES; lane++) lengths[lane] = point_lane(work, g, lane, &rows, lane);
    for (int lane = LANES - 1; lane >= 0; lane--) {
        ptrdiff_t first = lengths[lane + 1];
        if (!forward(work, &rows, model, first, lengths[lane], x, work->smooth ? tape + first : NULL, &running, s)) {
            return;
        }
        take_where(&ends, is_lane(lane), x, REALS_IN(gaussian));
        take_where(e, is_lane(lane), &running, REALS_IN(evidence));
        for (int i = 0; i < REALS_IN(gaussian); i++) LANE(((real *)x)[i], lane) = LANE(((real *)x)[i], 0);
        point_lane(work, g, 0, &rows, lane);
    }
    store_state(work->totals.end, g, &ends);
    for (int lane = 0; lane < LANES && work->smooth; lane++) {
        take_where(x, is_lane(lane), &ends, REALS_IN(gaussian));
        point_lane(work, g, lane, &rows, lane);
        backward(work, &rows, model, lengths[lane + 1], lengths[lane], tape + lengths[lane + 1], x, s);
    }
}
