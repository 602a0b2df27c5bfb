/* The forward and backward passes of a mixture. Part of jobs/run.h. */

#include "jobs/innovations.h"
#include "mixture/filter.h"

INLINE size_t checkpoint_bytes(const job *work) { return COMPONENTS * PACKED * sizeof(double); }

size_t gi_step_bytes(const team *all) { return ((const job *)all->job)->smooth ? passage_bytes(all->job) : 0; }
size_t gi_state_bytes(const team *all) { return checkpoint_bytes(all->job); }

/* The spare places repeat the last component, with no weight. */
static COLD void pack_mixture(const component *blocks, int count, int places, double *packed) {
    for (int i = 0; i < places; i++) {
        unsigned from = LESSER(i, count - 1);
        const real *block = (const real *)(blocks + from / LANES);
        for (int k = 0; k < PACKED; k++) packed[i * PACKED + k] = LANE(block[k], from % LANES);
        if (i >= count) packed[i * PACKED] = 0;
    }
}

INLINE double *row_of(const mixer *m, array a, ptrdiff_t r, int size) { return block_of(a, m->g, 0) + r * size; }

/* `blocks` hold covariances. */
static HOT void store_estimate(mixer *m, ptrdiff_t r, const component *blocks, int count) {
    const job *work = m->work;
    pooled all;
    pool(blocks, count, NULL, &all, 1);
    FOR(i, STATES) row_of(m, work->track.means, r, STATES)[i] = all.reference[i];
    if (work->track.covariances.data) {
        __builtin_memcpy(row_of(m, work->track.covariances, r, STATES * STATES), all.P, sizeof all.P);
    }
    if (work->track.variances.data) {
        FOR(i, STATES) row_of(m, work->track.variances, r, STATES)[i] = all.P[i * (STATES + 1)];
    }
    if (work->mixtures.data) {
        pack_mixture(blocks, count, COMPONENTS, row_of(m, work->mixtures, r, COMPONENTS * PACKED));
    }
    if (!work->mode_probabilities.data) return;
    double *chances = row_of(m, work->mode_probabilities, r, MODES);
    for (int mode = 0; mode < MODES; mode++) chances[mode] = 0;
    for (int i = 0; i < count; i++) {
        if (AT(blocks, i, weight) > 0) chances[(int)AT(blocks, i, mode)] += AT(blocks, i, weight) / all.weight;
    }
}

/* The mixture as it stands, with covariances, in the room of the backward pass. */
INLINE const component *with_covariances(mixer *m) {
    component *blocks = m->room.backward.merged;
    for (int b = 0; b < BLOCKS(m->room.now.count); b++) {
        blocks[b] = m->room.now.blocks[b];
        to_covariance(&blocks[b].x);
    }
    return blocks;
}

/* For each piece that moved: the mode that it came from, itself, and its step back. `before` is the mixture
 * that the row started from, packed. Python has filled the array with zeros. */
static COLD void store_pieces(const mixer *m, ptrdiff_t r, const passage *p, const double *before) {
    const job *work = m->work;
    int size = 1 + PACKED + REALS_IN(backward_step);
    double *to = row_of(m, work->pieces, r, (COMPONENTS * MODES + 4 * ALLOWED(f_quartets)) * size);
    for (int i = 0; i < p->moved.count && p->moves; i++) {
        if (!(AT(p->moved.pieces, i, after.weight) > 0)) continue;
        const real *after = (const real *)&p->moved.pieces[i / LANES].after;
        const real *back = (const real *)(p->back + i / LANES);
        *to++ = before[(int)AT(p->moved.pieces, i, origin) * PACKED + 1];
        for (int k = 0; k < PACKED; k++) *to++ = LANE(after[k], i % LANES);
        for (int k = 0; k < REALS_IN(backward_step); k++) *to++ = LANE(back[k], i % LANES);
    }
}

INLINE void pack_now(const mixer *m, double *packed) {
    pack_mixture(m->room.now.blocks, m->room.now.count, (int)m->work->given.mixing.components, packed);
}

/* Filter rows [first, stop), leaving their passages on `tape` unless it is NULL. Returns 0 if it gave up. */
static HOT int forward(mixer *m, ptrdiff_t first, ptrdiff_t stop, char *tape) {
    const job *work = m->work;
    passage *p = new_passage(work, m->room.spare_passage);
    double *before = (double *)m->room.backward.pools;
    for (ptrdiff_t r = first; r < stop; r++) {
        if (tape) p = new_passage(work, tape + (r - first) * passage_bytes(work));
        if (tape && work->pieces.data) pack_now(m, before);
        if (!filter_row(m, r, p, tape != NULL)) return 0;
        if (tape && work->pieces.data) store_pieces(m, r, p, before);
        if (work->innovations.values.data || work->rejected.data) store_innovation(work, m->g, r, &m->seen);
        if (!work->smooth && work->track.means.data) store_estimate(m, r, with_covariances(m), m->room.now.count);
    }
    return 1;
}

/* From the smoothed components of row stop - 1 to those of row first - 1. */
static HOT void backward(mixer *m, ptrdiff_t first, ptrdiff_t stop, const char *tape) {
    backward_room *room = &m->room.backward;
    for (ptrdiff_t r = stop - 1; r >= first && !INTERRUPTED(m->s); r--) {
        const passage *p = (const passage *)(tape + (r - first) * passage_bytes(m->work));
        for (int b = 0; b < BLOCKS(p->seen.merged.count); b++) room->merged[b].mode = p->seen.merged.blocks[b].mode;
        store_estimate(m, r, room->merged, p->seen.merged.count);
        if (r == 0) break;
        m->s->now = r - 1;
        share_out(&p->seen, room);
        unsplit(&p->seen, room);
        share_out(&p->moved, room);
        if (p->moves) step_pieces_back(&p->moved, p->back, room, m->s);
        unsplit(&p->moved, room);
    }
}

/* The totals are stored before any row is filtered again. A live row that fails leaves them as they were. */
INLINE void store_totals(const mixer *m) {
    const job *work = m->work;
    pack_now(m, block_of(work->totals.end, m->g, 0));
    store_one(work->totals.log_likelihood, m->g, 0, m->log_likelihood);
    store_reals(work->totals.tallies, m->g, 0, m->tallies, REALS_IN(m->tallies));
}

/* A long series keeps only the mixture at each segment's start, and filters it again on the way back. */
static void smooth(mixer *m, char *tape, ptrdiff_t length) {
    const job *work = m->work;
    double *checkpoints = (double *)(tape + length * passage_bytes(work));
    ptrdiff_t last = (work->given.rows - 1) / length, size = COMPONENTS * PACKED;
    for (ptrdiff_t k = 0; k < last; k++) {
        pack_now(m, checkpoints + k * size);
        if (!forward(m, k * length, (k + 1) * length, NULL)) return;
    }
    if (!forward(m, last * length, work->given.rows, tape)) return;
    store_totals(m);
    with_covariances(m);
    backward(m, last * length, work->given.rows, tape);
    for (ptrdiff_t k = last - 1; k >= 0; k--) {
        unpack_mixture(checkpoints + k * size, COMPONENTS, &m->room.now);
        if (!forward(m, k * length, (k + 1) * length, tape)) return;
        backward(m, k * length, (k + 1) * length, tape);
    }
}

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    mixer m;
    start_mixer(&m, work, g, workspace, s);
    __builtin_memset(m.tallies, 0, sizeof m.tallies);
    if (work->earlier_tallies.data) load_reals(m.tallies, work->earlier_tallies, g, 0, REALS_IN(m.tallies));
    if (work->smooth) smooth(&m, (char *)workspace + lay_out_room(work, workspace, &m.room), segment);
    else if (forward(&m, 0, work->given.rows, NULL)) store_totals(&m);
    share_status(s);
}
