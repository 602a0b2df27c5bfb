/* (mean, P) -> (E[g], A, Omega) by the chosen method, so that Cov(x, g) = P A^T and Cov(g) = A P A^T + Omega.
 *
 * Included once for f and once for h: G(name) is f_name or h_name, and GIVEN(name) the model's function.
 */

#define K G(outputs)
#define N G(variables)

typedef struct {
    real value[K];
    real A[K * N];
    real Omega[K * K]; /* the lower triangle */
} G(moments);

/* The closed forms. Omega may be NULL. */
INLINE void G(exact)(const real *c, const real *t, const real *z, const real *P, const int *rows, int count,
                     real *value, real *A, real *Omega) {
#if GI_EIGEN_FORM
    real work[N * N], S[N * N], eigenvalues[N];
    copy_matrix(work, P, N);
    decompose(work, N, S, eigenvalues);
    GIVEN(linear)(c, t, z, S, eigenvalues, rows, count, value, A);
    if (Omega) GIVEN(residual)(c, t, z, S, eigenvalues, rows, count, Omega);
#else
    GIVEN(linear)(c, t, z, P, rows, count, value, A);
    if (Omega) GIVEN(residual)(c, t, z, P, rows, count, Omega);
#endif
}

#if G_SAMPLED
#include "moments/quadrature.h"
#endif

/* Fill in the `count` outputs listed in `rows`. Returns where P turned out indefinite. */
INLINE mask G(linearise)(const real *c, const real *t, const real *noise_variances, const real *mean,
                         const real *state_P, const int *rows, int count, int with_omega, G(moments) *out) {
    mask indefinite = NEVER;
    real z[N], joint[N * N];
    const real *P = state_P;
    (void)P; /* A tangent does without it. */
    FOR(i, N) z[i] = i < STATES ? mean[i] : ZERO;
    if (N - STATES > 0) {
        clear_matrix(joint, N, N);
        FOR(i, STATES) copy(joint + i * N, state_P + i * STATES, STATES);
        FROM(i, STATES, N) joint[i * N + i] = noise_variances[i - STATES];
        P = joint;
    }
    FOR(i, count) {
        out->value[rows[i]] = ZERO;
        fill(out->A + rows[i] * N, N, ZERO);
        FOR(j, with_omega ? i + 1 : 0) out->Omega[rows[i] * K + rows[j]] = EMPTY_SUM;
    }

    /* Sigma points would only rediscover the tangent of an affine output. */
    real *value = out->value, *A = out->A;
    if (GI_CLOSED_FORMS) G(exact)(c, t, z, P, rows, count, value, A, with_omega ? out->Omega : NULL);
    else GIVEN(tangent)(c, t, z, rows, count, value, A);
#if G_SAMPLED
    indefinite = G(add_quadrature)(c, t, z, P, rows, count, with_omega, out);
#endif

    /* The driver sees the states alone, so to it the noises' linear effect is part of Omega. */
    FOR(i, with_omega ? count : 0) FROM(w, STATES, N) {
        if (!G(pattern)[rows[i] * N + w]) continue;
        real weighted = out->A[rows[i] * N + w] * noise_variances[w - STATES];
        FOR(j, i + 1) {
            real *entry = out->Omega + rows[i] * K + rows[j];
            if (G(pattern)[rows[j] * N + w]) *entry = *entry + weighted * out->A[rows[j] * N + w];
        }
    }
    return indefinite;
}

#undef K
#undef N
#undef G
#undef GIVEN
#undef G_SAMPLED
