/* The log-likelihood, in numbers that carry their derivatives by the free params. Part of jobs/run.h. */

size_t gi_step_bytes(const team *all) { return 0; }
size_t gi_state_bytes(const team *all) { return 0; }

static HOT real filter(const job *work, const group *g, context *model, gaussian x, status *s) {
    evidence e = first_evidence(work);
    for (ptrdiff_t r = 0; r < work->given.rows && !s->failed && !INTERRUPTED(s); r++) {
        real row[ROW_SIZE], y[SENSORS];
        s->now = r;
        if (r > 0 || work->given.predict_first) {
            load_row(work, g, r, r, row);
            predict(model, row, NULL, &x, NULL, s);
        }
        load_row(work, g, r, r + 1, row);
        load(y, work->given.y, g, r, SENSORS);
        update(model, row, y, (scalar)work->given.gate, NULL, &x, &e, NULL, s);
    }
    return log_likelihood_of(&e);
}

static COLD void load_start_slopes(const job *work, const group *g, gaussian *x) {
    const double *slopes = block_of(work->start_slopes, g, 0);
    for (int i = 0; i < GI_DUAL && work->free.data[i] >= 0; i++) {
        for (int k = 0; k < STATES; k++) SLOPE(x->mean[k], i) = *slopes++;
        for (int k = 0; k < STATES * STATES; k++) SLOPE(x->spread[k], i) = *slopes++;
    }
}

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    context model;
    gaussian x;
    load_context(work, g, &model, s);
    load_start(work, g, &model, &x, s);
    if (work->start_slopes.data) load_start_slopes(work, g, &x);
    real log_likelihood = filter(work, g, &model, x, s);
    store_one(work->log_likelihood, g, 0, log_likelihood);
    for (int i = 0; i < GI_DUAL; i++) block_of(work->gradient, g, 0)[i] = SLOPE(log_likelihood, i);
}
