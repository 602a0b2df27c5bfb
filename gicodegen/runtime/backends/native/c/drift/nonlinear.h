/* Crosses one piece in steps of its own choosing: explicit ones, and implicit ones where the drift is stiff. */

#include "drift/explicit.h"
#include "drift/implicit.h"

/* Rates times the step. An explicit step is about as long as the first while accuracy limits it, and
 * longer than the second only when nothing but stability does. */
#define ACCURATE_REACH 0.3
#define STIFF_REACH 0.75

/* The `output` of a fault in Q that is the state's doing. */
#define AT_THE_STATE 1

typedef struct {
    mask implicit;
    real explicit_share; /* the last explicit step, which an implicit one has to beat */
    real patience;       /* explicit steps to go before another implicit try */
} stiffness;

/* Choose the kind of the next step, and return its share. An implicit step would damp a fast oscillation
 * unseen, so it starts just beyond the explicit ones and grows by degrees. */
INLINE real choose_kind(stiffness *kind, real share, real left, real squared_reach) {
    mask overdue = kind->patience < NUMBER(-512); /* for a fast rate that `squared_speed` does not see */
    mask held_back = (squared_reach > NUMBER(STIFF_REACH * STIFF_REACH)) & (kind->patience < ZERO);
    mask enters = gi_not(kind->implicit) & (held_back | overdue) & (left > NUMBER(100) * share);
    mask leaves = kind->implicit & (share < NUMBER(2) * kind->explicit_share);
    kind->patience = gi_where(kind->implicit, NUMBER(32), kind->patience - ONE);
    kind->explicit_share = gi_where(enters, share, kind->explicit_share);
    kind->implicit = (kind->implicit | enters) & gi_not(leaves);
    return gi_where(enters, NUMBER(4) * share, gi_where(leaves, lesser(share, kind->explicit_share), share));
}

/* No step looks precise at a jump, or beside the motion of a state that sets out from zero, so a tiny one
 * passes. So does one that leaves the drift's domain however short it is: the caller reports that. */
static COLD mask must_pass(crossing *c, real done, real share, real speed, transition next, status *s) {
    transition drift;
    real length = c->part.end - c->part.begin;
    find_drift(c, c->part.begin + (done + share) * length, &next, &drift, s);
    real fastest = gi_sqrt(greater(speed, length * length * squared_speed(drift.A)));
    mask hopeless = (share < NUMBER(TINY_SHARE) * done + NUMBER(1e-30)) & gi_not(share * fastest > NUMBER(0.1));
    return (is_broken(&next) & hopeless) | (gi_not(is_broken(&next)) & (share * fastest < NUMBER(TINY_SHARE)));
}

INLINE void follow_trend(mask where, const transition *from, const transition *to, real h, transition *trend) {
    transition change = *to, rates;
    add_scaled(&change, -ONE, from);
    clear_transition(&rates);
    add_scaled(&rates, ONE / h, &change);
    replace_where(where, trend, &rates);
}

/* Each lane takes the steps that it would take alone. */
INLINE void cross_piece(crossing *c, mask open, transition *at, audit *effort, status *s) {
    real length = c->part.end - c->part.begin, span = without_slopes(length), gap = c->row[ROW_GAP];
    real done = ZERO, share = ONE, longest = MAX_STEP > 0 ? NUMBER(MAX_STEP) / span : ONE;
    stiffness kind = {NEVER, ZERO, ZERO};
    transition trend;
    clear_transition(&trend);
    for (int first = 1; !INTERRUPTED(s); first = 0) {
        transition drift, next, error;
        real offset = c->part.begin + done * length;
        fail_where(s, open & find_drift(c, offset, at, &drift, s), FAULT_BAD_Q, AT_THE_STATE);
        real speed = span * span * without_slopes(squared_speed(drift.A)); /* squared, by piece */
        if (!first) share = choose_kind(&kind, share, ONE - done, share * share * speed);
        else if (RARELY(gi_any(speed > NUMBER(ACCURATE_REACH * ACCURATE_REACH)))) {
            share = lesser(ONE, NUMBER(ACCURATE_REACH) / gi_sqrt(speed));
        }
        real pace = span * pace_at(c, offset, at->value);
        mask last = even_out(&share, lesser(longest, share_at_pace(pace)), ONE - done);

        real h = share * length, of_gap = greater(share * span / gap, NUMBER(3e-3));
        mask negative = explicit_step(c, offset, h, at, &drift, &next, &error, s);
        if (RARELY(gi_any(open & kind.implicit))) {
            transition from = *at, stiff_next, stiff_error;
            mask stiff_negative = implicit_step(c, offset, h, &from, &trend, &stiff_next, &stiff_error, s);
            negative = (negative & gi_not(kind.implicit)) | (stiff_negative & kind.implicit);
            replace_where(kind.implicit, &next, &stiff_next);
            replace_where(kind.implicit, &error, &stiff_error);
            of_gap = gi_where(kind.implicit, greater(of_gap, NUMBER(1e-2)), of_gap);
        }
        real excess = excess_of(c, at, &next, &error, drift.A, h, of_gap);
        mask accepted = (excess <= ONE) & gi_not(negative);
        if (RARELY(gi_any(open & gi_not(accepted)))) {
            mask tiny = open & gi_not(kind.implicit) & (share < NUMBER(TINY_SHARE));
            if (gi_any(tiny)) accepted = accepted | (tiny & must_pass(c, done, share, speed, next, s));
            excess = gi_where(accepted, lesser(ONE, excess), gi_where(negative, NUMBER(INFINITY), excess));
            fail_where(s, open & accepted & negative, FAULT_BAD_Q, AT_THE_STATE);
        }
        accepted = accepted & open;
#if GI_COUNTS_STEPS
        c->steps += accepted, c->implicit_steps += accepted & kind.implicit;
#endif
        if (gi_any(accepted & gi_not(last))) follow_trend(accepted, at, &next, h, &trend);
        if (gi_any(accepted)) replace_where(accepted, at, &next);
#if ROTATIONS
        FOR(k, ROTATIONS) shorten(at->value + first_axes[k]);
#endif
        open = open & gi_not(s->failed | (accepted & (last | is_broken(at))));
        if (!gi_any(open)) return;
        done = gi_where(accepted, done + share, done);
        mask stuck = gi_not(last) & (share < NUMBER(ROUNDING) * done);
        fail_where(s, open & (stuck | is_too_slow(effort, offset, gap)), FAULT_TOO_MANY_STEPS, 0);
        share = gi_where(open, share * growth(excess, 5), ONE);
    }
}
