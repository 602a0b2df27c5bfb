/* The three steps of a Gaussian smoother: predict, update and step back. */

#include "linalg/linalg.h"
#include "recursion/status.h"
#if GI_EIGEN_FORM
#include "linalg/eigen.h"
#endif
#if ROTATIONS || ROTATION_READINGS
#include "rotations/packed.h"
#endif
#if ROTATIONS
#include "rotations/states.h"
#endif
#if ROTATION_READINGS
#include "rotations/readings.h"
#endif

#define G(name) f_##name
#define GIVEN(name) MODEL(f_##name)
#define G_SAMPLED GI_F_SAMPLED
#include "moments/moments.h"

#define G(name) h_##name
#define GIVEN(name) MODEL(h_##name)
#define G_SAMPLED GI_H_SAMPLED
#include "moments/moments.h"

#include "recursion/relation.h"
#if GI_SQUARE_ROOT
#include "recursion/form_square_root.h"
#else
#include "recursion/form_plain.h"
#endif
#if BOUNDS
#include "bounds/bounds.h"
#endif
#include "recursion/context.h"
#if GI_CONTINUOUS
#include "drift/transition.h"
#else
#include "recursion/transition.h"
#endif
#if GI_TALLIED
#include "recursion/tally.h"
#endif
#if GI_FLOAT32
#include "recursion/resolution.h"
#endif
#if GROUPS
#include "gate/joint.h"
#endif
#if GI_RECOVERS
#include "gate/recovery.h"
#endif

#include "recursion/records.h"

#if CONSTRAINTS
#include "constraints/hold.h"
#endif

/* Carry x to the next row. `about` and `back` may be NULL. */
INLINE void predict(context *model, const real *row, const anchor *about, gaussian *x, backward_step *back,
                    status *s) {
    transition step;
    joint both;
    regression fit;
    real variances[STATES], room[STATES * STATES];
    find_transition(model, row, about ? about->mean : x->mean, covariance_at(x, about, room), &step, s);
    relation r = {step.A, TRANSITION_STRIDE, transition_columns, step.Omega, STATES, all_rows, STATES};
#if ROTATIONS
    if (about) {
        references kept = set_aside(step.value);
        shift_values(r, x, about, step.value);
        fold(&kept, step.value);
    }
#else
    if (about) shift_values(r, x, about, step.value);
#endif
#if BOUNDS
    cut_step(x, step.value, step.A, TRANSITION_STRIDE, transition_columns, step.Omega);
#endif
#if CONSTRAINTS
    held_step held;
    r = hold_step(model, r, step.value, &held, s);
#endif
    project(r, x->spread, &both);
    FOR(i, STATES) variances[i] = covariance_between(r, &both, i, i);
    check_outputs(r, step.value, variances, FAULT_F_NOT_FINITE, s);
#if GI_FLOAT32
    s->coarse = is_coarser_than_step(r, x);
#endif

    if (back) {
        real given[STATES * STATES];
        copy_matrix(given, x->spread, STATES);
#if CONSTRAINTS
        pad_step(model, step.value, variances, &held);
        project(r = dense_relation(held.A, held.padded), x->spread, &both);
#endif
        condition(r, &both, NULL, given, &fit, s);
        check_independence(&fit, variances, STATES, s);
        solve_upper(fit.factor, STATES, STATES, fit.B, STATES);
        copy(back->mean, x->mean, STATES);
        copy(back->predicted, step.value, STATES);
        copy_matrix(back->gain, fit.B, STATES);
        copy_matrix(back->spread, given, STATES);
        FOR(i, STATES) back->filtered_variances[i] = x->spread[i * STATES + i];
    }
#if CONSTRAINTS
    transform_state(held.A, held.Omega, x, s);
#else
    marginal(r, &both, back ? &fit : NULL, x->spread, s);
#endif
    copy(x->mean, step.value, STATES);
    wrap_angles(x->mean);
}

/* Linearise h for the listed sensors, with R in Omega. A missing one gets zeros, whatever h is there. */
INLINE void find_measurement(context *model, const real *row, const real *mean, const real *P,
                             const int *rows, int count, const mask *present, h_moments *seen, status *s) {
    real t[ROOM(h_terms_size)];
    mask all_present = ALWAYS, any_present = NEVER;
    FOR(i, count) all_present = all_present & present[i], any_present = any_present | present[i];
    fill(t, ROOM(h_terms_size), ZERO);
    MODEL(h_terms)(model->c, row, t);
    if (h_noise_varies && RARELY(gi_any(set_measurement_noise(model, t)))) {
        check_present_noise(model, rows, count, present, s);
    }
    mask indefinite = h_linearise(model->c, t, model->h_variances, mean, P, rows, count, 1, seen);
    fail_where(s, indefinite & any_present, FAULT_LOST_POSITIVITY, 0);
    FOR(i, count) FOR(j, i + 1) {
        int entry = rows[i] * SENSORS + rows[j];
        seen->Omega[entry] = seen->Omega[entry] + model->R[entry];
    }
    /* An affine h with constant coefficients is finite everywhere, and its A can stay a literal. */
    if (h_always_finite || !RARELY(gi_any(gi_not(all_present)))) return;
    FOR(i, count) {
        real *A = seen->A + rows[i] * h_variables, *Omega = seen->Omega + rows[i] * SENSORS;
        seen->value[rows[i]] = gi_where(present[i], seen->value[rows[i]], ZERO);
        FOR(k, STATES) A[k] = gi_where(present[i], A[k], ZERO);
        FOR(j, i + 1) Omega[rows[j]] = gi_where(present[i] & present[j], Omega[rows[j]], ZERO);
    }
}

/* A noiseless reading of what is known already, such as a constraint, has a variance of mere rounding error.
 * It is not `informative`, and its entry in `variances` becomes the scale on which it must match. */
INLINE void set_aside_certain(relation r, const gaussian *x, real *variances, mask *informative) {
    mask any_noiseless = NEVER;
    FOR(i, r.count) any_noiseless = any_noiseless | (noise_between(r, i, i) == ZERO);
    if (!RARELY(gi_any(any_noiseless))) return;
    real P[STATES * STATES];
    covariance_of(x->spread, P);
    FOR(i, r.count) {
        real terms = ZERO, size = ZERO;
        FOR(k, STATES) {
            real slope = r.A[r.rows[i] * r.stride + k];
            terms = terms + slope * slope * P[k * STATES + k];
            size = size + gi_fabs(slope * x->mean[k]) * NUMBER(FEW_DIGITS_LEFT / CLEARLY_NEGATIVE);
        }
        mask noiseless = noise_between(r, i, i) == ZERO;
        mask certain = noiseless & (gi_fabs(variances[i]) <= NUMBER(CERTAIN_SHARE) * terms);
        informative[i] = informative[i] & gi_not(certain);
        variances[i] = gi_where(certain, terms + size * size, variances[i]);
    }
}

/* Add a row's whitened residuals to the evidence, and return their sum of squares. */
INLINE real weigh(relation r, const regression *fit, const real *whitened, const mask *usable, const real *y,
                  const real *variances, evidence *e, status *s) {
    real squares = EMPTY_SUM;
    FOR(i, r.count) {
        real pivot = fit->factor[i * r.size + i];
        mask counted = fit->inverse[i] > ZERO;
        if (RARELY(fit->doubtful)) {
            /* A reading with no variance tells nothing new, unless it is not what it had to be. */
            real slack = NUMBER(FEW_DIGITS_LEFT) * gi_fabs(y[r.rows[i]]);
            slack = slack - NUMBER(CLEARLY_NEGATIVE) * gi_root(variances[i]);
            mask amiss = gi_not(counted) & (gi_fabs(whitened[i]) > slack);
            fail_where(s, usable[i] & amiss, FAULT_CONTRADICTION, r.rows[i]);
            pivot = gi_where(counted, pivot, ONE);
            e->readings = e->readings - gi_where(counted, ZERO, ONE);
        }
        squares = squares + whitened[i] * whitened[i] * fit->inverse[i];
        multiply_determinant(e, pivot);
    }
    e->readings = e->readings + NUMBER(r.count);
    e->squares = e->squares + squares;
    return squares;
}

/* The part of `update` for the readings that are h plus Gaussian noise. */
INLINE void update_by_plain(context *model, const real *row, const real *y, scalar gate, const anchor *about,
                            gaussian *x, evidence *e, innovation *report, status *s) {
    int listed[SENSORS], count = 0;
    mask present[SENSORS], usable[SENSORS], informative[SENSORS], any_present = NEVER;
#if ROTATION_READINGS
    real by_axis[SENSORS];
    const real *read = y;
    y = readings_by_axis(read, by_axis);
#endif
    FOR(i, SENSORS) {
        present[count] = gi_is_number(y[i]);
        any_present = any_present | present[count];
        listed[count] = i;
        count += !SKIP_MISSING || gi_any(present[count]);
    }
    if (report) report->count = 0;
    /* The first test follows from the second, but without it gcc suspects loops that set nothing. */
    if (count < 1 || !gi_any(any_present)) return;
    const int *rows = SKIP_MISSING ? listed : all_rows;

    h_moments seen;
    joint both;
    regression fit;
    real residual[SENSORS], variances[SENSORS], room[STATES * STATES];
    const real *mean = about ? about->mean : x->mean;
    find_measurement(model, row, mean, covariance_at(x, about, room), rows, count, present, &seen, s);
    relation r = {seen.A, h_variables, h_columns, seen.Omega, SENSORS, rows, count};
#if ROTATION_READINGS
    subtract_read_rotations(read, y, seen.value);
#endif
    if (about) shift_values(r, x, about, seen.value);
    project(r, x->spread, &both);
    FOR(i, count) variances[i] = covariance_between(r, &both, i, i);
    check_outputs(r, seen.value, variances, FAULT_H_NOT_FINITE, s);
    FOR(i, SENSORS) informative[i] = ALWAYS;
    set_aside_certain(r, x, variances, informative);

    FOR(i, count) {
        residual[i] = gi_where(present[i], y[rows[i]], seen.value[rows[i]]) - seen.value[rows[i]];
        residual[i] = gi_wrap(residual[i], h_period[rows[i]]);
        usable[i] = present[i];
        if (gate > 0) {
            usable[i] = present[i] & gi_not(residual[i] * residual[i] > gi_constant(gate) * variances[i]);
        }
    }
#if GROUPS
    if (gate > 0) gate_jointly(r, &both, residual, present, informative, gate, usable);
#endif
#if GI_RECOVERS
    let_through(r, present, &e->gate, usable);
#endif
    FOR(i, count) {
        check_sharpness(noise_between(r, i, i), variances[i], usable[i], s);
        informative[i] = informative[i] & usable[i];
#if GI_TALLIED
        add_to_tally(e->tallies + rows[i], r, i, informative[i], y[rows[i]], residual[i], variances[i],
                     model->R, x, row[ROW_STEP]);
#endif
    }
    if (report) {
        report->count = count;
        FOR(i, count) {
            report->rows[i] = rows[i];
            report->present[i] = present[i];
            report->rejected[i] = present[i] & gi_not(usable[i]);
            report->values[i] = residual[i];
            FOR(j, i + 1) report->covariance[i * SENSORS + j] = covariance_between(r, &both, i, j);
        }
    }

    condition(r, &both, informative, x->spread, &fit, s);
    check_independence(&fit, variances, count, s);
    solve_lower(fit.factor, count, SENSORS, residual, 1);
#if ROTATIONS
    references kept = set_aside(x->mean);
#endif
    FOR(i, count) add_multiple(x->mean, residual[i], fit.B + i * STATES, STATES);
#if ROTATIONS
    fold(&kept, x->mean);
#endif
    wrap_angles(x->mean);
    real squares = weigh(r, &fit, residual, usable, y, variances, e, s), sum = squares;
    if (report) report->nis = squares;
    FOR(i, STATES) sum = sum + x->mean[i];
    fail_where(s, gi_not_finite(sum), FAULT_DIVERGED, 0);
}

#if READINGS
#include "readings/update.h"
#endif

/* Condition x on the readings y, where NaN is a missing one. A reading whose squared innovation passes `gate`
 * times its variance is rejected, unless `gate` is zero. `about` and `report` may be NULL. */
INLINE void update(context *model, const real *row, const real *y, scalar gate, const anchor *about,
                   gaussian *x, evidence *e, innovation *report, status *s) {
#if BOUNDS
    cut_shape shapes[BOUNDS];
    mask any_present = NEVER;
    FOR(i, SENSORS) any_present = any_present | gi_is_number(y[i]);
    find_shapes(x, any_present, shapes);
#endif
#if CONSTRAINTS
    int is_read = 0;
    FOR(i, SENSORS) is_read |= gi_any(gi_is_number(y[i])) != 0;
    if (is_read) widen(model, x, s);
#endif
#if READINGS
    real plain[SENSORS];
    copy(plain, y, SENSORS);
    FOR(k, READINGS) plain[all_readings[k].sensor] = NUMBER(NAN);
    if (report) report->count = 0;
    if (READINGS < SENSORS) update_by_plain(model, row, plain, gate, about, x, e, report, s);
#if ROTATIONS
    references kept = references_in(x->mean);
#endif
    update_by_distributions(model, row, y, gate, about, x, e, report, s);
#if ROTATIONS
    fold_sum(&kept, x->mean);
#endif
#else
    update_by_plain(model, row, y, gate, about, x, e, report, s);
#endif
#if BOUNDS
    e->log_determinant = e->log_determinant - NUMBER(2) * cut_state(x, shapes, any_present, s);
    wrap_angles(x->mean);
#endif
#if CONSTRAINTS
    if (is_read) hold_state(model, x, s);
#endif
}

/* Turn the smoothed state of one row into that of the row before. */
INLINE void step_back(const backward_step *back, int with_spread, gaussian *x, status *s) {
    real surprise[STATES];
    state_difference(x->mean, back->predicted, surprise);
    copy_row(x->mean, back->mean, STATES);
#if ROTATIONS
    references kept = set_aside(x->mean);
#endif
    FOR(i, STATES) add_multiple(x->mean, surprise[i], back->gain + i * STATES, STATES);
#if ROTATIONS
    fold(&kept, x->mean);
#endif
    if (with_spread || BOUNDS > 0) spread_backward(back->gain, back->spread, back->filtered_variances, x->spread, s);
#if BOUNDS
    keep_inside(x, s);
#endif
    wrap_angles(x->mean);
}
