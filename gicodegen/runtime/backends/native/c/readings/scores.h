/* A reading's normal score: the standard normal deviate that has the same chance of a lower value. */

/* The chances of a lower reading and of a higher, and whether this one has a chance of its own. */
enum { BELOW, ABOVE, IS_ATOM, TAILS };

INLINE real normal_below(real z) { return NUMBER(0.5) * gi_erfc(NUMBER(-0.7071067811865476) * z); }

/* Averaged over the prior of this latent and the later ones. They change fastest where `found` lies. */
static void find_tails(latents *l, const tilted *found, int level, real *tails) {
    if (ANY_LOCATED && l->of->located && level + 1 == l->of->latents) {
        located_tails(l, tails);
        return;
    }
    if (!ANY_IN_PANELS || level == l->of->latents) {
        real u[DEPTH];
        latents_at(l, u);
        l->of->tails(l->c, l->t, u, tails);
        return;
    }
    real middle = found->mean[level], reach = NUMBER(3) * gi_root(found->covariance[level * (DEPTH + 1)]);
    real edges[5] = {lesser(middle - reach, NUMBER(-4)), middle - reach, middle, middle + reach,
                     greater(middle + reach, NUMBER(4))};
    tails[BELOW] = tails[ABOVE] = tails[IS_ATOM] = ZERO;
    for (int panel = 0; panel < 4; panel++) {
        real from = edges[panel], to = edges[panel + 1], total = ZERO, below = ZERO, above = ZERO;
        real side = gi_where(from > ZERO, -ONE, ONE), nearest = greater(from, lesser(to, ZERO));
        real mass = gi_fabs(normal_below(side * (panel == 3 ? NUMBER(INFINITY) : to)) -
                            normal_below(side * (panel == 0 ? NUMBER(-INFINITY) : from)));
        for (int k = 0; k < TAIL_NODES; k++) {
            real z = from + (to - from) * gi_constant(tail_nodes[k]), given[TAILS];
            real weight = gi_constant(tail_weights[k]) * gi_exp(NUMBER(0.5) * greater(nearest * nearest - z * z, NUMBER(-100)));
            l->z[level] = z;
            find_tails(l, found, level + 1, given);
            total = total + weight, tails[IS_ATOM] = given[IS_ATOM];
            below = below + weight * gi_where(given[BELOW] > ZERO, given[BELOW], ZERO);
            above = above + weight * gi_where(given[ABOVE] > ZERO, given[ABOVE], ZERO);
        }
        tails[BELOW] = tails[BELOW] + mass * below / total, tails[ABOVE] = tails[ABOVE] + mass * above / total;
    }
}

/* `share` of the reading's own chance counts as lower. To three decimals: Abramowitz and Stegun, 26.2.23. */
INLINE real score_of(const real *tails, real own, real share) {
    real below = tails[BELOW] + share * own, above = tails[ABOVE] + (ONE - share) * own;
    real least = greater(NUMBER(1 / SQUARE_SAFE), lesser(below, above) / (below + above));
    real t = gi_sqrt(NUMBER(-2) * gi_log(least));
    real z = t - (NUMBER(2.515517) + t * (NUMBER(0.802853) + t * NUMBER(0.010328))) /
                     (ONE + t * (NUMBER(1.432788) + t * (NUMBER(0.189269) + t * NUMBER(0.001308))));
    return gi_where(below < above, -z, z);
}

/* A number between 0 and 1 that looks random, and is the same in every run. */
INLINE real scatter_of(real step, int sensor) {
    real prime = NUMBER(67108859), k = step * NUMBER(7919) + NUMBER(104729. * sensor + 31415926);
    for (int round = 0; round < 4; round++) {
        k = k - prime * gi_floor(k / prime);
        if (round < 3) k = k * k + NUMBER(12345);
    }
    return (k + NUMBER(0.5)) / prime;
}
