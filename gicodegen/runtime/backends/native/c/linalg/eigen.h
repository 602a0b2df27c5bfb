/* The eigendecomposition that the eigen form needs at every step. */

#if GI_DUAL

/* The moments depend on S and the eigenvalues only through S diag(eigenvalues) S^T, so any factor will do.
 * This one, unlike the eigenvectors, has a derivative where two eigenvalues meet. */
static void decompose(real *P, int size, real *S, real *eigenvalues) {
    factor(P, size, size, NULL, 0, eigenvalues, NULL);
    for (int i = 0; i < size; i++) {
        eigenvalues[i] = P[i * size + i];
        for (int j = 0; j < size; j++) S[i * size + j] = j < i ? P[i * size + j] : j == i ? ONE : ZERO;
    }
}

#else

INLINE void rotate(real *x, real *y, int size, int stride, real cosine, real sine) {
    for (int i = 0; i < size * stride; i += stride) {
        real old = x[i];
        x[i] = cosine * old - sine * y[i];
        y[i] = sine * old + cosine * y[i];
    }
}

/* Cyclic Jacobi, which keeps small eigenvalues accurate beside large ones. It overwrites P. */
INLINE void decompose(real *P, int size, real *S, real *eigenvalues) {
    FOR(i, size) FOR(j, size) S[i * size + j] = i == j ? ONE : ZERO;
    for (int sweep = 0, rotated = 1; rotated && sweep < 60; sweep++) {
        rotated = 0;
        for (int p = 0; p < size; p++) {
            for (int q = p + 1; q < size; q++) {
                real first = P[p * size + p], second = P[q * size + q], off = P[p * size + q];
                mask large = off * off > NUMBER(ROUNDING * ROUNDING) * gi_fabs(first * second);
                if (!gi_any(large)) continue;
                rotated = 1;
                real half_gap = NUMBER(0.5) * (second - first);
                real radius = gi_sqrt(half_gap * half_gap + off * off);
                real divisor = half_gap + gi_where(half_gap < ZERO, -radius, radius);
                real tangent = gi_where(large, off / divisor, ZERO);
                real cosine = ONE / gi_sqrt(ONE + tangent * tangent), sine = tangent * cosine;
                rotate(P + p, P + q, size, size, cosine, sine);
                rotate(P + p * size, P + q * size, size, 1, cosine, sine);
                rotate(S + p, S + q, size, size, cosine, sine);
                P[p * size + p] = first - tangent * off;
                P[q * size + q] = second + tangent * off;
                P[p * size + q] = P[q * size + p] = gi_where(large, ZERO, off);
            }
        }
    }
    FOR(i, size) eigenvalues[i] = P[i * size + i];
}

#endif
