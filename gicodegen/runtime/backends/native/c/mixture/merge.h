/* Merge pieces two at a time, always the pair that loses least by Runnalls' bound on the divergence. */

typedef struct {
    component c;
    real log_volume;
    real birth;          /* Orders the clusters. Infinite once it has gone into another. */
    real least, partner; /* among the older ones. Once that has changed, `least` is only a lower bound. */
} cluster;

typedef struct {
    cluster *clusters;
    real *costs; /* a row for each cluster, against those older than it */
    int *members, *into;
    int blocks;
    real scale[STATES], floor[STATES];
} merge_room;

INLINE void merge_pair(const component *a, const component *b, real share, gaussian *x) {
    real gap[STATES], both = share * (ONE - share);
    state_difference(b->x.mean, a->x.mean, gap);
    FOR(i, STATES) {
        x->mean[i] = a->x.mean[i] + share * gap[i];
        FOR(j, i + 1) {
            real own = a->x.spread[i * STATES + j], other = b->x.spread[i * STATES + j];
            real entry = own + share * (other - own) + both * gap[i] * gap[j];
            x->spread[i * STATES + j] = x->spread[j * STATES + i] = entry;
        }
    }
}

/* The logarithm of the determinant, in units that keep it in range. It overwrites P. */
INLINE real log_volume_of(const merge_room *r, real *P) {
    real volume = ONE, logarithm = ZERO;
    FOR(j, STATES) {
        real pivot = larger(P[j * STATES + j], ZERO) + r->floor[j], inverse = ONE / pivot;
        volume = volume * (pivot * r->scale[j]);
        if (j % 16 == 15) logarithm = logarithm + gi_log(volume), volume = ONE;
        FROM(i, j + 1, STATES) {
            real multiplier = P[i * STATES + j] * inverse;
            FROM(k, j + 1, i + 1) P[i * STATES + k] = P[i * STATES + k] - multiplier * P[k * STATES + j];
        }
    }
    return logarithm + gi_log(volume);
}

INLINE void choose_units(merge_room *r, int count) {
    real first[STATES];
    REPEAT(first, r->clusters, c.x.mean, 0);
    FOR(i, STATES) {
        real within = ZERO, between = ZERO;
        for (int b = 0; b < r->blocks; b++) {
            const component *c = &r->clusters[b].c;
            real weight = gi_where(numbers_in(b) < NUMBER(count), c->weight, ZERO), gap = c->x.mean[i] - first[i];
            within = within + weight * c->x.spread[i * STATES + i];
            between = between + weight * (gap * gap + NUMBER(FEW_DIGITS_LEFT) * first[i] * first[i]);
        }
        real unit = sum_across(within + NUMBER(VARIANCE_FLOOR) * between);
        unit = gi_where(unit > NUMBER(1 / SQUARE_SAFE / SQUARE_SAFE), unit, ONE);
        r->scale[i] = ONE / unit;
        r->floor[i] = NUMBER(VARIANCE_FLOOR) * unit;
    }
}

/* Set cluster i's least cost and its partner from the first `blocks` of its row. */
INLINE void find_partner(merge_room *r, int i, int blocks) {
    real birth = gi_constant(AT(r->clusters, i, birth)), least = NUMBER(INFINITY), partner = ZERO;
    for (int b = 0; b < blocks; b++) {
        real cost = r->costs[i * r->blocks + b];
        mask better = (r->clusters[b].birth < birth) & (cost < least);
        least = gi_where(better, cost, least);
        partner = gi_where(better, numbers_in(b), partner);
    }
    real lowest = least_across(least);
    partner = least_across(gi_where(least == lowest, partner, NUMBER(INFINITY)));
    cluster *home = r->clusters + i / LANES;
    mask own = numbers_in(i / LANES) == NUMBER(i);
    home->least = gi_where(own, lowest, home->least);
    home->partner = gi_where(own, partner, home->partner);
}

INLINE void price_row(merge_room *r, int i, const cluster *own, int blocks) {
    for (int b = 0; b < blocks; b++) {
        const cluster *other = r->clusters + b;
        mask counts = (other->birth < own->birth) & (other->c.mode == own->c.mode);
        r->costs[i * r->blocks + b] = NUMBER(INFINITY);
        if (!gi_any(counts)) continue;
        gaussian both;
        real a = own->c.weight, w = other->c.weight, order = own->birth + NUMBER(OLDER_SHARE) * other->birth;
        merge_pair(&own->c, &other->c, w / (a + w), &both);
        real volume = log_volume_of(r, both.spread);
        real cost = a * (volume - own->log_volume) + w * (volume - other->log_volume);
        cost = (gi_fabs(cost) + NUMBER(LEAST_COST) * (a + w)) * (ONE + NUMBER(TIE) * order);
        cost = gi_where(cost < NUMBER(DBL_MAX), cost, NUMBER(DBL_MAX));
        r->costs[i * r->blocks + b] = gi_where(counts, cost, NUMBER(INFINITY));
    }
}

/* The cluster whose cost is least of all, which it sets. */
INLINE int cheapest(const merge_room *r, scalar *cost) {
    real least = NUMBER(INFINITY), which = ZERO;
    for (int b = 0; b < r->blocks; b++) {
        mask better = r->clusters[b].least < least;
        least = gi_where(better, r->clusters[b].least, least);
        which = gi_where(better, numbers_in(b), which);
    }
    real lowest = least_across(least);
    *cost = LANE(lowest, 0);
    return (int)LANE(least_across(gi_where(least == lowest, which, NUMBER(INFINITY))), 0);
}

/* Cluster j goes into cluster i, which is then born again. */
INLINE void join(merge_room *r, int i, int j, int birth) {
    cluster a, b, both;
    REPEAT_WHOLE(&a, r->clusters, i);
    REPEAT_WHOLE(&b, r->clusters, j);
    both.c.weight = a.c.weight + b.c.weight;
    both.c.mode = a.c.mode;
    merge_pair(&a.c, &b.c, b.c.weight / both.c.weight, &both.c.x);
    wrap_angles(both.c.x.mean);
    gaussian work = both.c.x;
    both.log_volume = log_volume_of(r, work.spread);
    both.birth = NUMBER(birth);
    both.least = both.partner = ZERO;

    cluster *gone = r->clusters + j / LANES;
    mask is_j = numbers_in(j / LANES) == NUMBER(j), is_i = numbers_in(i / LANES) == NUMBER(i);
    gone->birth = gi_where(is_j, NUMBER(INFINITY), gone->birth);
    gone->least = gi_where(is_j, NUMBER(INFINITY), gone->least);
    real *to = (real *)(r->clusters + i / LANES);
    FOR(k, REALS_IN(cluster)) to[k] = gi_where(is_i, ((const real *)&both)[k], to[k]);
    r->into[j] = i;
    price_row(r, i, &both, r->blocks);
    find_partner(r, i, r->blocks);
}

INLINE void merge_clusters(merge_room *r, int count, int most, scalar tolerance) {
    for (int b = 0; b < r->blocks; b++) to_covariance(&r->clusters[b].c.x);
    choose_units(r, count);
    for (int b = 0; b < r->blocks; b++) {
        cluster *c = r->clusters + b;
        gaussian work = c->c.x;
        c->log_volume = log_volume_of(r, work.spread);
        c->birth = gi_where(numbers_in(b) < NUMBER(count), numbers_in(b), NUMBER(INFINITY));
        c->least = NUMBER(INFINITY);
        c->partner = ZERO;
    }
    for (int i = 1; i < count; i++) {
        cluster own;
        REPEAT_WHOLE(&own, r->clusters, i);
        price_row(r, i, &own, BLOCKS(i));
    }
    for (int i = 1; i < count; i++) find_partner(r, i, BLOCKS(i));
    for (int left = count; left > 1;) {
        scalar cost;
        int i = cheapest(r, &cost);
        if (!(cost < (left > most ? INFINITY : tolerance))) break;
        int j = (int)AT(r->clusters, i, partner);
        scalar birth = AT(r->clusters, i, birth);
        if (AT(r->clusters, j, birth) < birth) join(r, i, j, 2 * count - left--);
        else find_partner(r, i, birth < count ? BLOCKS(i) : r->blocks);
    }
}

/* List the pieces that take part, and return how many they are. Each mode keeps its best. */
INLINE int list_members(const stage *out, int most, scalar negligible, int *members) {
    int count = 0, kept = 0;
    scalar heaviest[MODES] = {0};
    for (int i = 0; i < out->count; i++) {
        scalar weight = AT(out->pieces, i, after.weight);
        int mode = MODES > 1 ? (int)AT(out->pieces, i, after.mode) : 0;
        members[count] = i;
        count += weight > LEAST_WEIGHT;
        if (weight > heaviest[mode]) heaviest[mode] = weight;
    }
    if (count <= most) return count;
    for (int k = 0; k < count; k++) {
        int i = members[k];
        int mode = MODES > 1 ? (int)AT(out->pieces, i, after.mode) : 0;
        members[kept] = i;
        kept += AT(out->pieces, i, after.weight) > negligible * heaviest[mode];
    }
    return kept;
}

/* A piece that was merged with none gets its own factor back, which has more digits than a covariance. */
INLINE void restore_factors(const stage *out, const merge_room *r, int count, const int *survivors, gaussian *x) {
    int index[LANES];
    real birth;
    gaussian own;
    EVERY_LANE index[lane] = r->members[survivors[lane]];
    GATHER(&own, out->pieces, after.x, index);
    GATHER(&birth, r->clusters, birth, survivors);
    to_spread(x);
    take_gaussian(birth < NUMBER(count), x, &own);
}

/* Set `out->merged`, at most `most` components whose weights sum to one, and each piece's group.
 * A merge that costs less than `tolerance` is made even where there is room. */
static HOT void merge(stage *out, int most, scalar tolerance, scalar negligible, merge_room *r) {
    int count = list_members(out, most, negligible, r->members), groups = 0;
    pad(r->members, count);
    r->blocks = BLOCKS(count);
    for (int b = 0; b < r->blocks; b++) GATHER(&r->clusters[b].c, out->pieces, after, r->members + b * LANES);
    for (int i = 0; i < count; i++) r->into[i] = i;
    int merges = count > most || (count > 1 && tolerance > 0);
    if (merges) merge_clusters(r, count, most, tolerance);

    int *survivors = r->into + count, *numbers = survivors + count + LANES;
    for (int i = 0; i < count; i++) {
        survivors[groups] = i, numbers[i] = groups;
        groups += r->into[i] == i;
    }
    for (int b = 0; b < BLOCKS(out->count); b++) out->pieces[b].group = -ONE;
    for (int i = 0; i < count && !GI_DUAL; i++) {
        int root = i;
        while (r->into[root] != root) root = r->into[root];
        AT(out->pieces, r->members[i], group) = numbers[root];
    }
    pad(survivors, groups);
    component *merged = out->merged.blocks;
    real total = ZERO;
    for (int b = 0; b < BLOCKS(groups); b++) {
        GATHER(merged + b, r->clusters, c, survivors + b * LANES);
        if (GI_SQUARE_ROOT && merges) restore_factors(out, r, count, survivors + b * LANES, &merged[b].x);
        merged[b].weight = gi_where(numbers_in(b) < NUMBER(groups), merged[b].weight, ZERO);
        total = total + merged[b].weight;
    }
    real inverse = ONE / sum_across(total);
    for (int b = 0; b < BLOCKS(groups); b++) merged[b].weight = merged[b].weight * inverse;
    out->merged.count = groups;
}
