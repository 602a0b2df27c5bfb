/* An update that linearises h about its own result, again and again. vectorised/iterated_update.py is its twin. */

#define SETTLED 1e-4 /* in standard deviations */
#define SMALLEST_STEP (1. / 16)

/* How far each mean and each deviation of `to` lies from those of `from`, in standard deviations. */
INLINE void moves_between(const anchor *from, const anchor *to, real *moves) {
    state_difference(to->mean, from->mean, moves);
    FOR(i, STATES) {
        real before = gi_root(from->P[i * (STATES + 1)]), after = gi_root(to->P[i * (STATES + 1)]);
        real scale = gi_maximum(before, after) + NUMBER(NEGLIGIBLE / SETTLED) * gi_fabs(to->mean[i]);
        real inverse = gi_where(scale > ZERO, ONE / scale, ZERO);
        moves[i] = moves[i] * inverse;
        moves[STATES + i] = (after - before) * inverse;
    }
}

/* Where `chosen`, set `about` a share `step` of the way from `from` to `to`. */
INLINE void move_anchor(anchor *about, mask chosen, const anchor *from, const anchor *to, real step) {
    real change[STATES], mean[STATES];
    state_difference(to->mean, from->mean, change);
    FOR(i, STATES) mean[i] = from->mean[i] + step * change[i];
#if ROTATIONS
    references kept = references_in(from->mean);
    FOR(k, ROTATIONS) FROM(i, first_axes[k], first_axes[k] + 3) mean[i] = step * change[i];
    fold(&kept, mean);
#endif
    FOR(i, STATES) about->mean[i] = gi_where(chosen, mean[i], about->mean[i]);
    FOR(k, STATES * STATES) {
        about->P[k] = gi_where(chosen, from->P[k] + step * (to->P[k] - from->P[k]), about->P[k]);
    }
}

/* Every pass starts from the predicted x, so the readings count once. A lane that has settled keeps its anchor,
 * and so its result, while the others go on. */
INLINE void iterated_update(context *model, const real *row, const real *y, scalar gate, ptrdiff_t passes,
                            gaussian *x, evidence *e, innovation *report, status *s) {
    const gaussian predicted = *x;
    const evidence earlier = *e;
    const status sound = *s;
    anchor about, found, proven; /* the last anchor whose pass did not fail */
    real step = ONE, moves[2 * STATES], last_moves[2 * STATES];
    mask active = gi_not(s->failed);
    copy(about.mean, x->mean, STATES);
    covariance_of(x->spread, about.P);
    proven = about;
    fill(last_moves, 2 * STATES, ZERO);
    for (ptrdiff_t pass = 1;; pass++) {
        update(model, row, y, gate, &about, x, e, report, s);
        mask failed = active & s->failed & (pass > 1 ? ALWAYS : NEVER), far = NEVER;
        copy(found.mean, x->mean, STATES);
        covariance_of(x->spread, found.P);
        moves_between(&about, &found, moves);
        FOR(i, 2 * STATES) far = far | (gi_fabs(moves[i]) > NUMBER(SETTLED));
        active = active & far & gi_not(s->failed) & (pass < passes ? ALWAYS : NEVER);
        if (!gi_any(active | failed)) return;

        real undone = dot(moves, last_moves, 2 * STATES), last = dot(last_moves, last_moves, 2 * STATES);
        step = gi_where(undone < NUMBER(-0.5) * last, gi_maximum(NUMBER(0.5) * step, NUMBER(SMALLEST_STEP)), step);
        copy(last_moves, moves, 2 * STATES);
        move_anchor(&about, failed, &proven, &proven, ZERO);
        move_anchor(&proven, active, &about, &about, ZERO);
        move_anchor(&about, active, &proven, &found, step);
        *x = predicted, *e = earlier, *s = sound;
    }
}
