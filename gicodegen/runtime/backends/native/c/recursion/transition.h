/* One step of f: next = value + A (x - mean) + noise, for x near N(mean, P). */

#define TRANSITION_STRIDE f_variables
#define transition_columns f_columns

typedef f_moments transition; /* Omega includes Q */

INLINE void find_transition(context *model, const real *row, const real *mean, const real *P,
                            transition *step, status *s) {
    real t[ROOM(f_terms_size)];
    fill(t, ROOM(f_terms_size), ZERO);
    MODEL(f_terms)(model->c, row, t);
    if (f_noise_varies) set_process_noise(model, t, s);
    mask indefinite = f_linearise(model->c, t, model->f_variances, mean, P, all_rows, STATES, 1, step);
    fail_where(s, indefinite, FAULT_LOST_POSITIVITY, 0);
    FOR(i, STATES) FROM(k, i * STATES, i * STATES + i + 1) step->Omega[k] = step->Omega[k] + model->Q[k];
}
