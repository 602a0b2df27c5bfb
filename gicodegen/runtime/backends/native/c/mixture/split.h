/* Take a mixture through f or h, in as many pieces as that needs and the room allows. */

/* gicodegen/runtime/method/mixing.py makes these, for one quartet of children, for two, and so on. */
typedef struct {
    double share, offsets[4 * MOST_QUARTETS], weights[4 * MOST_QUARTETS];
} split_rule;

/* What is needed of a piece only within its row. */
typedef struct {
    component before;
    real log_likelihood, misfit;
    real densities; /* how many of the readings it was unsure of, so that its likelihood is a density of those */
} draft;

typedef struct {
    component whole; /* with a covariance */
    real origin, direction[STATES], tilt;
} parent;

typedef struct {
    const split_rule *rules;
    draft *drafts;
    parent *parents;
    int *chosen, *quartets;
    scalar *needs;
} split_room;

static HOT void predict_block(const task *t, const draft *d, mixture_piece *p, backward_step *back) {
    real row[ROW_SIZE];
    row_in_mode(t->row, d->before.mode, row);
    p->after = d->before;
    predict(t->model, row, NULL, &p->after.x, GI_DUAL ? NULL : back, t->s);
}

/* A piece that the readings contradict outright is merely ruled out. `seen` may be NULL. */
static HOT void update_block(const task *t, draft *d, mixture_piece *p, innovation *seen) {
    real row[ROW_SIZE];
    evidence e = no_evidence();
    row_in_mode(t->row, d->before.mode, row);
    p->after = d->before;
    update(t->model, row, t->y, 0, NULL, &p->after.x, &e, seen, t->s);
    real fault = t->s->fault;
    mask ruled_out = (fault == NUMBER(FAULT_CONTRADICTION)) | (fault == NUMBER(FAULT_NO_CHANCE));
    ruled_out = t->s->failed & (ruled_out | (fault == NUMBER(FAULT_OUTSIDE_SUPPORT)));
    d->log_likelihood = gi_where(ruled_out, NUMBER(-INFINITY), log_likelihood_of(&e));
    d->densities = gi_where(ruled_out | gi_not(d->before.weight > ZERO), NUMBER(INFINITY), e.readings);
    t->s->failed = t->s->failed & gi_not(ruled_out);
}

INLINE mask is_possible(const draft *d, real fewest) { return (d->before.weight > ZERO) & (d->densities == fewest); }

/* Give the pieces their weights after the readings, and return the logarithm of the readings' density. */
INLINE real weigh_pieces(const draft *drafts, stage *out, status *s) {
    real best = NUMBER(-INFINITY), fewest = NUMBER(INFINITY), total = ZERO;
    /* A piece that was sure of a reading, and right, outweighs any density. */
    for (int b = 0; b < BLOCKS(out->count); b++) fewest = smaller(fewest, drafts[b].densities);
    fewest = least_across(fewest);
    for (int b = 0; b < BLOCKS(out->count); b++) {
        best = gi_where(is_possible(drafts + b, fewest), larger(best, drafts[b].log_likelihood), best);
    }
    best = most_across(best);
    /* All are ruled out, and the status still says by which reading. */
    s->failed = s->failed | gi_not_finite(best);
    for (int b = 0; b < BLOCKS(out->count); b++) {
        real excess = gi_where(is_possible(drafts + b, fewest), drafts[b].log_likelihood - best, NUMBER(-INFINITY));
        real weight = drafts[b].before.weight * exp_or_zero(excess);
        out->pieces[b].after.weight = weight;
        total = total + weight;
    }
    total = sum_across(total);
    real inverse = ONE / total;
    for (int b = 0; b < BLOCKS(out->count); b++) {
        out->pieces[b].after.weight = out->pieces[b].after.weight * inverse;
    }
    return best + gi_log(total);
}

/* Hand out at most `room` quartets of children, each to the piece that then needs it most.
 * Returns how many pieces got any. */
INLINE int choose_parents(const stage *out, int room, scalar least_need, split_room *r) {
#define NEED_OF(i) (AT(out->pieces, i, after.weight) * AT(r->drafts, i, misfit))
    real most = ZERO;
    for (int b = 0; b < BLOCKS(out->count); b++) most = larger(most, out->pieces[b].after.weight * r->drafts[b].misfit);
    scalar highest = LANE(most_across(most), 0), bar = fmax(highest * LEAST_SHARE_OF_NEED, least_need);
    int count = 0, parents = 0;
    for (int i = 0; i < out->count && highest > bar; i++) {
        r->chosen[count] = i, r->quartets[count] = 0;
        count += (r->needs[count] = NEED_OF(i)) > bar;
    }
    for (; room > 0; room--) {
        int neediest = -1;
        scalar need = bar;
        for (int k = 0; k < count; k++) {
            if (r->needs[k] > need) need = r->needs[k] * (1 + TIE), neediest = k;
        }
        if (neediest < 0) break;
        /* Omega goes with the square of the variance. */
        scalar share = r->rules[r->quartets[neediest]++].share;
        r->needs[neediest] = r->quartets[neediest] < MOST_QUARTETS ? NEED_OF(r->chosen[neediest]) * share * share : 0;
    }
    for (int k = 0; k < count; k++) {
        r->chosen[parents] = r->chosen[k], r->quartets[parents] = r->quartets[k];
        parents += r->quartets[k] > 0;
    }
    return parents;
#undef NEED_OF
}

INLINE void find_parents(const task *t, int of_h, int count, split_room *r, const stage *out) {
    pad(r->chosen, count);
    for (int b = 0; b < BLOCKS(count); b++) {
        parent *p = r->parents + b;
        real after[STATES], change[STATES];
        GATHER(&p->whole, r->drafts, before, r->chosen + b * LANES);
        GATHER(&p->origin, out->pieces, origin, r->chosen + b * LANES);
        GATHER(after, out->pieces, after.x.mean, r->chosen + b * LANES);
        to_covariance(&p->whole.x);
        state_difference(after, p->whole.x.mean, change);
        real pull = find_direction(t, of_h, &p->whole, change, p->direction);
        /* Children have thinner tails than their parent, so they lean towards a reading that lies far out. */
        p->tilt = of_h ? NUMBER(TILT) * (pull - larger(-ONE, smaller(pull, ONE))) : ZERO;
    }
}

/* Put a parent's children in fresh blocks, and return how many blocks that took. */
INLINE int add_children(const parent *p, const split_rule *rule, int quartets, draft *drafts, mixture_piece *pieces) {
    component child = p->whole;
    real spent = gi_constant(1 - rule->share);
    FOR(i, STATES) FOR(j, STATES) {
        real *entry = child.x.spread + i * STATES + j;
        *entry = *entry - spent * (p->direction[i] * p->direction[j]);
    }
    to_spread(&child.x);
    for (int b = 0; b < BLOCKS(4 * quartets); b++) {
        real offset = ZERO, weight = ZERO;
        EVERY_LANE LANE(offset, lane) = rule->offsets[b * LANES + lane];
        EVERY_LANE LANE(weight, lane) = rule->weights[b * LANES + lane];
        if (RARELY(gi_any(gi_not(p->tilt == ZERO)))) {
            weight = weight * exp_or_zero(-p->tilt * (offset + NUMBER(0.5) * p->tilt) / spent);
        }
        child.weight = p->whole.weight * weight;
        FOR(i, STATES) child.x.mean[i] = p->whole.x.mean[i] + (offset + p->tilt) * p->direction[i];
        drafts[b].before = child;
        pieces[b].origin = p->origin;
    }
    return BLOCKS(4 * quartets);
}

/* Replace the chosen pieces by their children. Returns how many quartets they are. */
INLINE int split_chosen(int count, split_room *r, stage *out) {
    int blocks = BLOCKS(out->count), spent = 0;
    for (int k = 0; k < count; k++) {
        int b = r->chosen[k] / LANES, quartets = r->quartets[k];
        mask is_parent = numbers_in(b) == NUMBER(r->chosen[k]);
        r->drafts[b].before.weight = gi_where(is_parent, ZERO, r->drafts[b].before.weight);
        r->drafts[b].densities = gi_where(is_parent, NUMBER(INFINITY), r->drafts[b].densities);
        out->pieces[b].after.weight = gi_where(is_parent, ZERO, out->pieces[b].after.weight);
        parent p;
        REPEAT_WHOLE(&p, r->parents, k);
        blocks += add_children(&p, r->rules + quartets - 1, quartets, r->drafts + blocks, out->pieces + blocks);
        spent += quartets;
    }
    out->count = blocks * LANES;
    return spent;
}

/* The pieces so far have taken the step. Split those that need it, into at most `room` quartets in all.
 * `back` may be NULL. Returns the logarithm of the readings' density. */
INLINE real refine(const task *t, int of_h, int room, scalar least_need, split_room *r, stage *out,
                   backward_step *back) {
    for (int round = 0, judged = 0;; round++) {
        if (gi_any(t->s->failed)) return ZERO;
        real log_density = of_h ? weigh_pieces(r->drafts, out, t->s) : ZERO;
        if (!CURVED(of_h) || room == 0 || round == MOST_ROUNDS) return log_density;
        for (; judged < BLOCKS(out->count); judged++) {
            component c = r->drafts[judged].before;
            to_covariance(&c.x);
            r->drafts[judged].misfit = misfit_of(t, of_h, &c);
        }
        int count = choose_parents(out, (int)ceil(room * SHARE_OF_ROOM), least_need, r);
        if (count == 0) return log_density;
        find_parents(t, of_h, count, r, out);
        room -= split_chosen(count, r, out);
        for (int b = judged; b < BLOCKS(out->count); b++) {
            if (of_h) update_block(t, r->drafts + b, out->pieces + b, NULL);
            else predict_block(t, r->drafts + b, out->pieces + b, back ? back + b : NULL);
        }
    }
}
