/* Linear regression on weighted points: of the terms with no closed form over the directions that they
 * depend on, or, for the sigma-point methods, of whole outputs over all variables. Part of moments/moments.h.
 */

#define DIMENSION G(dimension)
#define POINTS G(points)
#define NODE(point, d) G(nodes)[(point) * DIMENSION + (d)]
#define SAMPLED(i) G(sampled)[rows[i]]

/* An angle's rate is taken over NUDGE deviations. It is followed to a point that seems over FAR turns away,
 * in steps that each end STRIDE times as far out as the last. */
#define NUDGE (GI_FLOAT32 ? 1e-3 : 1e-9)
#define FAR 0.4
#define STRIDE 1.25

/* The function's arguments u ~ N(centre, L D L^T) are centre + L diag(deviation) node. */
typedef struct {
    real centre[DIMENSION], L[DIMENSION * DIMENSION], deviation[DIMENSION], inverse_deviation[DIMENSION];
    real directions[DIMENSION * N]; /* u = directions z */
    real cross[DIMENSION * N];      /* Cov(u, z) */
} G(frame);

INLINE mask G(find_frame)(const real *c, const real *t, const real *z, const real *P, G(frame) *frame) {
#if GI_CLOSED_FORMS
    clear_matrix(frame->directions, DIMENSION, N);
    GIVEN(directions)(c, t, frame->directions);
    FOR(d, DIMENSION) {
        real *direction = frame->directions + d * N;
        frame->centre[d] = dot(direction, z, N);
        /* A direction that an empty input has left unknown spoils its own centre, and no other. */
        FOR(j, INPUTS ? N : 0) direction[j] = gi_where(gi_is_number(direction[j]), direction[j], ZERO);
        real *cross = frame->cross + d * N;
        FOR(j, N) cross[j] = dot(direction, P + j * N, N);
        FOR(e, d + 1) frame->L[d * DIMENSION + e] = dot(cross, frame->directions + e * N, N);
    }
    mirror(frame->L, DIMENSION, DIMENSION);
#else
    (void)c, (void)t;
    copy(frame->centre, z, DIMENSION);
    copy_matrix(frame->L, P, DIMENSION);
#endif
    mask indefinite = factor(frame->L, DIMENSION, DIMENSION, NULL, 0, frame->inverse_deviation, NULL);
    FOR(d, DIMENSION) {
        frame->deviation[d] = gi_root(frame->L[d * DIMENSION + d]);
        frame->inverse_deviation[d] = frame->inverse_deviation[d] * frame->deviation[d];
    }
    return indefinite;
}

/* The outputs at u, by their own indices. */
INLINE void G(value_at)(const real *c, const real *t, const real *u, const int *rows, int count, real *value) {
    FOR(i, count) value[rows[i]] = ZERO;
    if (GI_CLOSED_FORMS) GIVEN(remainder)(c, t, u, rows, count, value);
    else GIVEN(point)(c, t, u, rows, count, value);
}

/* Move u by `distance` deviations along axis d of the frame. */
INLINE void G(move)(const G(frame) *frame, int d, real distance, real *u) {
    real offset = frame->deviation[d] * distance;
    u[d] = u[d] + offset;
    FROM(e, d + 1, DIMENSION) u[e] = u[e] + frame->L[e * DIMENSION + d] * offset;
}

/* values[point * count + i] is output rows[i] at that point. */
INLINE void G(sample)(const real *c, const real *t, const G(frame) *frame, const int *rows, int count,
                      real *values) {
    G(each_point) for (int point = 0; point < POINTS; point++) {
        real u[DIMENSION], value[K];
        copy(u, frame->centre, DIMENSION);
        FOR(d, DIMENSION) if (NODE(point, d) != 0) G(move)(frame, d, gi_constant(NODE(point, d)), u);
        G(value_at)(c, t, u, rows, count, value);
        FOR(i, count) if (SAMPLED(i)) values[point * count + i] = value[rows[i]];
    }
}

/* How far an angle turns between the centre, where it is `origin`, and a point. It is followed there from
 * `share` of the way, in steps that each expect it to go on as it has. */
static COLD real G(follow)(const real *c, const real *t, const G(frame) *frame, const int *output, int point,
                           real origin, real share) {
    real turned = ZERO, growth = ONE;
    for (;;) {
        real u[DIMENSION], value[K], expected = turned * growth;
        copy(u, frame->centre, DIMENSION);
        FOR(d, DIMENSION) G(move)(frame, d, share * gi_constant(NODE(point, d)), u);
        G(value_at)(c, t, u, output, 1, value);
        real surprise = gi_wrap(value[*output] - origin - expected, G(period)[*output]);
        turned = gi_where(gi_is_number(surprise), expected + surprise, expected);
        if (!gi_any(share < ONE)) return turned;
        growth = gi_where(share * NUMBER(STRIDE) < ONE, NUMBER(STRIDE), ONE / share);
        share = gi_where(share * NUMBER(STRIDE) < ONE, share * growth, ONE);
    }
}

/* Replace an angle's values by their differences from the first, the centre's, with no jump at its seam. */
INLINE void G(unwrap)(const real *c, const real *t, const G(frame) *frame, const int *output, real *values,
                      int count) {
    scalar period = G(period)[*output];
    real origin = values[0], rate[DIMENSION];
    for (int d = 0; d < DIMENSION; d++) {
        real u[DIMENSION], value[K];
        copy(u, frame->centre, DIMENSION);
        G(move)(frame, d, NUMBER(NUDGE), u);
        G(value_at)(c, t, u, output, 1, value);
        rate[d] = gi_wrap(value[*output] - origin, period) * NUMBER(1 / NUDGE);
    }
    for (int point = 0; point < POINTS; point++) {
        real difference = gi_wrap(values[point * count] - origin, period), reach = EMPTY_SUM;
        FOR(d, DIMENSION) reach = reach + rate[d] * gi_constant(NODE(point, d));
        reach = gi_fabs(reach) * gi_constant(1 / period);
        mask far = (reach > NUMBER(FAR)) | (gi_fabs(difference) > gi_constant((scalar)FAR * period));
        if (RARELY(gi_any(far))) {
            real share = gi_where(far, NUMBER(0.125) / gi_where(reach > ONE, reach, ONE), ONE);
            real turned = G(follow)(c, t, frame, output, point, origin, share);
            difference = gi_where(far, turned + gi_wrap(difference - turned, period), difference);
        }
        values[point * count] = difference;
    }
}

/* Fit output i by mean + slope . node, and leave the fit's residuals in place of its values. */
INLINE real G(regress)(real *values, int count, real *slope) {
    /* The first point is the one nearest the centre. Differences from it lose no digits to a large mean. */
    real origin = values[0], mean = EMPTY_SUM;
    fill(slope, DIMENSION, EMPTY_SUM);
    G(each_point) for (int point = 0; point < POINTS; point++) {
        real difference = values[point * count] - origin;
        values[point * count] = difference;
        real weighted = gi_constant(G(weights)[point]) * difference;
        mean = mean + weighted;
        FOR(d, DIMENSION) if (!G(sparse_nodes) || NODE(point, d) != 0) {
            slope[d] = slope[d] + weighted * gi_constant(NODE(point, d));
        }
    }
    G(each_point) for (int point = 0; point < POINTS; point++) {
        real residual = values[point * count] - mean;
        FOR(d, DIMENSION) if (!G(sparse_nodes) || NODE(point, d) != 0) {
            residual = residual - slope[d] * gi_constant(NODE(point, d));
        }
        values[point * count] = residual;
    }
    return origin + mean;
}

/* joint[(count + i) * 2 count + j] = Cov(residual i, exact part j), from the exact part's mean given u. */
INLINE void G(cross_covariance)(const real *c, const real *t, const real *z, const real *P, G(frame) *frame,
                                const int *rows, int count, const real *exact_mean, const real *residuals,
                                real *joint) {
    real *shift = frame->cross, given_P[N * N];
    solve_lower(frame->L, DIMENSION, DIMENSION, shift, N);
    copy_matrix(given_P, P, N);
    FOR(d, DIMENSION) {
        FOR(j, N) shift[d * N + j] = shift[d * N + j] * frame->inverse_deviation[d];
        FOR(j, N) add_multiple(given_P + j * N, -shift[d * N + j], shift + d * N, N);
    }
    for (int point = 0; point < POINTS; point++) {
        real given_z[N], value[K], A[K * N];
        copy(given_z, z, N);
#if ROTATIONS
        references kept = set_aside(given_z);
#endif
        FOR(d, DIMENSION) add_multiple(given_z, gi_constant(NODE(point, d)), shift + d * N, N);
#if ROTATIONS
        fold(&kept, given_z);
#endif
        FOR(i, count) value[rows[i]] = ZERO;
        G(exact)(c, t, given_z, given_P, rows, count, value, A, NULL);
#if ROTATIONS || ROTATION_READINGS
        /* A rotation's own error is all but linear. */
        FOR(i, count) if (G(is_axis)[rows[i]]) value[rows[i]] = exact_mean[rows[i]];
#endif
        FOR(i, count) if (SAMPLED(i)) {
            real weighted = gi_constant(G(weights)[point]) * residuals[point * count + i];
            real *row = joint + (count + i) * 2 * count;
            FOR(j, count) row[j] = row[j] + weighted * (value[rows[j]] - exact_mean[rows[j]]);
        }
    }
}

/* Omega of exact part plus remainder, from the lower triangle of their joint covariance. Quadrature error
 * can overstate a correlation, so its Cholesky factor is held to what each variance allows. */
INLINE void G(combine)(real *joint, const int *rows, int count, real *Omega) {
    int size = 2 * count;
    for (int i = 0; i < size; i++) {
        real *row = joint + i * size, variance = row[i];
        for (int j = 0; j < i; j++) {
            real pivot = joint[j * size + j], room = gi_root(row[i]), entry = row[j];
            for (int k = 0; k < j; k++) entry = entry - row[k] * joint[j * size + k];
            entry = gi_where(pivot > ZERO, entry / gi_where(pivot > ZERO, pivot, ONE), ZERO);
            row[j] = gi_where(entry > room, room, gi_where(entry < -room, -room, entry));
            row[i] = row[i] - row[j] * row[j];
        }
        /* Adding zero times the variance passes on a NaN. */
        row[i] = gi_where(row[i] > NUMBER(NEGLIGIBLE) * variance, gi_root(row[i]), ZERO * variance);
    }
    for (int i = 0; i < count; i++) {
        real *row = joint + (count + i) * size;
        for (int k = 0; k <= i; k++) row[k] = row[k] + joint[i * size + k];
        for (int j = 0; j <= i; j++) {
            real sum = ZERO;
            for (int k = 0; k <= count + j; k++) sum = sum + row[k] * joint[(count + j) * size + k];
            Omega[rows[i] * K + rows[j]] = sum;
        }
    }
}

INLINE mask G(add_quadrature)(const real *c, const real *t, const real *z, const real *P, const int *rows,
                              int count, int with_omega, G(moments) *out) {
    G(frame) frame;
    real residuals[POINTS * K], mean[K];
    mask indefinite = G(find_frame)(c, t, z, P, &frame);
    G(sample)(c, t, &frame, rows, count, residuals);

    FOR(i, count) if (SAMPLED(i)) {
        real slope[DIMENSION], *A = out->A + rows[i] * N;
        real origin = residuals[i];
        if (G(may_jump)[rows[i]]) G(unwrap)(c, t, &frame, rows + i, residuals + i, count);
        mean[i] = G(regress)(residuals + i, count, slope);
        if (G(may_jump)[rows[i]]) mean[i] = mean[i] + origin;
        FOR(d, DIMENSION) slope[d] = slope[d] * frame.inverse_deviation[d];
        solve_upper(frame.L, DIMENSION, DIMENSION, slope, 1);
        if (GI_CLOSED_FORMS) FOR(d, DIMENSION) add_multiple(A, slope[d], frame.directions + d * N, N);
        else copy(A, slope, DIMENSION);
    }

#if G(coupled)
    real joint[4 * K * K];
    if (with_omega) {
        for (int i = 0; i < 4 * count * count; i++) joint[i] = ZERO;
        FOR(i, count) FOR(j, i + 1) joint[i * 2 * count + j] = out->Omega[rows[i] * K + rows[j]];
        G(cross_covariance)(c, t, z, P, &frame, rows, count, out->value, residuals, joint);
    }
#endif
    FOR(i, with_omega ? count : 0) FOR(j, i + 1) if (SAMPLED(i) && SAMPLED(j)) {
        real sum = EMPTY_SUM;
        G(each_point) for (int point = 0; point < POINTS; point++) {
            real weighted = gi_constant(G(covariance_weights)[point]) * residuals[point * count + i];
            sum = sum + weighted * residuals[point * count + j];
        }
#if G(coupled)
        joint[(count + i) * 2 * count + count + j] = sum;
#else
        out->Omega[rows[i] * K + rows[j]] = sum;
#endif
    }
#if G(coupled)
    if (with_omega) G(combine)(joint, rows, count, out->Omega);
#endif

    FOR(i, count) if (SAMPLED(i)) {
        out->value[rows[i]] = GI_CLOSED_FORMS ? out->value[rows[i]] + mean[i] : mean[i];
    }
    return indefinite;
}

#undef DIMENSION
#undef POINTS
#undef NODE
#undef SAMPLED
#undef NUDGE
#undef FAR
#undef STRIDE
