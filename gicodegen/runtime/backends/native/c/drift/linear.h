/* The exact transition of dx = (A x + b(t)) dt + dW, at any stiffness: Taylor's series over a sliver of the
 * step, doubled until it covers it. A b that varies is a polynomial over each step.
 */

#define SAMPLES (DRIFT_VARIES ? (GI_FLOAT32 ? 5 : 8) : 1)
#define SERIES_TERMS (GI_FLOAT32 ? 8 : 12)

/* b and its derivatives at the step's start, with the step as the unit of time; or the responses to them. */
typedef struct {
    real derivative[SAMPLES][STATES];
} polynomial;

INLINE void evaluate_drift(const crossing *c, real *b, real *A) {
    real origin[STATES];
    fill(origin, STATES, ZERO);
    fill(b, STATES, ZERO);
    clear_matrix(A, STATES, STATES);
    MODEL(f_tangent)(c->model->c, c->t, origin, all_rows, STATES, b, A);
}

#if DRIFT_VARIES
/* Interpolate b at Chebyshev's points. Returns the square of its error over what is allowed. */
static COLD real fit_forcing(crossing *c, real offset, real h, const transition *at, polynomial *b, real *A,
                             status *s) {
    real node[SAMPLES], excess = ZERO;
    yardstick y;
    find_yardstick(c, at, at, ONE, &y);
    for (int k = 0; k < SAMPLES; k++) {
        node[k] = NUMBER(0.5) - NUMBER(0.5) * gi_cos(NUMBER(k * 3.141592653589793 / (SAMPLES - 1)));
        set_time(c, offset + h * node[k], s);
        evaluate_drift(c, b->derivative[k], A);
    }
    real time_rounding = NUMBER(16 * ROUNDING) * gi_fabs(c->row[ROW_TIME] + offset) / h;
    for (int i = 0; i < STATES; i++) {
#define TERM(k) b->derivative[k][i]
        real range = ZERO, factorial = ONE;
        for (int k = 1; k < SAMPLES; k++) range = greater(range, gi_fabs(TERM(k) - TERM(0)));
        /* Newton's divided differences, of which the last two would be all but zero. */
        for (int order = 1; order < SAMPLES; order++) for (int k = SAMPLES - 1; k >= order; k--) {
            TERM(k) = (TERM(k) - TERM(k - 1)) / (node[k] - node[k - order]);
        }
        real error = (gi_fabs(TERM(SAMPLES - 1)) + gi_fabs(TERM(SAMPLES - 2))) / NUMBER(1 << (2 * SAMPLES - 5));
        real allowed = (NUMBER(GAP_TOLERANCE) + time_rounding) * range + NUMBER(NEGLIGIBLE) * gi_fabs(TERM(0));
        allowed = allowed + NUMBER(1e-4 * GAP_TOLERANCE) * gi_sqrt(y.mean[i]) / h;
        real ratio = gi_where(error == ZERO, ZERO, error / allowed);
        excess = excess + gi_where(h > ZERO, ratio * ratio, ZERO);
        for (int order = SAMPLES - 2; order >= 0; order--) for (int k = order; k < SAMPLES - 1; k++) {
            TERM(k) = TERM(k) - node[order] * TERM(k + 1);
        }
        for (int k = 1; k < SAMPLES; k++) factorial = factorial * NUMBER(k), TERM(k) = TERM(k) * factorial;
#undef TERM
    }
    return excess;
}
#endif

/* Over a sliver of the step h. Phi is left without its leading identity, and b becomes its response. */
INLINE void taylor_series(const real *A, const real *Q, real h, real sliver, polynomial *b, transition *step) {
    relation slope = {A, STATES, f_columns, NULL, STATES, all_rows, STATES};
    real product[STATES * STATES], pushed[STATES];
    const polynomial forcing = *b;
    clear_transition(step);
    FOR(j, SAMPLES) fill(b->derivative[j], STATES, ZERO);
    /* Horner's scheme, from the last term. */
    for (int k = SERIES_TERMS; k > 0; k--) {
        real factor = h * sliver / NUMBER(k);
        apply(slope, step->A, STATES, STATES, product, STATES);
        FOR(i, STATES) FROM(e, i * STATES, (i + 1) * STATES) step->A[e] = factor * (A[e] + product[e]);
        apply(slope, step->Omega, STATES, STATES, product, STATES);
        FOR(i, STATES) FOR(j, STATES) {
            int e = i * STATES + j;
            step->Omega[e] = factor * (Q[e] + (product[e] + product[j * STATES + i]));
        }
    }
    /* The response to the d-th derivative is the sum over k of A^k (h sliver)^(k+1) sliver^d / (k+d+1)!. */
    for (int j = 0; j < SAMPLES; j++) for (int k = SERIES_TERMS; k > 0; k--) {
        real *sum = b->derivative[j], factor = h * sliver / NUMBER(k), weight = ONE;
        apply(slope, sum, 1, 1, pushed, 1);
        for (int d = 0; j + d < SAMPLES; d++) {
            add_multiple(pushed, weight, forcing.derivative[j + d], STATES);
            weight = weight * sliver / NUMBER(k + d + 1);
        }
        scale_row(sum, factor, pushed, STATES);
    }
}

/* `less_one` is Phi's diagonal minus 1: a slow decay beside a fast one would be lost in the sum. */
static COLD void double_up(mask where, real sliver, polynomial *response, real *less_one, transition *step) {
    transition twice = *step;
    product_of(twice.A, step->A, step->A);
    sandwich(twice.Omega, step->A, step->Omega);
    FOR(i, STATES) {
        real own = step->A[i * STATES + i], change = less_one[i] * (ONE + own), *entry = twice.A + i * STATES + i;
        FOR(j, STATES) if (j != i) change = change + step->A[i * STATES + j] * step->A[j * STATES + i];
        *entry = gi_where(gi_fabs(change) < NUMBER(0.5), ONE + change, *entry);
        less_one[i] = gi_where(where, change, less_one[i]);
        add_multiple(twice.Omega + i * STATES, ONE, step->Omega + i * STATES, STATES);
    }
    for (int j = 0; j < SAMPLES; j++) {
        real sum[STATES], weight = ONE;
        FOR(i, STATES) sum[i] = dot(step->A + i * STATES, response->derivative[j], STATES);
        for (int d = 0; j + d < SAMPLES; d++) {
            add_multiple(sum, weight, response->derivative[j + d], STATES);
            weight = weight * sliver / NUMBER(d + 1);
        }
        FOR(i, STATES) response->derivative[j][i] = gi_where(where, sum[i], response->derivative[j][i]);
    }
    replace_where(where, step, &twice);
}

/* Carry `at` over a step h. */
INLINE void linear_step(const real *A, const real *Q, real h, polynomial *b, transition *at) {
    real norm = ZERO, less_one[STATES];
    FOR(i, STATES) {
        real sum = ZERO;
        FOR(j, STATES) sum = sum + gi_fabs(A[i * STATES + j]);
        norm = greater(norm, sum * h);
    }
    /* Along a chain of states the series of Omega starts late, and doubling makes up for that. */
    real sliver = NUMBER(STATES > 3 ? 0.125 : 1);
    for (mask wide; gi_any(wide = (norm * sliver > NUMBER(0.125)) & gi_not(gi_not_finite(norm)));) {
        sliver = gi_where(wide, NUMBER(0.5) * sliver, sliver);
    }
    transition step, before = *at;
    taylor_series(A, Q, h, sliver, b, &step);
    FOR(i, STATES) less_one[i] = step.A[i * STATES + i], step.A[i * STATES + i] = ONE + less_one[i];
    for (; gi_any(sliver < ONE); sliver = lesser(sliver + sliver, ONE)) {
        double_up(sliver < ONE, sliver, b, less_one, &step);
    }
    product_of(at->A, step.A, before.A);
    sandwich(at->Omega, step.A, before.Omega);
    FOR(i, STATES) {
        at->value[i] = dot(step.A + i * STATES, before.value, STATES) + b->derivative[0][i];
        add_multiple(at->Omega + i * STATES, ONE, step.Omega + i * STATES, STATES);
    }
}

INLINE void cross_piece(crossing *c, mask open, transition *at, audit *effort, status *s) {
    real length = c->part.end - c->part.begin, A[STATES * STATES];
    transition next = *at;
    polynomial b;
#if DRIFT_VARIES
    real span = without_slopes(length), done = ZERO, share = ONE;
    real longest = MAX_STEP > 0 ? NUMBER(MAX_STEP) / span : ONE;
    while (gi_any(open) && !INTERRUPTED(s)) {
        real offset = c->part.begin + done * length, pace = span * pace_at(c, offset, at->value);
        mask last = even_out(&share, lesser(longest, share_at_pace(pace)), ONE - done);
        real excess = fit_forcing(c, offset, share * length, at, &b, A, s);
        mask accepted = open & ((excess <= ONE) | (share < NUMBER(TINY_SHARE)));
        if (gi_any(accepted)) {
            next = *at;
            linear_step(A, c->model->Q, share * length, &b, &next);
            replace_where(accepted, at, &next);
        }
        done = gi_where(accepted, done + share, done);
        fail_where(s, open & is_too_slow(effort, offset, c->row[ROW_GAP]), FAULT_TOO_MANY_STEPS, 0);
        open = open & gi_not(s->failed | (accepted & (last | is_broken(at))));
        share = gi_where(open, share * growth(gi_where(accepted, lesser(ONE, excess), excess), SAMPLES - 3), ONE);
    }
#else
    (void)effort, (void)s;
    evaluate_drift(c, b.derivative[0], A);
    linear_step(A, c->model->Q, length, &b, &next);
    replace_where(open, at, &next);
#endif
}
