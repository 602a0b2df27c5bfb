/* The moments of f or h at N(m0, P0), for their own sake. Part of jobs/run.h. */

#define EVALUATE(function, size, fault)                                                        \
    do {                                                                                       \
        real t[ROOM(function##_terms_size)];                                                   \
        real *variances = model.function##_variances;                                          \
        function##_moments out;                                                                \
        fill(t, ROOM(function##_terms_size), ZERO);                                            \
        MODEL(function##_terms)(model.c, row, t);                                              \
        MODEL(function##_noise)(model.c, t, noise, variances);                                 \
        fail_where(s, any_bad_variance(variances, function##_variables - STATES), fault, 0);   \
        function##_linearise(model.c, t, variances, at.mean, at.P, all_rows, size, 1, &out);   \
        mirror(out.Omega, size, function##_outputs);                                           \
        store_reals(work->value, g, 0, out.value, size);                                       \
        for (int i = 0; i < size; i++) {                                                       \
            store_reals(work->A, g, i * STATES, out.A + i * function##_variables, STATES);     \
            store_reals(work->Omega, g, i * size, out.Omega + i * function##_outputs, size);   \
        }                                                                                      \
    } while (0)

size_t gi_step_bytes(const team *all) { return 0; }
size_t gi_state_bytes(const team *all) { return 0; }

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    context model;
    anchor at;
    real row[ROW_SIZE], noise[WIDEST * WIDEST];
    load_context(work, g, &model, s);
    clear_status(s); /* Q and R play no part here. */
    load_row(work, g, 0, 0, row);
    load_prior(work, g, &model, &at);
    if (work->of_h) EVALUATE(h, SENSORS, FAULT_BAD_R);
    else EVALUATE(f, STATES, FAULT_BAD_Q);
}
