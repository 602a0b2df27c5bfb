/* How badly one Gaussian fails on f or h, and along which direction. */

/* What a prediction or an update works on. `y` is NULL in a prediction. */
typedef struct {
    context *model;
    const real *row, *y;
    status *s;
} task;

/* f or h near a Gaussian, with the noise in Omega. A missing reading has zeros. */
typedef struct {
    real A[WIDEST * STATES], Omega[WIDEST * WIDEST];
} slopes_and_noise;

#define OUTPUTS(of_h) ((of_h) ? SENSORS : STATES)

INLINE void row_in_mode(const real *row, real mode, real *own) {
    copy(own, row, ROW_SIZE);
    if (MODES > 1) own[ROW_MODE] = mode;
}

/* A fault is not reported here: what matters is found again by the prediction or the update itself. */
INLINE void look_at(const task *t, int of_h, real mode, const real *mean, const real *P, slopes_and_noise *out) {
    real row[ROW_SIZE];
    status unheard = *t->s;
    row_in_mode(t->row, mode, row);
    if (of_h) {
        h_moments seen;
        mask present[SENSORS];
        FOR(i, SENSORS) present[i] = gi_is_number(t->y[i]);
        find_measurement(t->model, row, mean, P, all_rows, SENSORS, present, &seen, &unheard);
        FOR(i, SENSORS) {
            FOR(k, STATES) out->A[i * STATES + k] = gi_where(present[i], seen.A[i * h_variables + k], ZERO);
            FOR(j, i + 1) {
                out->Omega[i * SENSORS + j] = gi_where(present[i] & present[j], seen.Omega[i * SENSORS + j], ZERO);
            }
        }
    } else {
        transition step;
        find_transition(t->model, row, mean, P, &step, &unheard);
        FOR(i, STATES) copy(out->A + i * STATES, step.A + i * TRANSITION_STRIDE, STATES);
        FOR(i, STATES) copy(out->Omega + i * STATES, step.Omega + i * STATES, i + 1);
    }
}

static HOT void look_at_f(const task *t, real mode, const real *mean, const real *P, slopes_and_noise *out) {
    if (F_CURVED) look_at(t, 0, mode, mean, P, out);
}

static HOT void look_at_h(const task *t, real mode, const real *mean, const real *P, slopes_and_noise *out) {
    if (H_CURVED) look_at(t, 1, mode, mean, P, out);
}

#define LOOK(of_h) ((of_h) ? look_at_h : look_at_f)

/* Factor `noise` plus a share of the outputs' covariance, which `at` and P give. */
INLINE void factor_with_slack(int of_h, const slopes_and_noise *at, const real *P, const real *noise, real *L,
                              real *inverse) {
    int size = OUTPUTS(of_h);
    FOR(i, size) {
        real cross[STATES];
        FOR(k, STATES) cross[k] = dot(at->A + i * STATES, P + k * STATES, STATES);
        FOR(j, i + 1) {
            real S = at->Omega[i * size + j] + dot(cross, at->A + j * STATES, STATES);
            /* The little extra keeps a singular covariance clear of its own rounding error. */
            scalar slack = (of_h ? H_SLACK : F_SLACK) * (i == j ? 1 + 1e-6 : 1);
            L[i * size + j] = noise[i * size + j] + gi_constant(slack) * S;
        }
    }
    mirror(L, size, size);
    factor(L, size, size, NULL, 0, inverse, NULL);
}

#define CURVED(of_h) ((of_h) ? H_CURVED : F_CURVED)
#define MOST_CURVED ROOM(F_CURVED > H_CURVED ? F_CURVED : H_CURVED)

/* Cholesky's columns for the states that enter other than linearly: how x moves with one deviation of each. */
INLINE void find_axes(int of_h, const real *P, real *axes) {
    FOR(a, CURVED(of_h)) {
        int state = (of_h ? h_curved : f_curved)[a];
        real *axis = axes + a * STATES;
        copy(axis, P + state * STATES, STATES);
        FOR(b, a) FOR(k, STATES) axis[k] = axis[k] - axes[b * STATES + state] * axes[b * STATES + k];
        mask free = axis[state] > NUMBER(FEW_DIGITS_LEFT) * P[state * STATES + state];
        real inverse = gi_where(free, ONE / gi_sqrt(gi_where(free, axis[state], ONE)), ZERO);
        FOR(k, STATES) axis[k] = axis[k] * inverse;
    }
}

/* Look some way out on axis a. `change` is, by output, how the slopes along all the axes differ there. */
INLINE void probe_axis(const task *t, int of_h, const component *c, const real *axes, int a, const real *P,
                       const slopes_and_noise *centre, slopes_and_noise *probe, real *change) {
    real mean[STATES], slopes[STATES];
    FOR(k, STATES) mean[k] = c->x.mean[k] + NUMBER(PROBE_REACH) * axes[a * STATES + k];
    LOOK(of_h)(t, c->mode, mean, P, probe);
    FOR(i, OUTPUTS(of_h)) {
        FOR(k, STATES) slopes[k] = probe->A[i * STATES + k] - centre->A[i * STATES + k];
        FOR(b, CURVED(of_h)) {
            real along = dot(slopes, axes + b * STATES, STATES);
            change[i * CURVED(of_h) + b] = gi_where(gi_not_finite(along), ZERO, along);
        }
    }
}

/* For a method whose Omega misses curvature: add what a quadratic with the probes' slopes would have. */
INLINE void add_probed_curvature(const task *t, int of_h, const component *c, slopes_and_noise *at) {
    int size = OUTPUTS(of_h), count = CURVED(of_h);
    slopes_and_noise probe;
    real axes[MOST_CURVED * STATES], change[WIDEST * MOST_CURVED];
    find_axes(of_h, c->x.spread, axes);
    for (int a = 0; a < count; a++) {
        probe_axis(t, of_h, c, axes, a, c->x.spread, at, &probe, change);
        FOR(i, size) FOR(j, i + 1) {
            real products = dot(change + i * count, change + j * count, count);
            at->Omega[i * size + j] = at->Omega[i * size + j] + products * NUMBER(0.5 / PROBE_REACH / PROBE_REACH);
        }
    }
}

/* Whether the noise that a known state would meet is more than the model's Q or R. */
#define HAS_OWN_NOISE(of_h) ((of_h) ? h_variables > STATES : f_variables > STATES || GI_CONTINUOUS)

/* det(Omega + noise) / det(noise) - 1, which is zero where one Gaussian loses nothing. `c` has a covariance. */
INLINE real misfit_of(const task *t, int of_h, const component *c) {
    int size = OUTPUTS(of_h);
    slopes_and_noise at, known;
    real with[WIDEST * WIDEST], without[WIDEST * WIDEST], inverse[WIDEST], ratio = ONE;
    LOOK(of_h)(t, c->mode, c->x.mean, c->x.spread, &at);
    if (GI_BLIND) add_probed_curvature(t, of_h, c, &at);
    if (HAS_OWN_NOISE(of_h)) {
        real none[STATES * STATES];
        clear_matrix(none, STATES, STATES);
        LOOK(of_h)(t, c->mode, c->x.mean, none, &known);
    } else {
        FOR(i, size) FOR(j, i + 1) {
            mask used = of_h ? gi_is_number(t->y[i]) & gi_is_number(t->y[j]) : ALWAYS;
            known.Omega[i * size + j] = gi_where(used, (of_h ? t->model->R : t->model->Q)[i * size + j], ZERO);
        }
    }
    factor_with_slack(of_h, &at, c->x.spread, at.Omega, with, inverse);
    factor_with_slack(of_h, &at, c->x.spread, known.Omega, without, inverse);
    FOR(i, size) ratio = ratio * gi_where(inverse[i] > ZERO, with[i * size + i] * inverse[i], ONE);
    real misfit = larger(ratio, ONE / ratio) - ONE;
    return gi_where(gi_not_finite(misfit), ZERO, misfit);
}

/* M = the sum over probes of D^T W D, where D is the change in the slopes along the axes and W weighs the
 * outputs by their noise. A function of one combination of the states makes it of rank one. */
INLINE void probe_bending(const task *t, int of_h, const component *c, const real *axes, real *M) {
    int size = OUTPUTS(of_h), count = CURVED(of_h);
    slopes_and_noise centre, probe;
    real P[STATES * STATES], L[WIDEST * WIDEST], inverse[WIDEST];
    FOR(i, STATES) FOR(k, STATES) P[i * STATES + k] = NUMBER(PROBE_SHARE) * c->x.spread[i * STATES + k];
    LOOK(of_h)(t, c->mode, c->x.mean, P, &centre);
    factor_with_slack(of_h, &centre, c->x.spread, centre.Omega, L, inverse);
    clear_matrix(M, count, count);
    for (int a = 0; a < count; a++) {
        real change[WIDEST * MOST_CURVED];
        probe_axis(t, of_h, c, axes, a, P, &centre, &probe, change);
        FOR(i, size) {
            real *own = change + i * count;
            FOR(j, i) FOR(b, count) own[b] = own[b] - L[i * size + j] * change[j * count + b];
            FOR(b, count) FOR(d, count) M[b * count + d] = M[b * count + d] + own[b] * own[d] * inverse[i];
            if (of_h ? h_variables == STATES : f_variables == STATES && f_outputs == STATES) continue;
            /* A noise whose size depends on the state changes no slope. */
            real here = probe.Omega[i * size + i], there = centre.Omega[i * size + i];
            real growth = gi_where(here + there > ZERO, (here - there) / (here + there), ZERO);
            M[a * count + a] = M[a * count + a] + gi_where(gi_is_number(growth), growth * growth, ZERO);
        }
    }
}

/* Power iteration from the best axis. A product of two states ties all directions, and there an axis is best. */
INLINE void find_leading(int of_h, const real *axes, real *M, real *u) {
    int count = CURVED(of_h);
    real most = ZERO;
    fill(u, count, ZERO);
    FOR(a, count) {
        real *own = M + a * count + a;
        *own = *own + gi_where(axes[a * STATES + (of_h ? h_curved : f_curved)[a]] > ZERO, NUMBER(1e-12), ZERO);
        mask better = *own > NUMBER(CLEARLY_MORE) * most;
        most = gi_where(better, *own, most);
        FOR(b, count) u[b] = gi_where(better, a == b ? ONE : ZERO, u[b]);
    }
    for (int round = 0; round < POWER_ROUNDS; round++) {
        real next[MOST_CURVED];
        FOR(a, count) next[a] = dot(M + a * count, u, count);
        real length = dot(next, next, count);
        real inverse = gi_where(length > ZERO, ONE / gi_sqrt(gi_where(length > ZERO, length, ONE)), ZERO);
        FOR(a, count) u[a] = next[a] * inverse;
    }
}

/* How x moves with one deviation of the combination of states that carries most of the misfit.
 * Returns how many deviations along it `change` lies. */
INLINE real find_direction(const task *t, int of_h, const component *c, const real *change, real *direction) {
    int count = CURVED(of_h);
    real axes[MOST_CURVED * STATES], M[MOST_CURVED * MOST_CURVED], u[MOST_CURVED], left[STATES], along = ZERO;
    find_axes(of_h, c->x.spread, axes);
    u[0] = ONE;
    if (count > 1) {
        probe_bending(t, of_h, c, axes, M);
        find_leading(of_h, axes, M, u);
    }
    fill(direction, STATES, ZERO);
    copy(left, change, STATES);
    FOR(a, count) {
        const real *axis = axes + a * STATES;
        int state = (of_h ? h_curved : f_curved)[a];
        real steps = gi_where(axis[state] > ZERO, left[state] / axis[state], ZERO);
        FOR(k, STATES) direction[k] = direction[k] + u[a] * axis[k], left[k] = left[k] - steps * axis[k];
        along = along + u[a] * steps;
    }
    return along;
}
