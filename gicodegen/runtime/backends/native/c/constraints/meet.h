/* Find a near point at which the constraints are zero. vectorised/constraints.py is the twin of this folder. */

/* Newton's steps: those after which the given metric is given up, and all. */
#define NEWTON_PATIENCE 30
#define MOST_NEWTON_STEPS 100
/* A metric that favours one of a circle's states so much moves along the circle where the other is extreme. */
#define LOPSIDED 1e-2

/* The constraints near a point. A = (I + coupling) normals, and move k changes normal k by one and no other. */
typedef struct {
    real value[CONSTRAINTS], size[CONSTRAINTS]; /* the size of the terms that a value is the sum of */
    real A[CONSTRAINTS * STATES], H[CONSTRAINTS * STATES * STATES];
    real normals[CONSTRAINTS * STATES], moves[CONSTRAINTS * STATES], coupling[CONSTRAINTS * CONSTRAINTS];
    real inverse[CONSTRAINTS];          /* of a normal's squared length, or zero if it follows from the others */
    real weights[CONSTRAINTS * STATES]; /* the diagonal of each one's metric */
} frame;

/* Unrolling these would only lengthen the compilation. */
#define EACH(i, stop) for (int i = 0; i < (stop); i++)

INLINE real inner(const real *a, const real *b) {
    real sum = ZERO;
    FOR(i, STATES) sum = sum + a[i] * b[i];
    return sum;
}

INLINE void take_away(real *from, real amount, const real *x) { FOR(i, STATES) from[i] = from[i] - amount * x[i]; }

INLINE void set_diagonal(real *X, const real *weights) {
    EACH(i, STATES) FOR(j, STATES) X[i * STATES + j] = i != j ? ZERO : weights ? weights[i] : ONE;
}

INLINE mask is_lopsided(const real *H, const real *weights) {
    real least = NUMBER(INFINITY), most = ZERO;
    EACH(i, CURVED ? STATES : 0) {
        real bend = gi_fabs(H[i * STATES + i]), pull = bend * weights[i];
        if (!movable_states[i]) continue;
        least = gi_where((bend > ZERO) & (pull < least), pull, least);
        most = gi_where(pull > most, pull, most);
    }
    return least < NUMBER(LOPSIDED) * most;
}

/* Gram-Schmidt. Where the metric cannot move a constraint, the movable states do, or else all. */
static COLD void find_frame(const real *c, const real *x, const real *metric, frame *f) {
    EACH(k, CONSTRAINTS) f->value[k] = f->size[k] = ZERO;
    EACH(i, CONSTRAINTS * STATES) f->A[i] = ZERO;
    if (CURVED) EACH(i, CONSTRAINTS * STATES * STATES) f->H[i] = ZERO;
    MODEL(constraints)(c, x, f->value, f->size, f->A, f->H);
    EACH(k, CONSTRAINTS) {
        const real *A = f->A + k * STATES;
        real *normal = f->normals + k * STATES, *move = f->moves + k * STATES, *weights = f->weights + k * STATES;
        real terms[STATES];
        FOR(i, STATES) normal[i] = A[i], terms[i] = gi_fabs(A[i]);
        EACH(j, k) {
            real coupling = f->coupling[k * CONSTRAINTS + j] = inner(f->moves + j * STATES, A);
            take_away(normal, coupling, f->normals + j * STATES);
            FOR(i, STATES) terms[i] = terms[i] + gi_fabs(coupling * f->normals[j * STATES + i]);
        }
        FOR(i, STATES) normal[i] = gi_flush(gi_fabs(normal[i]) < NUMBER(FEW_DIGITS_LEFT) * terms[i], normal[i]);
        EACH(i, STATES) move[i] = inner(metric + i * STATES, normal), weights[i] = metric[i * STATES + i];
        mask lopsided = is_lopsided(f->H + k * STATES * STATES, weights);
        FOR(i, STATES) move[i] = gi_where(lopsided, ZERO, move[i]);
        EACH(fallback, 2) {
            real scale = ZERO;
            FOR(i, STATES) scale = scale + weights[i] * normal[i] * normal[i];
            mask stuck = gi_not(inner(move, normal) > NUMBER(FEW_DIGITS_LEFT) * scale);
            if (!gi_any(stuck)) break;
            EACH(i, STATES) {
                weights[i] = gi_where(stuck, NUMBER(fallback || movable_states[i]), weights[i]);
                move[i] = gi_where(stuck, weights[i] * normal[i], move[i]);
            }
        }
        real length = inner(move, normal);
        f->inverse[k] = gi_where(length > ZERO, ONE / gi_where(length > ZERO, length, ONE), ZERO);
        EACH(j, k) take_away(move, inner(f->normals + j * STATES, move), f->moves + j * STATES);
        FOR(i, STATES) move[i] = move[i] * f->inverse[k];
    }
}

/* X = (I + coupling)^-T X, for a row of `width` to each constraint. */
INLINE void uncouple(const frame *f, real *X, int width) {
    for (int k = CONSTRAINTS - 1; k > 0; k--) {
        EACH(j, k) EACH(i, width) X[j * width + i] = X[j * width + i] - f->coupling[k * CONSTRAINTS + j] * X[k * width + i];
    }
}

/* Take one step, and carry along x's slope by each variable, which is a row of `slopes`. */
INLINE void newton_step(const frame *f, real *x, real *slopes) {
    real amounts[CONSTRAINTS], multipliers[CONSTRAINTS];
    EACH(k, CONSTRAINTS) {
        amounts[k] = f->value[k];
        EACH(j, k) amounts[k] = amounts[k] - f->coupling[k * CONSTRAINTS + j] * amounts[j];
        multipliers[k] = amounts[k] * f->inverse[k];
        take_away(x, amounts[k], f->moves + k * STATES);
    }
    uncouple(f, multipliers, 1);
    EACH(j, STATES) {
        real *slope = slopes + j * STATES, before[STATES];
        copy(before, slope, STATES);
        EACH(at, CURVED ? CONSTRAINTS * STATES : 0) {
            if (!bent_states[at]) continue;
            real turn = multipliers[at / STATES] * f->weights[at] * inner(f->H + at * STATES, before);
            slope[at % STATES] = slope[at % STATES] - turn;
        }
        EACH(k, CONSTRAINTS) take_away(slope, inner(f->normals + k * STATES, slope), f->moves + k * STATES);
    }
}

/* Move x to where the constraints are zero, and set T to the Jacobian of that move. Spoils `metric`. */
static COLD void meet(const real *c, real *x, real *metric, real *T, status *s) {
    frame f;
    real start[STATES], slopes[STATES * STATES], last[CONSTRAINTS];
    mask unmet[CONSTRAINTS], sound = gi_not(s->failed), any_unmet = NEVER;
    FOR(i, STATES) start[i] = x[i], sound = sound & gi_not(gi_not_finite(x[i]));
    EACH(k, CONSTRAINTS) last[k] = ZERO;
    set_diagonal(slopes, NULL);
    EACH(step, MOST_NEWTON_STEPS) {
        if (step == NEWTON_PATIENCE) {
            EACH(i, STATES) x[i] = gi_where(any_unmet, start[i], x[i]);
            EACH(k, CONSTRAINTS) last[k] = gi_where(any_unmet, ZERO, last[k]);
            EACH(i, STATES * STATES) {
                slopes[i] = gi_where(any_unmet, NUMBER(i % (STATES + 1) == 0), slopes[i]);
                metric[i] = gi_where(any_unmet, ZERO, metric[i]);
            }
        }
        find_frame(c, x, metric, &f);
        any_unmet = NEVER;
        EACH(k, CONSTRAINTS) {
            real size = f.size[k] + last[k];
            FOR(i, STATES) size = size + gi_fabs(f.A[k * STATES + i] * x[i]);
            /* One that follows from the others gathers their rounding errors. */
            real share = gi_where(f.inverse[k] > ZERO, NUMBER(NEGLIGIBLE), NUMBER(FEW_DIGITS_LEFT));
            last[k] = gi_fabs(f.value[k]);
            unmet[k] = sound & gi_not(last[k] <= share * size);
            any_unmet = any_unmet | unmet[k];
        }
        newton_step(&f, x, slopes);
        if (!gi_any(any_unmet)) break;
    }
    EACH(k, CONSTRAINTS) {
        mask degenerate = CURVED ? sound & (f.inverse[k] == ZERO) : NEVER;
        fail_where(s, unmet[k] | degenerate, FAULT_CONSTRAINT_UNMET, k);
    }
    EACH(i, STATES) FOR(j, STATES) T[i * STATES + j] = slopes[j * STATES + i];
}
