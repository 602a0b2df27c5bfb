/* Filter or smooth a group of series. Part of jobs/run.h. */

#include "jobs/passes.h"
#include "jobs/ragged.h"

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    context model;
    gaussian x;
    evidence e = first_evidence(work);
    load_context(work, g, &model, s);
    load_start(work, g, &model, &x, s);
    if (work->earlier_tallies.data) load_reals(e.tallies, work->earlier_tallies, g, 0, REALS_IN(e.tallies));
#if GI_RECOVERS
    if (work->earlier_runs.data) load_reals(e.gate.runs, work->earlier_runs, g, 0, SENSORS);
#endif
    if (work->spans.data) run_ragged(work, g, &model, workspace, &x, &e, s);
    else if (work->smooth) smooth(work, g, &model, workspace, segment, &x, &e, s);
    else if (forward(work, g, &model, 0, work->given.rows, &x, NULL, &e, s)) {
        store_state(work->totals.end, g, &x);
    }

    store_one(work->totals.log_likelihood, g, 0, log_likelihood_of(&e));
    /* A live row that fails must leave them as they were. */
    if (gi_any(gi_not(s->failed))) store_reals(work->totals.tallies, g, 0, e.tallies, REALS_IN(e.tallies));
#if GI_RECOVERS
    if (work->runs.data && gi_any(gi_not(s->failed))) store_reals(work->runs, g, 0, e.gate.runs, SENSORS);
#endif
}
