/* The chain of states of a simulation, whose noises are drawn already. Part of jobs/run.h. */

size_t gi_step_bytes(const team *all) { return 0; }
size_t gi_state_bytes(const team *all) { return 0; }

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    enum { NOISES = f_variables - STATES };
    const double *constants = block_of(work->constants, g, 0), *terms = block_of(work->terms, g, 0);
    double *state = block_of(work->states, g, 0);
    real z[f_variables], value[f_outputs];
    clear_status(s);
    load(z, work->start, g, 0, STATES);
    for (ptrdiff_t r = 0; r < work->given.rows && !INTERRUPTED(s); r++, state += STATES) {
        load(z + STATES, work->noises, g, r, NOISES);
        MODEL(f_point)(constants, terms + r * f_terms_size, z, all_rows, STATES, value);
        FOR(i, STATES) z[i] = state[i] = state[i] + value[i];
    }
}
