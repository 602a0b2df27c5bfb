/* The entry points that Python calls. GI_DRIVER is the header for this kind of job, and offers run_group. */

#include "jobs/watch.h"

#define GI_TALLIED (!GI_DUAL)
#include "recursion/steps.h"

#include "jobs/arrays.h"
#include "jobs/given.h"

#include GI_DRIVER

/* The lanes hold a series each, or else the components of one. */
#define SERIES_ABREAST (GI_MIXED ? 1 : LANES)

#if !GI_MIXED
size_t gi_scratch_bytes(const team *all) { return 0; }
#endif

void gi_restart(team *all, ptrdiff_t first_step, int predict_first) {
    job *work = (job *)all->job;
    work->given.first_step = first_step;
    work->given.predict_first = predict_first;
    all->next_group = all->stop = 0;
}

/* Take groups of series until none is left. Any number of threads may call this on one job. */
int gi_run(team *all, void *workspace, int (*interrupted)(void)) {
    const job *work = (const job *)all->job;
    status s;
    start_watch(&s.watch, &all->stop, interrupted);
    while (!s.watch.stopped) {
        ptrdiff_t first = SERIES_ABREAST * __atomic_fetch_add(&all->next_group, 1, __ATOMIC_RELAXED);
        if (first >= work->given.series) break;
        group g;
        EVERY_LANE g.series[lane] = LESSER(first + lane % SERIES_ABREAST, work->given.series - 1);
        EVERY_LANE g.clocks[lane] = g.series[lane];
        g.first_step = NUMBER(work->given.first_step);
        EVERY_LANE LANE(g.first_step, lane) += g.series[lane] * work->given.stagger;
        run_group(work, &g, workspace, all->segment, &s);
        real record[4] = {s.fault, s.row, s.output, s.imprecise_row};
        store_reals(work->faults, &g, 0, record, 4);
    }
    return s.watch.stopped;
}
