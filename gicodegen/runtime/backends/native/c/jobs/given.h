/* Read what every job is given. Part of jobs/run.h. */

/* State 0 is the prior's, and state r + 1 that of row r. */
INLINE void load_row(const job *work, const group *g, ptrdiff_t r, ptrdiff_t state, real *row) {
    load(row, work->given.inputs, g, r, INPUTS);
    if (MODES > 1) row[ROW_MODE] = ZERO;
    row[ROW_STEP] = g->first_step + NUMBER(state);
    row[ROW_TIME] = row[ROW_GAP] = ZERO;
    if (!USES_TIME && !GI_CONTINUOUS) return;
    group clocks;
    EVERY_LANE clocks.series[lane] = g->clocks[lane];
    load(row + ROW_TIME, work->given.times, &clocks, state, 1);
    load(row + ROW_GAP, work->given.gaps, &clocks, r, 1);
}

static COLD void load_context(const job *work, const group *g, context *model, status *s) {
    real params[ROOM(PARAMS)];
    array Q = work->given.values.Q, R = work->given.values.R;
    load_reals(params, work->given.values.params, g, 0, PARAMS);
#if GI_DUAL
    for (int i = 0; i < GI_DUAL; i++) {
        if (work->free.data[i] >= 0) SLOPE(params[(int)work->free.data[i]], i) = 1;
    }
#endif
    clear_status(s);
    if ((model->Q_given = Q.data != NULL)) load_reals(model->Q, Q, g, 0, STATES * STATES);
    if ((model->R_given = R.data != NULL)) load_reals(model->R, R, g, 0, SENSORS * SENSORS);
    prepare(model, params, s);
}

static COLD void load_prior(const job *work, const group *g, const context *model, anchor *prior) {
    array m0 = work->given.values.m0, P0 = work->given.values.P0;
    default_prior(model, prior->mean, prior->P);
    if (m0.data) load_reals(prior->mean, m0, g, 0, STATES);
    if (P0.data) load_reals(prior->P, P0, g, 0, STATES * STATES);
}

static COLD void load_start(const job *work, const group *g, const context *model, gaussian *x, status *s) {
    if (work->given.values.start.data) {
        load_reals(x, work->given.values.start, g, 0, REALS_IN(gaussian));
        return;
    }
    anchor prior;
    load_prior(work, g, model, &prior);
    start_from(prior.mean, prior.P, x, s);
#if CONSTRAINTS
    hold_prior(model->c, x, s);
#endif
}

INLINE evidence first_evidence(const job *work) {
    evidence e = no_evidence();
#if GI_RECOVERS
    e.gate.patience = NUMBER(work->given.recover);
    fill(e.gate.runs, SENSORS, ZERO);
#endif
    return e;
}
