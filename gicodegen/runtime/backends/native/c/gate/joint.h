/* One verdict for all the readings of a sensor. vectorised/gate.py is its twin. Part of recursion/steps.h. */

/* The chance that a chi-square with this many degrees of freedom is larger than `squares`. */
INLINE real chi_square_tail(real squares, real freedom) {
    real half = NUMBER(0.5) * squares, root = gi_root(half), decay = gi_exp(ZERO - half);
    real tails[2] = {ZERO, gi_erfc(root)}, terms[2] = {decay, NUMBER(1.1283791670955126) * root * decay};
    real tail = tails[1];
    for (int k = 2; k <= LARGEST_GROUP; k++) {
        tails[k % 2] = tails[k % 2] + terms[k % 2];
        terms[k % 2] = terms[k % 2] * squares / NUMBER(k);
        tail = gi_where(freedom == NUMBER(k), tails[k % 2], tail);
    }
    return tail;
}

/* `gate` is a quantile for one degree of freedom. Where a sensor's readings are together as unlikely as that,
 * none of them is `usable`. Otherwise all are, unless one that was known beforehand has failed by itself. */
INLINE void gate_jointly(relation r, const joint *both, const real *residual, const mask *present,
                         const mask *informative, scalar gate, mask *usable) {
    for (int group = 0; group < GROUPS; group++) {
        real S[LARGEST_GROUP * LARGEST_GROUP], whitened[LARGEST_GROUP], inverse[LARGEST_GROUP];
        real slack[LARGEST_GROUP], squares = ZERO, freedom = ZERO;
        mask counts[LARGEST_GROUP], outside = NEVER;
        int members[LARGEST_GROUP], size = 0;
        FOR(i, r.count) if (first_of_sensor[r.rows[i]] == first_of_group[group]) members[size++] = i;
        if (size == 0) continue;
        for (int a = 0; a < LARGEST_GROUP; a++) {
            int i = members[a < size ? a : 0];
            counts[a] = a < size ? present[i] & informative[i] : NEVER;
            whitened[a] = residual[i];
            outside = outside | (present[i] & gi_not(informative[i] | usable[i]));
            for (int b = 0; b <= a; b++) {
                S[a * LARGEST_GROUP + b] = a < size ? covariance_between(r, both, i, members[b]) : ZERO;
            }
            slack[a] = NUMBER(-CLEARLY_NEGATIVE) * gi_root(S[a * LARGEST_GROUP + a]);
        }
        mirror(S, LARGEST_GROUP, LARGEST_GROUP);
        factor(S, LARGEST_GROUP, LARGEST_GROUP, counts, 0, inverse, NULL);
        solve_lower(S, LARGEST_GROUP, LARGEST_GROUP, whitened, 1);
        FOR(a, LARGEST_GROUP) {
            squares = squares + gi_where(inverse[a] > ZERO, whitened[a] * whitened[a] * inverse[a], ZERO);
            freedom = freedom + gi_where(inverse[a] > ZERO, ONE, ZERO);
            /* One that the others determine must agree with them. */
            outside = outside | (counts[a] & (inverse[a] == ZERO) & (gi_fabs(whitened[a]) > slack[a]));
        }
        mask far = squares > gi_constant(gate);
        if (RARELY(gi_any(far))) {
            real least = gi_erfc(gi_sqrt(NUMBER(0.5) * gi_constant(gate)));
            outside = outside | (far & gi_not(chi_square_tail(squares, freedom) > least));
        }
        for (int a = 0; a < size; a++) usable[members[a]] = present[members[a]] & gi_not(outside);
    }
}
