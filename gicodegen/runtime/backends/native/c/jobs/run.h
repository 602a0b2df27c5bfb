/* The entry points that Python calls. */

#include "jobs/job.h"
#include "jobs/watch.h"

#define GI_TALLIED (!GI_DUAL)
#include "recursion/steps.h"

#include "jobs/arrays.h"

size_t gi_step_bytes(void) { return sizeof(backward_step); }
size_t gi_state_bytes(void) { return sizeof(gaussian); }

INLINE void load_row(const job *work, const group *g, ptrdiff_t r, ptrdiff_t state, real *row) {
    load(row, work->inputs, g, r, INPUTS);
    row[ROW_STEP] = NUMBER(work->first_step + state);
    row[ROW_TIME] = row[ROW_GAP] = ZERO;
    if (!USES_TIME && !GI_CONTINUOUS) return;
    load(row + ROW_TIME, work->times, g, state, 1);
    load(row + ROW_GAP, work->gaps, g, r, 1);
}

static COLD void load_context(const job *work, const group *g, context *model, status *s) {
    real params[ROOM(PARAMS)];
    load_reals(params, work->params, g, 0, PARAMS);
#if GI_DUAL
    for (int i = 0; i < GI_DUAL; i++) {
        if (work->free.data[i] >= 0) SLOPE(params[(int)work->free.data[i]], i) = 1;
    }
#endif
    clear_status(s);
    if ((model->Q_given = work->Q.data != NULL)) load_reals(model->Q, work->Q, g, 0, STATES * STATES);
    if ((model->R_given = work->R.data != NULL)) load_reals(model->R, work->R, g, 0, SENSORS * SENSORS);
    prepare(model, params, s);
}

static COLD void store_status(const job *work, const group *g, const status *s) {
    real record[4] = {s->fault, s->row, s->output, s->imprecise_row};
    store_reals(work->faults, g, 0, record, 4);
}

#if GI_MOMENTS_ONLY
#include "jobs/moments.h"
#else
#include "jobs/smoother.h"
#endif

/* Take groups of series until none is left. Any number of threads may call this on one job. */
int gi_run(job *work, void *workspace, int (*interrupted)(void)) {
    status s;
    start_watch(&s.watch, &work->stop, interrupted);
    while (!s.watch.stopped) {
        ptrdiff_t first = LANES * __atomic_fetch_add(&work->next_group, 1, __ATOMIC_RELAXED);
        if (first >= work->series) break;
        group g;
        EVERY_LANE g.series[lane] = LESSER(first + lane, work->series - 1);
        run_group(work, &g, workspace, &s);
        store_status(work, &g, &s);
    }
    return s.watch.stopped;
}
