/* The moment equations of a drift a, integrated over a row's gap by fourth-order Runge-Kutta:
 * dm/dt = E[a], dPhi/dt = J Phi and dOmega/dt = J Omega + Omega J^T + Q, with J = E[grad a] taken at
 * Phi P Phi^T + Omega. Each lane takes the steps that it would take alone.
 */

#define TRANSITION_STRIDE STATES
#define MOST_FIXED_STEPS 1e7
#define MOST_CHOSEN_STEPS 131072
/* The change allowed when the step is halved, in standard deviations. The error is a fifteenth of it. */
#define STEP_TOLERANCE (GI_FLOAT32 ? 1e-3 : 1e-6)

typedef struct {
    real value[STATES];
    real A[STATES * STATES];
    real Omega[STATES * STATES];
} transition;

/* to = from + h rate */
INLINE void move_along(transition *to, const transition *from, real h, const transition *rate) {
    FOR(i, STATES) {
        to->value[i] = from->value[i] + h * rate->value[i];
        FROM(k, i * STATES, (i + 1) * STATES) {
            to->A[k] = from->A[k] + h * rate->A[k];
            to->Omega[k] = from->Omega[k] + h * rate->Omega[k];
        }
    }
}

INLINE void replace_where(mask where, transition *to, const transition *from) {
    FOR(i, STATES) {
        to->value[i] = gi_where(where, from->value[i], to->value[i]);
        FROM(k, i * STATES, (i + 1) * STATES) {
            to->A[k] = gi_where(where, from->A[k], to->A[k]);
            to->Omega[k] = gi_where(where, from->Omega[k], to->Omega[k]);
        }
    }
}

/* Returns where the diffusion is no covariance. */
INLINE mask rate_of(const context *model, const real *t, const real *start_P, const transition *at,
                    transition *rate) {
    real P[STATES * STATES], product[STATES * STATES], Q[STATES * STATES];
    multiply(product, at->A, start_P);
    FOR(i, STATES) FOR(j, i + 1) {
        P[i * STATES + j] = at->Omega[i * STATES + j] + dot(product + i * STATES, at->A + j * STATES, STATES);
    }
    mirror(P, STATES, STATES);

    f_moments drift;
    f_linearise(model->c, t, model->f_variances, at->value, P, all_rows, f_outputs, 0, &drift);
    copy_matrix(Q, model->Q, STATES);
    FOR(e, f_outputs - STATES) Q[diffusion_entries[e]] = Q[diffusion_entries[e]] + drift.value[STATES + e];

    relation jacobian = {drift.A, f_variables, f_columns, NULL, STATES, all_rows, STATES};
    copy(rate->value, drift.value, STATES);
    apply(jacobian, at->A, STATES, STATES, rate->A, STATES);
    apply(jacobian, at->Omega, STATES, STATES, product, STATES);
    FOR(i, STATES) FOR(j, i + 1) {
        rate->Omega[i * STATES + j] = product[i * STATES + j] + product[j * STATES + i] + Q[i * STATES + j];
    }
    mirror(rate->Omega, STATES, STATES);

    mask negative = NEVER;
    FOR(i, f_outputs - STATES > 0 ? STATES : 0) negative = negative | (Q[i * STATES + i] < ZERO);
    return negative;
}

/* Cross the gap in `steps` equal steps. Returns where the diffusion went negative on the way. */
static HOT mask integrate(context *model, const real *row, const real *mean, const real *P, real steps,
                          transition *end, status *s) {
    static const scalar offset[5] = {0, 0.5, 0.5, 1, 0}, weight[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};
    real now[ROW_SIZE], t[ROOM(f_terms_size)], h = row[ROW_GAP] / gi_where(steps > ZERO, steps, ONE);
    mask negative = NEVER;
    transition at, stage, next, rate;
    copy(now, row, ROW_SIZE);
    fill(t, ROOM(f_terms_size), ZERO);
    copy(at.value, mean, STATES);
    clear_matrix(at.Omega, STATES, STATES);
    FOR(i, STATES) FOR(j, STATES) at.A[i * STATES + j] = i == j ? ONE : ZERO;

    for (long done = 0; gi_any(NUMBER(done) < steps) && !INTERRUPTED(s); done++) {
        mask moving = NUMBER(done) < steps;
        stage = next = at;
        for (int k = 0; k < 4; k++) {
            if (USES_TIME || (done == 0 && k == 0)) {
                now[ROW_TIME] = row[ROW_TIME] + h * gi_where(moving, NUMBER(done) + NUMBER(offset[k]), ZERO);
                MODEL(f_terms)(model->c, now, t);
                if (f_noise_varies) set_process_noise(model, t, s);
            }
            mask bad = rate_of(model, t, P, &stage, &rate);
            if (k == 0) negative = negative | (moving & bad);
            move_along(&next, &next, h * NUMBER(weight[k]), &rate);
            move_along(&stage, &at, h * NUMBER(offset[k + 1]), &rate);
        }
        replace_where(moving, &at, &next);
    }
    *end = at;
    return negative;
}

INLINE mask within(real a, real b, real variance) {
    /* Written as a difference, so that infinities fail. */
    return (a - b) * (a - b) - NUMBER(STEP_TOLERANCE * STEP_TOLERANCE) * variance <= ZERO;
}

INLINE mask agree(const transition *coarse, const transition *fine, const real *mean, const real *P) {
    real variance[STATES];
    mask close = ALWAYS;
    FOR(i, STATES) {
        const real *A = fine->A + i * STATES, *Omega = fine->Omega + i * STATES, value = fine->value[i];
        variance[i] = gi_fabs(Omega[i]);
        FOR(j, STATES) variance[i] = variance[i] + A[j] * A[j] * P[j * STATES + j];
        real moved = value - mean[i], rounding = NUMBER(NEGLIGIBLE / STEP_TOLERANCE) * value;
        close = close & within(coarse->value[i], value, variance[i] + moved * moved + rounding * rounding);
        FOR(j, STATES) {
            real deviation = gi_root(P[j * STATES + j]);
            close = close & within(coarse->A[i * STATES + j] * deviation, A[j] * deviation, variance[i]);
        }
        FOR(j, i + 1) {
            close = close & within(coarse->Omega[i * STATES + j], Omega[j], variance[i] * variance[j]);
        }
    }
    return close;
}

INLINE void find_transition(context *model, const real *row, const real *mean, const real *P,
                            transition *step, status *s) {
    mask idle = s->failed | (row[ROW_GAP] == ZERO), negative;
    if (MAX_STEP > 0) {
        /* A gap that is a whole number of steps but for rounding takes that number. */
        real steps = gi_ceil(row[ROW_GAP] / NUMBER(MAX_STEP) * NUMBER(GI_FLOAT32 ? 1 - 1e-5 : 1 - 1e-9));
        fail_where(s, steps > NUMBER(MOST_FIXED_STEPS), FAULT_TOO_MANY_STEPS, 0);
        negative = integrate(model, row, mean, P, gi_where(idle | s->failed, ZERO, steps), step, s);
    } else {
        mask open = gi_not(idle);
        negative = integrate(model, row, mean, P, gi_where(open, ONE, ZERO), step, s);
        for (long steps = 2; steps <= MOST_CHOSEN_STEPS && gi_any(open); steps *= 2) {
            transition fine;
            real taken = gi_where(open, NUMBER(steps), ZERO);
            mask fine_negative = integrate(model, row, mean, P, taken, &fine, s);
            mask settled = agree(step, &fine, mean, P);
            negative = (negative & gi_not(open)) | fine_negative;
            replace_where(open, step, &fine);
            open = open & gi_not(settled | s->failed);
        }
        /* A result that is not finite is reported as such by the caller. */
        FOR(i, STATES) open = open & gi_not(gi_not_finite(step->value[i] + step->Omega[i * STATES + i]));
        fail_where(s, open, FAULT_TOO_MANY_STEPS, 0);
    }
    fail_where(s, negative, FAULT_BAD_Q, 0);
}
