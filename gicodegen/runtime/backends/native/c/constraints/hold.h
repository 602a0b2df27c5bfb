/* Keep the state where its constraints are zero. Part of recursion/steps.h.
 *
 * The recursion carries a mean that meets them, and a covariance that lies flat in their tangent plane there.
 * Where they curve, the state also strays from that plane. That is added for readings to see, and for the user.
 */

#include "constraints/meet.h"

typedef struct {
    real A[STATES * STATES], Omega[STATES * STATES], padded[STATES * STATES];
} held_step;

INLINE relation dense_relation(const real *A, const real *noise) {
    relation r = {A, STATES, dense_columns, noise, STATES, all_rows, STATES};
    return r;
}

static COLD void transform_state(const real *A, const real *noise, gaussian *x, status *s) {
    joint both;
    project(dense_relation(A, noise), x->spread, &both);
    marginal(dense_relation(A, noise), &both, NULL, x->spread, s);
}

/* X = T X T^T, where a variance that is only rounding error is zero. */
static COLD void transform_covariance(const real *T, real *X) {
    real TX[STATES * STATES];
    mask gone[STATES];
    EACH(i, STATES) {
        real terms = ZERO;
        FOR(j, STATES) terms = terms + T[i * STATES + j] * T[i * STATES + j] * X[j * STATES + j];
        EACH(j, STATES) TX[i * STATES + j] = inner(T + i * STATES, X + j * STATES);
        gone[i] = gi_fabs(inner(TX + i * STATES, T + i * STATES)) < NUMBER(NEGLIGIBLE) * terms;
    }
    EACH(i, STATES) EACH(j, i + 1) {
        X[i * STATES + j] = X[j * STATES + i] = gi_flush(gone[i] | gone[j], inner(TX + i * STATES, T + j * STATES));
    }
}

/* Conditioning the noise is exact for affine constraints. On a curve it would take away a noise that runs along
 * yesterday's tangent, so only each state's own weight counts. X becomes what is left of the noise. */
static COLD void hold_noise(const real *c, const real *weights, real *mean, real *X, real *T, status *s) {
    real metric[STATES * STATES];
    if (CURVED) set_diagonal(metric, weights);
    else copy_matrix(metric, X, STATES);
    meet(c, mean, metric, T, s);
    transform_covariance(T, X);
}

INLINE void hold_prior(const real *c, gaussian *x, status *s) {
    real weights[STATES], T[STATES * STATES], P[STATES * STATES];
    covariance_of(x->spread, P);
    FOR(i, STATES) weights[i] = P[i * STATES + i];
    hold_noise(c, weights, x->mean, P, T, s);
    spread_of(P, x->spread);
}

/* The step r, and then the move to the constraints. It is kept in `held`. */
INLINE relation hold_step(const context *model, relation r, real *value, held_step *held, status *s) {
    real T[STATES * STATES];
    EACH(i, STATES) EACH(j, i + 1) held->Omega[i * STATES + j] = held->Omega[j * STATES + i] = noise_between(r, i, j);
    hold_noise(model->c, model->weights, value, held->Omega, T, s);
    clear_matrix(held->A, STATES, STATES);
    EACH(k, STATES) EACH(e, r.columns[k * (STATES + 1)]) {
        int j = r.columns[k * (STATES + 1) + 1 + e];
        FOR(i, STATES) held->A[i * STATES + j] = held->A[i * STATES + j] + T[i * STATES + k] * r.A[k * r.stride + j];
    }
    return dense_relation(held->A, held->Omega);
}

/* With noise across the constraints, on the states' own scale. That says nothing of the state before, so it
 * leaves the step back as it is, and spares it a singular matrix. */
static COLD void pad_step(const context *model, const real *mean, const real *variances, held_step *held) {
    frame f;
    real metric[STATES * STATES];
    set_diagonal(metric, CURVED ? model->weights : variances);
    find_frame(model->c, mean, metric, &f);
    copy_matrix(held->padded, held->Omega, STATES);
    EACH(k, CONSTRAINTS) {
        const real *normal = f.normals + k * STATES, *move = f.moves + k * STATES, *H = f.H + k * STATES * STATES;
        real size = ZERO;
        EACH(i, STATES) {
            size = size + normal[i] * normal[i] * variances[i];
            if (!bent_states[k * STATES + i]) continue;
            FOR(j, STATES) size = size + H[i * STATES + j] * H[i * STATES + j] * variances[i] * variances[j];
        }
        EACH(i, STATES) take_away(held->padded + i * STATES, ZERO - size * move[i], move);
    }
}

/* Add the second moments of how far the constraints curve away from their tangent plane. */
static COLD void widen(const context *model, gaussian *x, status *s) {
    frame f;
    real P[STATES * STATES], HP[CONSTRAINTS * STATES * STATES], traces[CONSTRAINTS], noise[STATES * STATES];
    if (!CURVED) return;
    set_diagonal(P, model->weights);
    find_frame(model->c, x->mean, P, &f);
    uncouple(&f, f.moves, STATES);
    covariance_of(x->spread, P);
    EACH(k, CONSTRAINTS) traces[k] = ZERO;
    EACH(at, CONSTRAINTS * STATES) {
        EACH(j, STATES) HP[at * STATES + j] = bent_states[at] ? inner(f.H + at * STATES, P + j * STATES) : ZERO;
        traces[at / STATES] = traces[at / STATES] + HP[at * STATES + at % STATES];
    }
    clear_matrix(noise, STATES, STATES);
    EACH(k, CONSTRAINTS) {
        real across[STATES];
        fill(across, STATES, ZERO);
        EACH(l, CONSTRAINTS) {
            real stray = NUMBER(0.25) * traces[k] * traces[l];
            EACH(i, STATES) EACH(j, bent_states[k * STATES + i] ? STATES : 0) {
                stray = stray + NUMBER(0.5) * HP[(k * STATES + i) * STATES + j] * HP[(l * STATES + j) * STATES + i];
            }
            take_away(across, stray, f.moves + l * STATES);
        }
        EACH(i, STATES) take_away(noise + i * STATES, f.moves[k * STATES + i], across);
    }
    set_diagonal(P, NULL);
    transform_state(P, noise, x, s);
}

static COLD void hold_state(const context *model, gaussian *x, status *s) {
    real X[STATES * STATES], T[STATES * STATES], variances[STATES];
    covariance_of(x->spread, X);
    FOR(i, STATES) variances[i] = X[i * STATES + i];
    set_diagonal(X, CURVED ? model->weights : variances);
    meet(model->c, x->mean, X, T, s);
    clear_matrix(X, STATES, STATES);
    transform_state(T, X, x, s);
    wrap_angles(x->mean);
}

/* For the user. The backward pass itself stays in the filter's tangent planes, since it would lose a little of
 * its correction on every trip to the constraints and back. */
INLINE gaussian shown_state(const context *model, gaussian x, status *s) {
    hold_state(model, &x, s);
    widen(model, &x, s);
    return x;
}
