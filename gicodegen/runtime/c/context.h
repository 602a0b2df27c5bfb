/* What stays fixed through a series, and what is known about one row. */

typedef struct {
    real c[ROOM(CONSTANTS)];
    real Q[STATES * STATES], f_variances[ROOM(f_variables - STATES)];
    real R[SENSORS * SENSORS], h_variances[ROOM(h_variables - STATES)];
    int Q_given, R_given; /* by the caller, in place of the model's */
} context;

/* The layout of the `row` that f_terms and h_terms read. */
enum { ROW_STEP = INPUTS, ROW_TIME, ROW_GAP, ROW_SIZE };

INLINE mask any_bad_variance(const real *variances, int count) {
    mask bad = NEVER;
    FOR(i, count) bad = bad | gi_not_finite(variances[i]) | (variances[i] < ZERO);
    return bad;
}

INLINE void set_process_noise(context *model, const real *t, status *s) {
    real work[STATES * (STATES + 1)];
    MODEL(f_noise)(model->c, t, model->Q_given ? work : model->Q, model->f_variances);
    mask bad = any_bad_variance(model->f_variances, f_variables - STATES);
    /* Without its state-dependent entries, only Q's diagonal can be judged. */
    int diagonal = f_noise_diagonal || f_outputs - STATES;
    if (!model->Q_given) bad = bad | is_no_covariance(model->Q, STATES, diagonal, work);
    fail_where(s, bad, FAULT_BAD_Q, 0);
}

INLINE void set_measurement_noise(context *model, const real *t, mask needed, status *s) {
    real work[SENSORS * (SENSORS + 1)];
    MODEL(h_noise)(model->c, t, model->R_given ? work : model->R, model->h_variances);
    mask bad = any_bad_variance(model->h_variances, h_variables - STATES);
    if (!model->R_given) bad = bad | is_no_covariance(model->R, SENSORS, h_noise_diagonal, work);
    fail_where(s, bad & needed, FAULT_BAD_R, 0);
}

/* The caller has set Q_given and R_given, and the matrices that they promise. */
INLINE void prepare(context *model, const real *params, status *s) {
    real no_terms[ROOM(f_terms_size + h_terms_size)];
    fill(no_terms, ROOM(f_terms_size + h_terms_size), ZERO);
    fill(model->c, CONSTANTS, ZERO);
    fill(model->f_variances, f_variables - STATES, ZERO);
    fill(model->h_variances, h_variables - STATES, ZERO);
    if (!model->Q_given) clear_matrix(model->Q, STATES, STATES);
    if (!model->R_given) clear_matrix(model->R, SENSORS, SENSORS);
    MODEL(constants)(params, model->c);
    if (!f_noise_varies) set_process_noise(model, no_terms, s);
    if (!h_noise_varies) set_measurement_noise(model, no_terms, ALWAYS, s);
}

INLINE void default_prior(const context *model, real *mean, real *P) {
    fill(mean, STATES, ZERO);
    clear_matrix(P, STATES, STATES);
    MODEL(prior)(model->c, mean, P);
}

INLINE void start_from(const real *mean, const real *P, gaussian *x, status *s) {
    real work[STATES * (STATES + 1)];
    mask bad = is_no_covariance(P, STATES, 0, work);
    FOR(i, STATES) bad = bad | gi_not_finite(mean[i]);
    fail_where(s, bad, FAULT_BAD_PRIOR, 0);
    copy(x->mean, mean, STATES);
    spread_of(P, x->spread);
}
