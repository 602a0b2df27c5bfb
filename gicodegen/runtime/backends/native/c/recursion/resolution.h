/* Whether a float is too coarse for the state itself, as for a latitude in degrees. Part of recursion/steps.h. */

/* About the gap between x and the next float, squared. */
INLINE real squared_spacing(real x) { return (ROUNDING * x) * (ROUNDING * x); }

/* The spacing of a state passes a tenth of its deviation. */
INLINE int is_coarser_than_spread(const gaussian *x) {
    real P[STATES * STATES];
    covariance_of(x->spread, P);
    FOR(i, STATES) {
        real variance = P[i * STATES + i];
        if (variance > ZERO && variance < NUMBER(100) * squared_spacing(x->mean[i])) return 1;
    }
    return 0;
}

/* Rounding moves a state as much as the others and the noise do, so the filter will blame them for it. */
INLINE int is_coarser_than_step(relation r, const gaussian *x) {
    real P[STATES * STATES];
    covariance_of(x->spread, P);
    FOR(i, STATES) {
        real driven = ZERO;
        FOR(k, STATES) {
            real slope = k == i ? ZERO : r.A[i * r.stride + k];
            driven = driven + slope * slope * P[k * STATES + k];
        }
        real moved = driven + noise_between(r, i, i);
        if (driven > ZERO && moved < NUMBER(4) * squared_spacing(x->mean[i])) return 1;
    }
    return 0;
}
