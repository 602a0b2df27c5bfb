/* The moment equations of a drift a, with J = E[grad a] taken at Phi P Phi^T + Omega:
 * dm/dt = E[a], dPhi/dt = J Phi and dOmega/dt = J Omega + Omega J^T + Q.
 */

/* (m, Phi, Omega), or their rates, or (E[a], J, Q). */
typedef struct {
    real value[STATES];
    real A[STATES * STATES];
    real Omega[STATES * STATES];
} transition;

/* A gap that is being crossed. */
typedef struct {
    context *model;
    const real *row, *mean, *P; /* at its start */
    piece part;
    real t[ROOM(f_terms_size)];
#if GI_COUNTS_STEPS
    real steps, implicit_steps;
#endif
} crossing;

INLINE void clear_transition(transition *x) {
    fill(x->value, STATES, EMPTY_SUM);
    FOR(i, STATES) FROM(k, i * STATES, (i + 1) * STATES) x->A[k] = x->Omega[k] = EMPTY_SUM;
}

/* to += a x, in the lower triangle of Omega */
INLINE void add_scaled(transition *to, real a, const transition *x) {
    add_multiple(to->value, a, x->value, STATES);
    FOR(i, STATES) {
        add_multiple(to->A + i * STATES, a, x->A + i * STATES, STATES);
        add_multiple(to->Omega + i * STATES, a, x->Omega + i * STATES, i + 1);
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

INLINE mask is_broken(const transition *x) {
    real sum = EMPTY_SUM;
    FOR(i, STATES) sum = sum + x->value[i] + x->A[i * STATES + i] + x->Omega[i * STATES + i];
    return gi_not_finite(sum);
}

INLINE real time_at(const crossing *c, real offset) {
    return c->row[ROW_TIME] + (SWITCHES ? confine(offset, c->part.earliest, c->part.latest) : offset);
}

/* Bring the state-free terms, and Q, to this time. */
INLINE void set_time(crossing *c, real offset, status *s) {
    real now = time_at(c, offset);
#if GI_FORCED
    MODEL(f_held_terms)(c->model->c, c->row, &now, c->part.cells, c->t);
#else
    real row[ROW_SIZE];
    copy(row, c->row, ROW_SIZE);
    row[ROW_TIME] = now;
    MODEL(f_terms)(c->model->c, row, c->t);
#endif
    if (f_noise_varies) set_process_noise(c->model, c->t, s);
}

/* The inverse of the longest step that passes over no wave or pulse of the forcing. */
INLINE real pace_at(const crossing *c, real offset, const real *mean) {
#if PACES
    real now = time_at(c, offset), squares[PACES];
    fill(squares, PACES, ZERO);
    MODEL(f_paces)(c->model->c, c->row, &now, c->part.cells, mean, squares);
    return without_slopes(joint_pace(squares, PACES));
#else
    (void)c, (void)offset, (void)mean;
    return ZERO;
#endif
}

/* Set `drift` to (E[a], J, Q). Returns where a Q that depends on the state is no covariance. */
INLINE mask find_drift(crossing *c, real offset, const transition *at, transition *drift, status *s) {
    real P[STATES * STATES], product[STATES * STATES];
    f_moments found;
    if (DRIFT_VARIES) set_time(c, offset, s);
    multiply(product, at->A, c->P);
    FOR(i, STATES) FOR(j, i + 1) {
        P[i * STATES + j] = at->Omega[i * STATES + j] + dot(product + i * STATES, at->A + j * STATES, STATES);
    }
    mirror(P, STATES, STATES);
    f_linearise(c->model->c, c->t, c->model->f_variances, at->value, P, all_rows, f_outputs, 0, &found);
    copy(drift->value, found.value, STATES);
    copy_matrix(drift->A, found.A, STATES);
    copy_matrix(drift->Omega, c->model->Q, STATES);
#if GI_DIFFUSION
    real *Q = drift->Omega, work[STATES * (STATES + 1)];
    FOR(e, f_outputs - STATES) Q[diffusion_entries[e]] = Q[diffusion_entries[e]] + found.value[STATES + e];
    mirror(Q, STATES, STATES);
    /* A Q that fades to zero may overshoot it by the error of a step. */
    FOR(i, STATES) FOR(j, STATES) product[i * STATES + j] = Q[i * STATES + j] * c->row[ROW_GAP];
    FOR(i, STATES) {
        real slack = gi_fabs(P[i * STATES + i]) + c->P[i * STATES + i] + gi_fabs(product[i * STATES + i]);
        product[i * STATES + i] = product[i * STATES + i] - NUMBER(CLEARLY_NEGATIVE) * slack;
    }
    return is_no_covariance(product, STATES, f_noise_diagonal, work) & gi_is_number(product[0]);
#else
    return NEVER;
#endif
}

INLINE void find_rates(const transition *drift, const transition *at, transition *rate) {
    relation jacobian = {drift->A, STATES, f_columns, NULL, STATES, all_rows, STATES};
    real product[STATES * STATES];
    copy(rate->value, drift->value, STATES);
    apply(jacobian, at->A, STATES, STATES, rate->A, STATES);
    apply(jacobian, at->Omega, STATES, STATES, product, STATES);
    FOR(i, STATES) FOR(j, i + 1) {
        int k = i * STATES + j;
        rate->Omega[k] = product[k] + product[j * STATES + i] + drift->Omega[k];
    }
}

/* The square of the fastest rate in J, roughly, whatever the states' units. */
INLINE real squared_speed(const real *J) {
    real most = ZERO;
    FOR(i, STATES) FOR(j, i + 1) {
        if (f_pattern[i * STATES + j] && f_pattern[j * STATES + i]) {
            most = greater(most, gi_fabs(J[i * STATES + j] * J[j * STATES + i]));
        }
    }
    return most;
}

/* The seldom-used steps call these, which keeps them short. */
static COLD void product_of(real *Z, const real *X, const real *Y) { multiply(Z, X, Y); }

/* Z = X Y X^T, for a symmetric Y */
static COLD void sandwich(real *Z, const real *X, const real *Y) {
    real left[STATES * STATES];
    product_of(left, X, Y);
    FOR(i, STATES) FOR(j, i + 1) Z[i * STATES + j] = dot(left + i * STATES, X + j * STATES, STATES);
    mirror(Z, STATES, STATES);
}
