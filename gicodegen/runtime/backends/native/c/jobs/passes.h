/* The forward and backward passes over the rows of a job. Part of jobs/smoother.h. */

#include "jobs/innovations.h"
#if GI_ITERATED
#include "recursion/iterated_update.h"
#endif
#if READINGS && GI_ANCHORED
#include "readings/sites.h"
#endif

/* What it takes to filter a segment again. */
typedef struct {
    gaussian x;
#if GI_RECOVERS
    gate_memory gate;
#endif
} checkpoint;

size_t gi_step_bytes(const team *all) { return ((const job *)all->job)->smooth ? sizeof(backward_step) : 0; }
size_t gi_state_bytes(const team *all) { return sizeof(checkpoint); }

/* Estimates wait here until there are enough to store in whole vectors. Row r is at r % LANES. */
typedef struct {
    real means[LANES * STATES], covariances[LANES * STATES * STATES], variances[LANES * STATES];
} waiting;

INLINE void keep_estimate(const job *work, const context *model, waiting *kept, ptrdiff_t r, const gaussian *x,
                          status *s) {
#if CONSTRAINTS
    s->now = r;
    gaussian shown = shown_state(model, *x, s);
    x = &shown;
#endif
    int slot = (int)((size_t)r % LANES);
    real *P = kept->covariances + slot * STATES * STATES;
    copy(kept->means + slot * STATES, x->mean, STATES);
    if (!work->track.covariances.data && !work->track.variances.data) return;
    covariance_of(x->spread, P);
    if (work->track.variances.data) FOR(i, STATES) kept->variances[slot * STATES + i] = P[i * STATES + i];
}

INLINE void store_rows(array a, const group *g, const real *kept, int size, ptrdiff_t first, int count) {
    if (!a.data) return;
    if (LANES == 1) store_run(a, g, first * size, kept, size);
    else store_reals(a, g, first * size, kept + (size_t)first % LANES * size, count * size);
}

INLINE void store_estimates(const job *work, const group *g, const waiting *kept, ptrdiff_t first,
                            ptrdiff_t stop) {
    store_rows(work->track.means, g, kept->means, STATES, first, (int)(stop - first));
    store_rows(work->track.covariances, g, kept->covariances, STATES * STATES, first, (int)(stop - first));
    store_rows(work->track.variances, g, kept->variances, STATES, first, (int)(stop - first));
}

INLINE int is_out_of_cache(ptrdiff_t tape_rows) { return tape_rows * sizeof(backward_step) > 1 << 20; }

/* Have memory fetched while the arithmetic goes on. It goes to the second-level cache, which can wait for
 * more lines at once than the first. Asking for much would only stall. */
INLINE void fetch(const void *from, size_t bytes) {
    if (bytes > 8192 * LANES) return;
    UNROLLED for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch((const char *)from + at, 0, 2);
}

/* The LANES rows about row r, of one series. The lanes take turns. */
INLINE void fetch_rows(array a, const group *g, int size, ptrdiff_t r) {
    if (!a.data) return;
    const double *block = block_of(a, g, (int)((size_t)r % LANES)) + (size_t)r / LANES * LANES * size;
    fetch(block, LANES * size * sizeof(double));
}

INLINE void store_state(array a, const group *g, const gaussian *x) {
    if (a.data) store_reals(a, g, 0, x, REALS_IN(gaussian));
}

INLINE const anchor *load_anchor(const job *work, const group *g, ptrdiff_t state, anchor *about) {
    if (!GI_ANCHORED) return NULL;
    load_reals(about->mean, work->about.means, g, state * STATES, STATES);
    load_reals(about->P, work->about.covariances, g, state * STATES * STATES, STATES * STATES);
    return about;
}

/* Row r of [first, stop). The rows are loaded in whole vectors, LANES at a time, and wait in `room`. */
INLINE const real *readings_of(const job *work, const group *g, ptrdiff_t r, ptrdiff_t first, ptrdiff_t stop,
                               real *room) {
    int slot = (int)((size_t)(r - first) % LANES);
    array y = work->given.y;
    if (LANES == 1) load(room, y, g, r, SENSORS);
    else if (slot == 0) load_reals(room, y, g, r * SENSORS, (int)LESSER(stop - r, LANES) * SENSORS);
    return room + slot * SENSORS;
}

/* Filter rows [first, stop), leaving the steps back on `tape` unless it is NULL. Returns 0 if it gave up. */
static HOT int forward(const job *work, const group *g, context *model, ptrdiff_t first, ptrdiff_t stop,
                       gaussian *state, backward_step *tape, evidence *total, status *s) {
    gaussian x = *state;
    evidence e = *total;
    anchor about;
    innovation seen;
    waiting kept;
    real readings[LANES * SENSORS];
    ptrdiff_t stored = first;
    int keeps = !work->smooth && work->track.means.data, fetches = tape && is_out_of_cache(stop - first);
    innovation *report = work->innovations.values.data || work->rejected.data ? &seen : NULL;
    for (ptrdiff_t r = first; r < stop; r++) {
        real row[ROW_SIZE];
        s->now = r;
        if (LANES > 1 && r + 2 * LANES < stop) fetch_rows(work->given.y, g, SENSORS, r + 2 * LANES);
        if (LANES > 1 && (keeps ? r + LANES < stop : tape && stop - r < 512)) {
            fetch_rows(work->track.means, g, STATES, r + LANES * keeps);
            fetch_rows(work->track.covariances, g, STATES * STATES, r + LANES * keeps);
        }
        if (fetches && r + 1 < stop) fetch(tape + (r + 1 - first), sizeof(backward_step));
        if (r > 0 || work->given.predict_first) {
            load_row(work, g, r, r, row);
            backward_step *back = tape ? tape + (r - first) : NULL;
            predict(model, row, load_anchor(work, g, r, &about), &x, back, s);
        }
        load_row(work, g, r, r + 1, row);
        const real *y = readings_of(work, g, r, first, stop, readings);
#if GI_ITERATED
        iterated_update(model, row, y, (scalar)work->given.gate, work->passes, &x, &e, report, s);
#else
        const anchor *at = load_anchor(work, g, r + 1, &about);
        update(model, row, y, (scalar)work->given.gate, at, &x, &e, report, s);
#endif
#if READINGS && GI_ANCHORED
        if (work->sites.factors.data) apply_sites(work, g, r, &x, &e, s);
#endif
        if (RARELY(!gi_any(gi_not(s->failed)) || INTERRUPTED(s))) {
            if (LANES > 1 && keeps) store_estimates(work, g, &kept, stored, r);
            return 0;
        }
        if (report) store_innovation(work, g, r, report);
        if (!keeps) continue;
        keep_estimate(work, model, &kept, r, &x, s);
        if ((r + 1) % LANES == 0 || r + 1 == stop) {
            store_estimates(work, g, &kept, stored, r + 1);
            stored = r + 1;
        }
    }
    *state = x;
    *total = e;
    return 1;
}

/* From the smoothed state of row stop - 1 to that of row first - 1. */
static HOT void backward(const job *work, const group *g, const context *model, ptrdiff_t first, ptrdiff_t stop,
                         const backward_step *tape, gaussian *state, status *s) {
    gaussian x = *state;
    waiting kept;
    ptrdiff_t stored = stop;
    int with_spread = work->track.covariances.data || work->track.variances.data || work->beginning.data;
    for (ptrdiff_t r = stop - 1; r >= first && !INTERRUPTED(s); r--) {
        /* The processor does not foresee a walk that goes back by rows, but forward within each. */
        ptrdiff_t soon = r - 1 - 2048 / (ptrdiff_t)sizeof(backward_step);
        if (soon >= first && is_out_of_cache(stop - first)) {
            fetch(tape + (soon - first), sizeof(backward_step));
            if (LANES == 1) {
                fetch_rows(work->track.means, g, STATES, soon);
                fetch_rows(work->track.covariances, g, STATES * STATES, soon);
            }
        }
        keep_estimate(work, model, &kept, r, &x, s);
        if (r % LANES == 0 || r == first) {
            store_estimates(work, g, &kept, r, stored);
            stored = r;
        }
        if (r == 0 && !work->given.predict_first) break;
        s->now = r > 0 ? r - 1 : 0;
        step_back(tape + (r - first), with_spread, &x, s);
        if (work->backward_steps.data) {
            int size = REALS_IN(backward_step);
            store_reals(work->backward_steps, g, r * size, tape + (r - first), size);
        }
    }
    *state = x;
}

/* Later rows, which another job has seen, may have told more about the last state. */
static COLD void load_ending(const job *work, const group *g, gaussian *x) {
    gaussian told;
    load_reals(&told, work->ending, g, 0, REALS_IN(gaussian));
    take_where(x, gi_is_number(told.mean[0]), &told, REALS_IN(gaussian));
}

/* A long series keeps only the state at each segment's start, and filters it again on the way back. */
static void smooth(const job *work, const group *g, context *model, void *workspace, ptrdiff_t length,
                   gaussian *x, evidence *e, status *s) {
    backward_step *tape = (backward_step *)workspace;
    checkpoint *checkpoints = (checkpoint *)(tape + length);
    ptrdiff_t last = (work->given.rows - 1) / length;
    for (ptrdiff_t k = 0; k < last; k++) {
        checkpoints[k].x = *x;
#if GI_RECOVERS
        checkpoints[k].gate = e->gate;
#endif
        if (!forward(work, g, model, k * length, (k + 1) * length, x, NULL, e, s)) return;
    }
    if (!forward(work, g, model, last * length, work->given.rows, x, tape, e, s)) return;
    store_state(work->totals.end, g, x);
    if (work->ending.data) load_ending(work, g, x);
    backward(work, g, model, last * length, work->given.rows, tape, x, s);
    for (ptrdiff_t k = last - 1; k >= 0; k--) {
        evidence counted_already = no_evidence();
#if GI_RECOVERS
        counted_already.gate = checkpoints[k].gate;
#endif
        ptrdiff_t first = k * length, stop = first + length;
        if (!forward(work, g, model, first, stop, &checkpoints[k].x, tape, &counted_already, s)) return;
        backward(work, g, model, first, stop, tape, x, s);
    }
    store_state(work->beginning, g, x);
}
