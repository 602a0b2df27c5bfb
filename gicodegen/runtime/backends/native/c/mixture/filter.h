/* A Gaussian-sum filter: in each row, split where one Gaussian fails, take the step, and merge again. */

#include "mixture/components.h"
#include "mixture/curvature.h"
#include "mixture/split.h"
#include "mixture/merge.h"
#include "mixture/modes.h"
#include "mixture/surprise.h"
#if !GI_DUAL
#include "mixture/pool.h"
#include "mixture/backward.h"
#endif
#include "mixture/room.h"

#define PACKED (2 + STATES + STATES * STATES) /* doubles in a component */

/* One series on its way. */
typedef struct {
    const job *work;
    const group *g;
    context model;
    markov modes;
    all_room room;
    status *s;
    real log_likelihood;
#if !GI_DUAL
    tally tallies[SENSORS];
    innovation seen;
#endif
} mixer;

/* From `most` packed components, of which those without weight come last. */
static COLD void unpack_mixture(const double *packed, int most, mixture *m) {
    for (m->count = 1; m->count < most && packed[m->count * PACKED] > 0;) m->count++;
    for (int b = 0; b < BLOCKS(m->count); b++) {
        real *to = (real *)(m->blocks + b);
        for (int k = 0; k < PACKED; k++) {
            to[k] = ZERO;
            EVERY_LANE LANE(to[k], lane) = packed[LESSER(b * LANES + lane, m->count - 1) * PACKED + k];
        }
        m->blocks[b].weight = gi_where(numbers_in(b) < NUMBER(m->count), m->blocks[b].weight, ZERO);
    }
}

static COLD void start_mixer(mixer *m, const job *work, const group *g, void *workspace, status *s) {
    mixture *now = &m->room.now;
    array start = work->given.values.start, prior = work->given.mixing.prior;
    m->work = work, m->g = g, m->s = s, m->log_likelihood = ZERO;
    lay_out_room(work, (char *)workspace, &m->room);
    load_context(work, g, &m->model, s);
    find_chain(&m->model, &m->modes, s);
    if (start.data) {
        unpack_mixture(block_of(start, g, 0), COMPONENTS, now);
        /* A series that failed has left nothing to go on from. */
        fail_where(s, gi_not_finite(now->blocks->mode), FAULT_DIVERGED, 0);
    } else if (prior.data) {
        unpack_mixture(block_of(prior, g, 0), COMPONENTS, now);
        for (int b = 0; b < BLOCKS(now->count); b++) to_spread(&now->blocks[b].x);
    } else {
        load_start(work, g, &m->model, &now->blocks->x, s);
        now->count = 1;
        now->blocks->weight = gi_where(numbers_in(0) == ZERO, ONE, ZERO);
        now->blocks->mode = NUMBER(NO_MODE);
    }
}

/* A fault of any component is the series' own, and every lane says so. */
static COLD void share_status(status *s) {
    int first = 0;
    for (int lane = LANES - 1; lane >= 0; lane--) {
        if (LANE(gi_where(s->failed, ONE, ZERO), lane)) first = lane;
    }
    s->failed = gi_any(s->failed) ? ALWAYS : NEVER;
    s->fault = gi_where(s->failed, gi_constant(LANE(s->fault, first)), ZERO);
    s->row = gi_where(s->failed, gi_constant(LANE(s->row, first)), ZERO);
    s->output = gi_where(s->failed, gi_constant(LANE(s->output, first)), ZERO);
    real imprecise = least_across(gi_where(s->imprecise_row < ZERO, NUMBER(INFINITY), s->imprecise_row));
    s->imprecise_row = gi_where(gi_not_finite(imprecise), -ONE, imprecise);
}

/* The entries of a row's schedule. */
enum { SCHEDULED_STEP, SCHEDULED_MOVE, SCHEDULED_SWITCH, SCHEDULE_SIZE };

INLINE const double *schedule_of(const mixer *m, ptrdiff_t r) {
    array schedule = m->work->given.mixing.schedule;
    return schedule.data ? block_of(schedule, m->g, 0) + r * SCHEDULE_SIZE : NULL;
}

static HOT void move_mixture(mixer *m, ptrdiff_t r, passage *p, int keeps) {
    const job *work = m->work;
    const double *schedule = schedule_of(m, r);
    split_room *split = &m->room.split;
    backward_step *back = keeps ? p->back : NULL;
    real row[ROW_SIZE];
    task t = {&m->model, row, NULL, m->s};
    p->moves = schedule ? schedule[SCHEDULED_MOVE] > 0 : r > 0 || work->given.predict_first;
    int switches = schedule ? schedule[SCHEDULED_SWITCH] > 0 : p->moves;
    branch(&m->room.now, &m->modes, switches, m->room.index, split->drafts, &p->moved);
    load_row(work, m->g, r, r, row);
    if (schedule) row[ROW_STEP] = NUMBER(schedule[SCHEDULED_STEP] - 1);
    for (int b = 0; b < BLOCKS(p->moved.count); b++) {
        if (p->moves) predict_block(&t, split->drafts + b, p->moved.pieces + b, back ? back + b : NULL);
        else p->moved.pieces[b].after = split->drafts[b].before;
    }
    if (p->moves) refine(&t, 0, ALLOWED(f_quartets), ALLOWED(least_need), split, &p->moved, back);
    if (gi_any(m->s->failed)) return;
    merge(&p->moved, ALLOWED(predicted), ALLOWED(f_tolerance), ALLOWED(negligible), &m->room.merge);
}

/* Update the unsplit components, and again without the readings that the gate then rejects. */
INLINE void first_look(mixer *m, const task *t, real *y, passage *p) {
    const mixture *predicted = &p->moved.merged;
    innovation *seen = m->room.seen;
    mask rejected[SENSORS], any_rejected = NEVER;
    scalar gate = m->work->given.gate;
    if (gate > 0) refuse_to_gate_unscored(t);
    status before = *t->s;
    real least_noise[SENSORS];
    fill(least_noise, SENSORS, NUMBER(INFINITY));
    take_whole(predicted, m->room.split.drafts, &p->seen);
    for (int b = 0; b < BLOCKS(predicted->count); b++) {
        update_block(t, m->room.split.drafts + b, p->seen.pieces + b, seen + b);
        FOR(i, seen->count ? SENSORS : 0) least_noise[i] = smaller(least_noise[i], m->model.R[i * (SENSORS + 1)]);
    }
    for (int i = 0; i < seen->count; i++) {
        int is_judged = gate > 0 && gi_any(any_took(predicted, seen, i));
        rejected[i] = is_judged && is_beyond_gate(predicted, seen, i, gate) ? ALWAYS : NEVER;
        any_rejected = any_rejected | rejected[i];
    }
#if !GI_DUAL
    int wants_nis = m->work->innovations.nis.data != NULL;
    for (int i = 0; i < seen->count; i++) m->seen.rejected[i] = rejected[i];
    pool_innovations(predicted, seen, wants_nis, &m->seen);
    if (wants_nis && seen->count) m->seen.nis = nis_of(&m->seen);
    tally_innovations(t, &m->seen, least_noise, m->tallies);
#endif
    if (!RARELY(gi_any(any_rejected))) return;
    *t->s = before;
    for (int i = 0; i < seen->count; i++) y[seen->rows[i]] = gi_where(rejected[i], NUMBER(NAN), y[seen->rows[i]]);
    for (int b = 0; b < BLOCKS(predicted->count); b++) {
        update_block(t, m->room.split.drafts + b, p->seen.pieces + b, NULL);
    }
}

static HOT void update_mixture(mixer *m, ptrdiff_t r, passage *p) {
    const job *work = m->work;
    const double *schedule = schedule_of(m, r);
    real row[ROW_SIZE], y[SENSORS];
    task t = {&m->model, row, y, m->s};
    mask any_present = NEVER;
    load_row(work, m->g, r, r + 1, row);
    if (schedule) row[ROW_STEP] = NUMBER(schedule[SCHEDULED_STEP]);
    load(y, work->given.y, m->g, r, SENSORS);
    first_look(m, &t, y, p);
    FOR(i, SENSORS) any_present = any_present | gi_is_number(y[i]);
    if (gi_any(any_present)) {
        real found = refine(&t, 1, ALLOWED(h_quartets), ALLOWED(least_need), &m->room.split, &p->seen, NULL);
        m->log_likelihood = m->log_likelihood + found;
    }
    if (!gi_any(m->s->failed)) merge(&p->seen, COMPONENTS, ALLOWED(h_tolerance), ALLOWED(negligible), &m->room.merge);
}

INLINE void copy_mixture(mixture *to, const mixture *from) {
    to->count = from->count;
    for (int b = 0; b < BLOCKS(from->count); b++) to->blocks[b] = from->blocks[b];
}

/* Take row r, and if it `keeps` them leave the steps back in p. Returns 0 if it gave up. */
INLINE int filter_row(mixer *m, ptrdiff_t r, passage *p, int keeps) {
    m->s->now = r;
    /* A row takes as long as many plain ones. */
    m->s->watch.countdown -= (int)m->work->given.mixing.components;
    if (gi_any(m->s->failed) || INTERRUPTED(m->s)) return 0;
    move_mixture(m, r, p, keeps);
    if (!gi_any(m->s->failed)) update_mixture(m, r, p);
    if (gi_any(m->s->failed)) return 0;
    copy_mixture(&m->room.now, &p->seen.merged);
    return 1;
}
