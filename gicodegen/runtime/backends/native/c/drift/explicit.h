/* Cash and Karp's Runge-Kutta step of order 5, with an error estimate of order 4. */

#if STATES <= 4
#define EACH_STAGE UNROLLED
#else
#define EACH_STAGE
#endif

/* `drift` is that at the step's start. Returns where Q was no covariance on the way. */
INLINE mask explicit_step(crossing *c, real offset, real h, const transition *from, const transition *drift,
                          transition *to, transition *error, status *s) {
    static const scalar node[6] = {0, 1. / 5, 3. / 10, 3. / 5, 1, 7. / 8};
    static const scalar coupling[6][5] = {
        {0},
        {1. / 5},
        {3. / 40, 9. / 40},
        {3. / 10, -9. / 10, 6. / 5},
        {-11. / 54, 5. / 2, -70. / 27, 35. / 27},
        {1631. / 55296, 175. / 512, 575. / 13824, 44275. / 110592, 253. / 4096}};
    static const scalar weight[6] = {37. / 378, 0, 250. / 621, 125. / 594, 0, 512. / 1771};
    static const scalar lower[6] = {2825. / 27648, 0, 18575. / 48384, 13525. / 55296, 277. / 14336, 1. / 4};

    transition rates[6];
    mask negative = NEVER;
    find_rates(drift, from, rates);
    EACH_STAGE for (int k = 1; k < 6; k++) {
        transition stage = *from, there;
        EACH_STAGE for (int j = 0; j < k; j++) add_scaled(&stage, h * gi_constant(coupling[k][j]), rates + j);
        mirror(stage.Omega, STATES, STATES);
        negative = negative | find_drift(c, offset + h * gi_constant(node[k]), &stage, &there, s);
        find_rates(&there, &stage, rates + k);
    }
    *to = *from;
    clear_transition(error);
    EACH_STAGE for (int k = 0; k < 6; k++) {
        if (weight[k] != 0) add_scaled(to, h * gi_constant(weight[k]), rates + k);
        if (lower[k] != 0) add_scaled(error, h * gi_constant(weight[k] - lower[k]), rates + k);
    }
    mirror(to->Omega, STATES, STATES);
    return negative;
}
