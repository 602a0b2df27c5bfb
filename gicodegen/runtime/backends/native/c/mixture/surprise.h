/* What a row's readings are to the whole mixture, from what they are to each component. */

#if READINGS
INLINE int has_distribution(int sensor) {
    FOR(k, READINGS) if (all_readings[k].sensor == sensor) return 1;
    return 0;
}

#define JUDGED(seen, i) (has_distribution((seen).rows[i]) ? (seen).middle : (seen).values)[i]

/* The components' chances of a lower reading add up to the mixture's. */
INLINE real pool_scores(const mixture *m, const innovation *seen, int i) {
    real tails[TAILS] = {ZERO, ZERO, ZERO};
    for (int b = 0; b < BLOCKS(m->count); b++) {
        tails[BELOW] = tails[BELOW] + m->blocks[b].weight * normal_below(seen[b].values[i]);
        tails[ABOVE] = tails[ABOVE] + m->blocks[b].weight * normal_below(-seen[b].values[i]);
    }
    tails[BELOW] = sum_across(tails[BELOW]), tails[ABOVE] = sum_across(tails[ABOVE]);
    return score_of(tails, ZERO, ZERO);
}

INLINE void refuse_to_gate_unscored(const task *t) {
    for (const reading *r = all_readings; r < all_readings + READINGS; r++) {
        if (!r->located && !r->tails) fail_where(t->s, gi_is_number(t->y[r->sensor]), FAULT_CANNOT_GATE, r->sensor);
    }
}
#else
#define has_distribution(sensor) 0
#define JUDGED(seen, i) (seen).values[i]
#define pool_scores(m, seen, i) ZERO
#define refuse_to_gate_unscored(t) (void)(t)
#endif

/* A component that an earlier reading ruled out takes no later one. */
INLINE mask any_took(const mixture *m, const innovation *seen, int i) {
    mask took = NEVER;
    for (int b = 0; b < BLOCKS(m->count); b++) took = took | seen[b].present[i];
    return gi_any(took) ? ALWAYS : NEVER;
}

/* Whether the components, by their weights, put reading i further out than the gate allows one Gaussian.
 * The heaviest counts in full, so that a reading which suits one hump among many is let in. */
INLINE int is_beyond_gate(const mixture *m, const innovation *seen, int i, scalar gate) {
    real tails = ZERO, heaviest = ZERO;
    for (int b = 0; b < BLOCKS(m->count); b++) {
        real square = JUDGED(seen[b], i) * JUDGED(seen[b], i), variance = seen[b].covariance[i * (SENSORS + 1)];
        real tail = gi_where(square > ZERO, gi_erfc(gi_sqrt(NUMBER(0.5) * square / larger(variance, ZERO))), ONE);
        tails = tails + m->blocks[b].weight * tail;
        heaviest = larger(heaviest, m->blocks[b].weight);
    }
    return LANE(sum_across(tails), 0) < LANE(most_across(heaviest), 0) * erfc(sqrt(0.5 * gate));
}

#if !GI_DUAL
/* Set the mean of the innovations, and their variances or with `whole` their covariance, in every lane. */
INLINE void pool_innovations(const mixture *m, innovation *seen, int whole, innovation *all) {
    int blocks = BLOCKS(m->count), heaviest = 0;
    for (int k = 1; k < m->count; k++) {
        if (AT(m->blocks, k, weight) > AT(m->blocks, heaviest, weight) * (1 + TIE)) heaviest = k;
    }
    all->count = seen->count;
    for (int i = 0; i < all->count; i++) {
        scalar period = h_period[all->rows[i] = seen->rows[i]];
        all->present[i] = any_took(m, seen, i);
        if (has_distribution(all->rows[i])) {
            all->values[i] = pool_scores(m, seen, i);
            for (int j = 0; j <= i; j++) all->covariance[i * SENSORS + j] = j == i ? ONE : ZERO;
            for (int b = 0; b < blocks; b++) seen[b].values[i] = ZERO;
            continue;
        }
        real first = gi_constant(AT(seen, heaviest, values[i])), offset = ZERO;
        for (int b = 0; b < blocks; b++) {
            seen[b].values[i] = gi_wrap(seen[b].values[i] - first, period);
            offset = offset + m->blocks[b].weight * seen[b].values[i];
        }
        offset = sum_across(offset);
        all->values[i] = gi_wrap(first + offset, period);
        for (int b = 0; b < blocks; b++) seen[b].values[i] = seen[b].values[i] - offset;
        for (int j = whole ? 0 : i; j <= i; j++) {
            real sum = ZERO;
            for (int b = 0; b < blocks; b++) {
                real own = seen[b].covariance[i * SENSORS + j] + seen[b].values[i] * seen[b].values[j];
                sum = sum + m->blocks[b].weight * own;
            }
            all->covariance[i * SENSORS + j] = sum_across(sum);
        }
    }
}

static COLD real nis_of(const innovation *all) {
    real L[SENSORS * SENSORS], whitened[SENSORS], inverse[SENSORS], nis = ZERO;
    mask usable[SENSORS];
    for (int i = 0; i < all->count; i++) {
        usable[i] = all->present[i] & gi_not(all->rejected[i]);
        whitened[i] = all->values[i];
        for (int j = 0; j <= i; j++) L[i * SENSORS + j] = L[j * SENSORS + i] = all->covariance[i * SENSORS + j];
    }
    int count = SKIP_MISSING ? all->count : SENSORS;
    factor(L, count, SENSORS, usable, 0, inverse, NULL);
    solve_lower(L, count, SENSORS, whitened, 1);
    for (int i = 0; i < count; i++) nis = nis + whitened[i] * whitened[i] * inverse[i];
    return nis;
}

/* A mixture's innovations are white and have this variance, but may be far from Gaussian. So all of it that
 * the least noise leaves over counts as curved. */
INLINE void tally_innovations(const task *t, const innovation *all, const real *least_noise, tally *tallies) {
    static const real no_slopes[SENSORS * STATES];
    static const gaussian certain;
    real noise[SENSORS * SENSORS];
    clear_matrix(noise, SENSORS, SENSORS);
    for (int i = 0; i < all->count; i++) {
        int sensor = all->rows[i];
        relation r = {no_slopes, STATES, h_columns, noise, SENSORS, &sensor, 1};
        tally *own = tallies + sensor;
        real variance = noise[sensor * (SENSORS + 1)] = all->covariance[i * (SENSORS + 1)], count = own->count;
        mask used = all->present[i] & gi_not(all->rejected[i]);
        add_to_tally(own, r, 0, used, t->y[sensor], all->values[i], variance, noise, &certain, t->row[ROW_STEP]);
        real least = has_distribution(sensor) ? variance : smaller(variance, least_across(least_noise[sensor]));
        real curved = ONE - least / variance;
        own->curved = own->curved + gi_where(own->count > count, curved, ZERO);
        own->early = ZERO;
    }
}
#endif
