/* The update by readings with a distribution. Each in turn gives the state the mean and covariance of prior
 * times likelihood. Part of recursion/steps.h.
 */

#define G(name) u_##name
#define GIVEN(name) MODEL(u_##name)
#define G_SAMPLED GI_U_SAMPLED
#include "moments/moments.h"

#include "readings/reading.h"
#include "readings/located.h"
#include "readings/panels.h"
#include "readings/scores.h"
#include "readings/sources.h"

#if GI_TALLIED
#define ALWAYS_SCORED 1
#else
#define ALWAYS_SCORED 0
#endif

/* What the model's function checks. */
enum { IN_SUPPORT, FIXED_VALID, VARYING_VALID, CHECKS };

/* The moments of the listed latents. Returns them spoilt by any noise that has no variance. */
INLINE void find_latents(const context *model, const real *row, const real *mean, const real *P, const int *rows,
                         int count, u_moments *seen) {
    enum { NOISES = u_variables - STATES };
    real t[ROOM(u_terms_size)], variances[ROOM(NOISES)];
    mask bad[ROOM(NOISES)];
    fill(t, ROOM(u_terms_size), ZERO);
    fill(variances, ROOM(NOISES), ZERO);
    MODEL(u_terms)(model->c, row, t);
    MODEL(u_noise)(model->c, t, NULL, variances);
    for (int w = 0; w < NOISES; w++) {
        bad[w] = any_bad_variance(variances + w, 1);
        variances[w] = gi_where(bad[w], ZERO, variances[w]);
    }
    u_linearise(model->c, t, variances, mean, P, rows, count, 1, seen);
    for (int i = 0; i < count; i++) {
        for (int w = 0; w < NOISES; w++) {
            if (u_noise_pattern[rows[i] * NOISES + w]) seen->value[rows[i]] = gi_where(bad[w], NUMBER(NAN), seen->value[rows[i]]);
        }
    }
}

/* Add the latents of the readings that any lane has. A missing one gets zeros, whatever it is there. */
static COLD void add_latents(const context *model, const real *row, const real *y, const anchor *about,
                             const gaussian *x, sourced *all, status *s) {
    int listed[LATENTS] = {0}, sensors[LATENTS], count = 0;
    mask present[LATENTS];
    for (const reading *r = all_readings; r < all_readings + READINGS; r++) {
        for (int j = 0; j < r->latents && gi_any(gi_is_number(y[r->sensor])); j++) {
            present[count] = gi_is_number(y[r->sensor]), sensors[count] = r->sensor;
            listed[count++] = r->first_latent + j;
        }
    }
    u_moments seen;
    real room[STATES * STATES], offset[STATES], Omega[LATENTS * LATENTS], inverse[LATENTS];
    const real *mean = about ? about->mean : x->mean, *P = covariance_at(x, about, room);
    /* With constant indices, the compiler does without them. */
    if (!SKIP_MISSING) find_latents(model, row, mean, P, all_rows, LATENTS, &seen);
    else find_latents(model, row, mean, P, listed, count, &seen);
    state_difference(x->mean, mean, offset);
    for (int i = 0; i < count; i++) {
        real *A = seen.A + listed[i] * u_variables;
        real value = seen.value[listed[i]] + dot(A, offset, STATES), left = seen.Omega[listed[i] * (LATENTS + 1)];
        fail_where(s, present[i] & gi_not_finite(value + left), FAULT_H_NOT_FINITE, sensors[i]);
        for (int k = 0; k < STATES; k++) A[k] = gi_where(present[i], A[k], ZERO);
        all->means[STATES + i] = gi_where(present[i], value, ZERO);
        combine_states(all, A, all->rows + (STATES + i) * SOURCE_STRIDE);
        for (int j = 0; j <= i; j++) {
            real entry = gi_where(present[i] & present[j], seen.Omega[listed[i] * LATENTS + listed[j]], ZERO);
            Omega[i * LATENTS + j] = entry, Omega[j * LATENTS + i] = entry;
        }
    }
    all->count = STATES + count;
    if (LATENTS_AFFINE) return;
    factor(Omega, count, LATENTS, NULL, 0, inverse, NULL);
    for (int i = 0; i < count; i++) {
        real *own = all->rows + (STATES + i) * SOURCE_STRIDE + STATES;
        for (int j = 0; j < i; j++) own[j] = Omega[i * LATENTS + j];
        own[i] = ONE, all->weights[STATES + i] = Omega[i * (LATENTS + 1)];
    }
}

/* Make room in a report for a reading that is independent of the others, with a variance of 1. */
INLINE int place_in_report(innovation *report, int sensor) {
    int at = SKIP_MISSING ? report->count : sensor, count = SKIP_MISSING ? at + 1 : SENSORS;
    if (report->count == 0) report->nis = ZERO;
    for (int i = report->count; i < count; i++) {
        report->rows[i] = SKIP_MISSING ? sensor : i;
        report->present[i] = report->rejected[i] = NEVER;
        report->values[i] = ZERO;
        for (int j = 0; j <= i; j++) report->covariance[i * SENSORS + j] = j == i ? ONE : ZERO;
    }
    for (int j = 0; j < count; j++) {
        report->covariance[j < at ? at * SENSORS + j : j * SENSORS + at] = j == at ? ONE : ZERO;
    }
    report->count = count;
    return at;
}

/* Gate a reading by its normal score, and tally and report that. Returns where it is to be used. */
static COLD mask judge_reading(latents *l, const tilted *found, mask present, real step, scalar gate, evidence *e,
                               innovation *report) {
    int sensor = l->of->sensor;
    real tails[TAILS];
    find_tails(l, found, 0, tails);
    real own = gi_where(tails[IS_ATOM] > ZERO, lesser(gi_exp(log_mass_of(found)), ONE), ZERO);
    real score = gi_where(present, score_of(tails, own, NUMBER(0.5)), ZERO);
    mask usable = gate > 0 ? present & gi_not(score * score > gi_constant(gate)) : present;
    (void)e;
#if GI_TALLIED
    add_score(e->tallies + sensor, usable, gi_where(usable, score, ZERO), step);
    e->tallies[sensor].curved = e->tallies[sensor].curved + gi_where(usable, own, ZERO);
#endif
    if (!report) return usable;
    int at = place_in_report(report, sensor);
    report->middle[at] = score;
    /* Scattered within the reading's own chance, the score of a count is standard normal too. */
    if (gi_any(own > ZERO)) score = gi_where(present, score_of(tails, own, scatter_of(step, sensor)), ZERO);
    report->present[at] = present, report->rejected[at] = present & gi_not(usable), report->values[at] = score;
    report->nis = report->nis + gi_where(usable, score * score, ZERO);
    return usable;
}

/* A root of the covariance that was found, or of the prior's where the reading is not `usable`. */
INLINE void root_of_found(const tilted *found, int count, mask usable, real *root, status *s) {
    for (int i = 0; i < count; i++) {
        for (int j = 0; j <= i; j++) {
            real left = gi_where(usable, found->covariance[i * DEPTH + j], i == j ? ONE : ZERO);
            for (int k = 0; k < j; k++) left = left - root[i * DEPTH + k] * root[j * DEPTH + k];
            if (j < i) root[i * DEPTH + j] = gi_where(root[j * (DEPTH + 1)] > ZERO, left / root[j * (DEPTH + 1)], ZERO);
            else root[i * DEPTH + j] = gi_root(left), note_imprecision(s, left < NUMBER(IMPRECISE_SHARE));
        }
    }
}

/* `first` is the place in `all` of the reading's first latent. */
static COLD void take_reading(const context *model, const reading *r, const real *row, real y, scalar gate, int first,
                              sourced *all, evidence *e, innovation *report, status *s) {
    int count = DEPTH > 1 ? r->latents : 1;
    mask present = gi_is_number(y) & gi_not(s->failed);
    source_axis axes[DEPTH];
    real checks[CHECKS], mean[DEPTH], root[DEPTH * DEPTH];
    latents l;
    l.of = r, l.c = model->c, l.unresolved = NEVER;
    for (int j = 0; j < DEPTH; j++) l.centre[j] = l.z[j] = ZERO, fill(l.root + j * DEPTH, DEPTH, ZERO);
    for (int j = 0; j < count; j++) {
        l.centre[j] = all->means[first + j];
        add_axis(all, all->rows + (first + j) * SOURCE_STRIDE, axes, j, l.root + j * DEPTH);
    }
    r->terms(model->c, row, &y, l.t);
    r->checks(model->c, l.t, l.centre, checks);
    fail_where(s, present & gi_not(checks[FIXED_VALID] > ZERO), FAULT_BAD_ARGUMENT, r->sensor);
    fail_where(s, present & gi_not(checks[IN_SUPPORT] > ZERO), FAULT_OUTSIDE_SUPPORT, r->sensor);

    tilted found = integrate_from(&l, 0);
    real log_mass = log_mass_of(&found);
    mask usable = present;
    if (!r->located && !r->tails) {
        fail_where(s, gate > 0 ? present : NEVER, FAULT_CANNOT_GATE, r->sensor);
    } else if (ALWAYS_SCORED || report || gate > 0) {
        usable = judge_reading(&l, &found, present, row[ROW_STEP], gate, e, report);
    }
    fail_where(s, present & gi_not(has_chance(log_mass)), FAULT_NO_CHANCE, r->sensor);
    fail_where(s, usable & l.unresolved, FAULT_UNRESOLVED, r->sensor);
    e->squares = e->squares - gi_where(usable, log_mass + log_mass, ZERO);
    for (int j = 0; j < count; j++) mean[j] = gi_where(usable, found.mean[j], ZERO);
    root_of_found(&found, count, usable, root, s);
    rescale_sources(all, axes, count, mean, root, first + count);
}

static COLD void update_by_distributions(const context *model, const real *row, const real *y, scalar gate,
                                         const anchor *about, gaussian *x, evidence *e, innovation *report, status *s) {
    mask any_present = NEVER;
    for (int k = 0; k < READINGS; k++) any_present = any_present | gi_is_number(y[all_readings[k].sensor]);
    if (!gi_any(any_present)) return;
    sourced all;
    int first = STATES;
    take_apart(x, &all, s);
    add_latents(model, row, y, about, x, &all, s);
    for (const reading *r = all_readings; r < all_readings + READINGS; r++) {
        if (!gi_any(gi_is_number(y[r->sensor]))) continue;
        take_reading(model, r, row, y[r->sensor], gate, first, &all, e, report, s);
        first += r->latents;
    }
    put_together(&all, x, s);
}
