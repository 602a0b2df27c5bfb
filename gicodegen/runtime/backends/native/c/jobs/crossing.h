/* A drift's transition from a state that is known exactly, for a simulation. Part of jobs/run.h. */

size_t gi_step_bytes(const team *all) { return 0; }
size_t gi_state_bytes(const team *all) { return 0; }

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    context model;
    transition end;
    real row[ROW_SIZE], mean[STATES], P[STATES * STATES];
    load_context(work, g, &model, s);
    load_reals(row, work->row, g, 0, ROW_SIZE);
    load_reals(mean, work->start, g, 0, STATES);
    fill(P, STATES * STATES, ZERO);
    crossing c = {.model = &model, .row = row, .mean = mean, .P = P};
    cross_gap(&c, &end, s);
    mirror(end.Omega, STATES, STATES);
    store_reals(work->value, g, 0, end.value, STATES);
    store_reals(work->Omega, g, 0, end.Omega, STATES * STATES);
    store_one(work->steps, g, 0, c.steps);
    store_one(work->implicit_steps, g, 0, c.implicit_steps);
}
