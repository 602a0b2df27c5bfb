/* Cuts a gap at the drift's switches in time. Times here are offsets from the gap's start.
 *
 * Each switch is held in a cell while a piece lasts. The piece's end carries its derivative by the params,
 * and so does every step, being a share of the piece.
 */

typedef struct {
    real begin, end;
    real earliest, latest; /* The drift is evaluated only within these, where its branches surely hold. */
    real cells[ROOM(SWITCHES)];
#if SWITCHES
    real after; /* just past the end */
    unsigned char crossed[SWITCHES]; /* which switches have left their cells by then */
    int closing; /* the one of them that ends this piece, or -1 */
#endif
} piece;

#define MOST_STEPS 1e7
#define STEPS_BETWEEN_AUDITS 16384
/* A step of this share of every time scale in sight is too short to matter. */
#define TINY_SHARE (GI_FLOAT32 ? 1e-5 : 1e-8)

/* Gives up early on a gap that would take more than MOST_STEPS. */
typedef struct {
    long steps;
    real reached;
} audit;

INLINE mask is_too_slow(audit *a, real reached, real gap) {
    if (!RARELY(++a->steps % STEPS_BETWEEN_AUDITS == 0)) return NEVER;
    real progress = reached - a->reached;
    a->reached = reached;
    return progress * NUMBER(MOST_STEPS / STEPS_BETWEEN_AUDITS) < gap - reached;
}

INLINE real without_slopes(real x) { return x - gi_flush(ALWAYS, x); }

/* The nearest value within the bounds, with the derivative of x. */
INLINE real confine(real x, real low, real high) {
    return without_slopes(lesser(greater(x, low), high)) + gi_flush(ALWAYS, x);
}

/* From the squared paces. One that is undefined belongs to a function that stands still. */
INLINE real joint_pace(const real *squares, int count) {
    real sum = ZERO;
    for (int i = 0; i < count; i++) sum = sum + gi_where(squares[i] > ZERO, squares[i], ZERO);
    return gi_sqrt(sum);
}

#if SWITCHES
/* One series at a time, since each has switches of its own. */

typedef struct {
    real found[SWITCHES], ahead[SWITCHES], paces[ROOM(SWITCH_PACES)];
} outlook;

INLINE int has_left(const piece *p, const outlook *seen, int k) {
    return !(seen->found[k] == p->cells[k]) && (gi_is_number(seen->found[k]) || gi_is_number(p->cells[k]));
}

/* Returns whether any switch has left its cell. */
static COLD int look(const context *model, const real *row, const piece *p, real offset, outlook *seen) {
    real now = row[ROW_TIME] + offset;
    int left = 0;
    for (int k = 0; k < SWITCHES; k++) seen->found[k] = seen->ahead[k] = ZERO;
    fill(seen->paces, SWITCH_PACES, ZERO);
    MODEL(f_switches)(model->c, row, &now, p->cells, seen->found, seen->ahead, seen->paces);
    for (int k = 0; k < SWITCHES; k++) left |= has_left(p, seen, k);
    return left;
}

/* Put each switch in its cell, but for those that await their turn. One switch may move another's guard. */
static void settle_cells(const context *model, const real *row, piece *p, outlook *seen) {
    for (int moved = 1; moved && look(model, row, p, p->after, seen);) {
        moved = 0;
        for (int k = 0; k < SWITCHES; k++) {
            if (!p->crossed[k] && has_left(p, seen, k)) p->cells[k] = seen->found[k], moved = 1;
        }
    }
}

/* Narrow [latest, after] to rounding. Newton's guess is exact for a guard that is linear in time. */
static void close_in(const context *model, const real *row, piece *p, outlook *inside, real resolution) {
    outlook seen;
    for (int tries = 0; p->after - p->latest > NUMBER(2) * resolution; tries++) {
        real guess = NUMBER(0.5) * (p->after - p->latest);
        if (tries < 3) {
            guess = p->after - p->latest - resolution;
            for (int k = 0; k < SWITCHES; k++) {
                if (inside->ahead[k] >= ZERO) guess = lesser(guess, greater(inside->ahead[k], resolution));
            }
        }
        guess = without_slopes(p->latest + guess);
        if (look(model, row, p, guess, &seen)) p->after = guess;
        else p->latest = guess, *inside = seen;
    }
}

/* A switch on a row's very time must fall into one gap, and only one, however the stamps were rounded. */
INLINE real past_rounding(const real *row, real offset) {
    return offset + NUMBER(8 * ROUNDING) * gi_fabs(row[ROW_TIME] + offset);
}

INLINE real resolution_of(const real *row) {
    return NUMBER(ROUNDING) * (gi_fabs(row[ROW_TIME]) + NUMBER(2) * row[ROW_GAP]);
}

/* Find the first switches to leave their cells. `seen` is the outlook at `after`, before and afterwards. */
static void search(const context *model, const real *row, piece *p, outlook *seen, status *s) {
    real gap = row[ROW_GAP], horizon = past_rounding(row, gap), resolution = resolution_of(row);
    audit probes = {0, p->after};
    while ((p->latest = p->after) < horizon && !s->failed && !INTERRUPTED(s)) {
        outlook inside = *seen;
        real reach = NUMBER(0.5) / without_slopes(joint_pace(seen->paces, SWITCH_PACES));
        p->after = lesser(p->latest + greater(reach, resolution + NUMBER(TINY_SHARE) * gap), horizon);
        if (look(model, row, p, p->after, seen)) {
            close_in(model, row, p, &inside, resolution);
            look(model, row, p, p->after, seen);
            for (int k = 0; k < SWITCHES; k++) p->crossed[k] = (unsigned char)has_left(p, seen, k);
            return;
        }
        fail_where(s, is_too_slow(&probes, p->after, gap), FAULT_TOO_MANY_STEPS, 0);
    }
}

INLINE int first_crossed(const piece *p) {
    for (int k = 0; k < SWITCHES; k++) if (p->crossed[k]) return k;
    return -1;
}

/* Switches that coincide end pieces of no length, so that each has its own derivative. */
static COLD void open_piece(const context *model, const real *row, piece *p, status *s) {
    outlook seen;
    settle_cells(model, row, p, &seen);
    p->begin = p->end;
    p->earliest = p->latest = p->after;
    if (first_crossed(p) < 0) search(model, row, p, &seen, s);
    p->end = row[ROW_GAP];
    if ((p->closing = first_crossed(p)) < 0) return;
    real back = seen.ahead[p->closing], slack = NUMBER(2) * resolution_of(row);
    p->end = p->after + (gi_not_finite(back) ? ZERO : confine(back, -slack, ZERO));
    p->end = confine(p->end, p->begin, row[ROW_GAP]);
}

INLINE void first_piece(const context *model, const real *row, piece *p, status *s) {
    for (int k = 0; k < SWITCHES; k++) p->cells[k] = ZERO, p->crossed[k] = 0;
    p->end = ZERO;
    p->after = past_rounding(row, ZERO);
    open_piece(model, row, p, s);
}

INLINE int next_piece(const context *model, const real *row, piece *p, status *s) {
    if (p->closing < 0 || s->failed) return 0;
    p->crossed[p->closing] = 0;
    open_piece(model, row, p, s);
    return 1;
}

#else

INLINE void first_piece(const context *model, const real *row, piece *p, status *s) {
    (void)model, (void)s;
    p->begin = p->earliest = p->cells[0] = ZERO;
    p->end = p->latest = row[ROW_GAP];
}

#define next_piece(model, row, p, s) 0

#endif
