/* The transition across a row's gap, by integrating a drift's moment equations from switch to switch. */

#define TRANSITION_STRIDE STATES

#include "drift/pieces.h"
#include "drift/equations.h"
#include "drift/error.h"
#if GI_LINEAR
#include "drift/linear.h"
#else
#include "drift/nonlinear.h"
#endif

static HOT void cross_gap(crossing *c, transition *end, status *s) {
    real gap = c->row[ROW_GAP];
    transition at;
    audit effort = {0, ZERO};
    copy(at.value, c->mean, STATES);
    clear_matrix(at.Omega, STATES, STATES);
    FOR(i, STATES) FOR(j, STATES) at.A[i * STATES + j] = i == j ? ONE : ZERO;
    if (MAX_STEP > 0) fail_where(s, gap > NUMBER(MOST_STEPS * MAX_STEP), FAULT_TOO_MANY_STEPS, 0);

    if (gi_any((gap > ZERO) & gi_not(s->failed))) {
        fill(c->t, ROOM(f_terms_size), ZERO);
        first_piece(c->model, c->row, &c->part, s);
        do {
            if (!DRIFT_VARIES) set_time(c, c->part.begin, s);
            cross_piece(c, (gap > ZERO) & gi_not(s->failed), &at, &effort, s);
            if (SWITCHES) fail_where(s, is_too_slow(&effort, c->part.end, gap), FAULT_TOO_MANY_STEPS, 0);
        } while (SWITCHES && !INTERRUPTED(s) && next_piece(c->model, c->row, &c->part, s));
    }
    *end = at;
}

INLINE void find_transition(context *model, const real *row, const real *mean, const real *P,
                            transition *step, status *s) {
    crossing c;
    c.model = model, c.row = row, c.mean = mean, c.P = P;
    cross_gap(&c, step, s);
}
