/* The first thing that went wrong in each series. The codes mirror gicodegen/runtime/backends/faults.py. */

enum {
    FAULT_NONE,
    FAULT_F_NOT_FINITE,
    FAULT_H_NOT_FINITE,
    FAULT_BAD_Q,
    FAULT_BAD_R,
    FAULT_BAD_PRIOR,
    FAULT_LOST_POSITIVITY,
    FAULT_LOST_PRECISION,
    FAULT_CONTRADICTION,
    FAULT_TOO_MANY_STEPS,
    FAULT_DIVERGED,
    FAULT_OUT_OF_BOUNDS,
    FAULT_OUTSIDE_SUPPORT,
    FAULT_BAD_ARGUMENT,
    FAULT_NO_CHANCE,
    FAULT_UNRESOLVED,
    FAULT_CANNOT_GATE,
    FAULT_BAD_CHANCES,
    FAULT_CONSTRAINT_UNMET
};

typedef struct {
    ptrdiff_t now; /* the row being worked on */
    mask failed;
    real fault, row, output;
    real imprecise_row; /* the first row at which few digits were left, or -1 */
#if GI_FLOAT32
    int coarse; /* a step was lost in the rounding of a state */
#endif
#ifdef GI_WATCHED
    struct watch watch;
#endif
} status;

INLINE void clear_status(status *s) {
    s->now = 0;
    s->failed = NEVER;
    s->fault = s->row = s->output = ZERO;
    s->imprecise_row = -ONE;
#if GI_FLOAT32
    s->coarse = 0;
#endif
}

INLINE void fail_where(status *s, mask where, int fault, int output) {
    if (!RARELY(gi_any(where))) return;
    mask first = where & gi_not(s->failed);
    s->fault = gi_where(first, NUMBER(fault), s->fault);
    s->row = gi_where(first, NUMBER(s->now), s->row);
    s->output = gi_where(first, NUMBER(output), s->output);
    s->failed = s->failed | where;
}

INLINE void note_imprecision(status *s, mask where) {
    s->imprecise_row = gi_where(where & (s->imprecise_row < ZERO), NUMBER(s->now), s->imprecise_row);
}

#ifndef GI_WATCHED
#define INTERRUPTED(s) 0
#endif
