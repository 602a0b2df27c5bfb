/* What stays fixed through a series, and what is known about one row. */

typedef struct {
    real c[ROOM(CONSTANTS)];
    real Q[STATES * STATES], f_variances[ROOM(f_variables - STATES)];
    real R[SENSORS * SENSORS], h_variances[ROOM(h_variables - STATES)];
    int Q_given, R_given; /* by the caller, in place of the model's */
#if CONSTRAINTS
    real weights[STATES]; /* how readily each state moves to meet a curved constraint */
#endif
} context;

/* The layout of the `row` that f_terms and h_terms read. */
enum { ROW_MODE = INPUTS, ROW_STEP = INPUTS + (MODES > 1), ROW_TIME, ROW_GAP, ROW_SIZE };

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

/* Fail where the noise of the readings present is no covariance. The others' inputs may be empty. */
static COLD void check_present_noise(context *model, const int *rows, int count, const mask *present,
                                     status *s) {
    real R[SENSORS * SENSORS], work[SENSORS * (SENSORS + 1)];
    mask bad = NEVER;
    for (int i = 0; i < SENSORS * SENSORS; i++) R[i] = ZERO;
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < count; j++) {
            int entry = rows[i] * SENSORS + rows[j];
            R[entry] = gi_where(present[i] & present[j], model->R[entry], ZERO);
        }
        for (int w = 0; w < h_variables - STATES; w++) {
            if (!h_noise_pattern[rows[i] * (h_variables - STATES) + w]) continue;
            bad = bad | (present[i] & any_bad_variance(model->h_variances + w, 1));
        }
    }
    /* A noise that no reading here holds must not spoil the factor of the variables' covariance. */
    for (int w = 0; w < h_variables - STATES; w++) {
        real *variance = model->h_variances + w;
        *variance = gi_where(any_bad_variance(variance, 1), ZERO, *variance);
    }
    if (!model->R_given) bad = bad | is_no_covariance(R, SENSORS, h_noise_diagonal, work);
    fail_where(s, bad, FAULT_BAD_R, 0);
}

/* Returns where the noise of all the sensors together is no covariance. */
INLINE mask set_measurement_noise(context *model, const real *t) {
    real work[SENSORS * (SENSORS + 1)];
    MODEL(h_noise)(model->c, t, model->R_given ? work : model->R, model->h_variances);
    mask bad = any_bad_variance(model->h_variances, h_variables - STATES);
    return model->R_given ? bad : bad | is_no_covariance(model->R, SENSORS, h_noise_diagonal, work);
}

#if CONSTRAINTS
/* The variances in Q. If it changes by row, those of a row whose inputs, step, time and gap are all 1. */
static COLD void set_weights(context *model) {
    real row[ROW_SIZE], t[ROOM(f_terms_size)], Q[STATES * STATES], variances[ROOM(f_variables - STATES)];
    fill(row, ROW_SIZE, ONE);
    fill(t, ROOM(f_terms_size), ZERO);
    clear_matrix(Q, STATES, STATES);
    MODEL(f_terms)(model->c, row, t);
    MODEL(f_noise)(model->c, t, Q, variances);
    FOR(i, STATES) {
        real variance = (model->Q_given ? model->Q : Q)[i * STATES + i];
        model->weights[i] = gi_where(any_bad_variance(&variance, 1), ZERO, variance);
    }
}
#endif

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
#if CONSTRAINTS
    set_weights(model);
#endif
    if (!f_noise_varies) set_process_noise(model, no_terms, s);
    if (!h_noise_varies) fail_where(s, set_measurement_noise(model, no_terms), FAULT_BAD_R, 0);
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
#if BOUNDS
    cut_shape shapes[BOUNDS];
    find_shapes(x, NEVER, shapes);
    cut_state(x, shapes, ALWAYS, s);
#endif
}
