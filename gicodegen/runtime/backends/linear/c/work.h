/* One thread's view of a job, and its memory. The struct `job` is made from ../job.py, which explains it.
 *
 * Given the wide part δ of the prior, a state is N(M (δ, 1), P). Without one, M is just the mean.
 */

#define FEW_DIGITS_LEFT 1e-10
#define ROUNDING 2.220446049250313e-16

#define INDICES(a) ((const count *)(a).data)
#define OF_SERIES(a) ((a).data ? (a).data + w->series * (a).stride : NULL)

typedef struct {
    const job *work;
    count series, n, m, d;
    count np, mp, dp; /* n, m and d + 1, padded */
    int doubt;        /* This series is left to the general driver. */
    int noiseless;    /* It has had a reading without noise. */
    count *in_order;  /* 0, 1, 2, ... */
    double *values;
    sparse A, At, b, Q, H, offsets, R;
    double *dense_H, *dense_R;

    /* What a checkpoint holds. The readings so far say that U (δ, 1) is N(0, 1 / information). */
    double *M, *P, *U, *information, *energy, *peaks, *least_pivots, *last_pivots;
    count filter_size;
    double squares, normalisers;

    /* A row's readings, each as a row of S, of the identity, of H P and of the innovation's coefficients. */
    double *readings, *solved, *variances;
    count *sensors, present, reading_size;

    /* The slope r and the curvature N of the later readings' log-likelihood, by the state's mean.
     * (δ, 1) = T (ε, 1) makes ε a standard normal given all the readings, and r has a column for each. */
    double *r, *N, *T, *peaks_of_N, *u, *Y, *D, *smoothed, *spare_smoothed;

    double *spare_M, *half, *strip, *tape, *checkpoints;
    count step_size, kept_P_rows;
} worker;

/* What the backward pass needs of a row: some rows of the filtered M and P, and the readings times S⁻¹. */
typedef struct {
    double *M, *P, *readings;
    count *present, *sensors;
} step;

INLINE step step_at(const worker *w, count slot) {
    double *M = w->tape + slot * w->step_size, *P = M + w->work->kept.size * w->dp;
    double *readings = P + w->kept_P_rows * w->np;
    count *present = (count *)(readings + w->m * (w->reading_size - w->mp));
    return (step){M, P, readings, present, present + 1};
}

INLINE const double *kept_P(const worker *w, step s, count state) {
    return s.P + (w->kept_P_rows == w->n ? state : INDICES(w->work->kept.places)[state]) * w->np;
}

INLINE const double *kept_M(const worker *w, step s, count state) {
    return s.M + INDICES(w->work->kept.places)[state] * w->dp;
}

INLINE mix dense(const worker *w, const double *weights, count step, count size) {
    return (mix){weights, step, w->in_order, size};
}

/* Returns how many doubles it takes, and at `scratch` how many of them must start as zeros. */
APART count lay_out(worker *w, const job *work, double *memory, count *scratch) {
    count n = work->states, m = work->sensors, d = work->prior.size, used = 0;
    count np = padded(n), mp = padded(m), dp = padded(d + 1), most = np + mp + dp;
    *w = (worker){.work = work, .n = n, .m = m, .d = d, .np = np, .mp = mp, .dp = dp};
    w->reading_size = 2 * mp + np + dp;
    w->kept_P_rows = work->smooth && work->track.covariances.data ? n : work->kept.size;
    w->step_size = work->kept.size * dp + w->kept_P_rows * np + m * (mp + np + dp) + padded(m + 1);
#define TAKE(part, size) (w->part = (void *)((size_t)memory + used * sizeof(double)), used += padded(size))
    TAKE(P, np * np), TAKE(U, d * dp), TAKE(information, dp), TAKE(energy, dp), TAKE(peaks, np);
    TAKE(least_pivots, mp), TAKE(last_pivots, mp);
    w->filter_size = used;
    TAKE(M, n * dp), TAKE(spare_M, n * dp), TAKE(half, np * np), TAKE(strip, 4 * most), TAKE(in_order, most);
    TAKE(values, work->system.size), TAKE(dense_H, m * np), TAKE(dense_R, m * m), TAKE(T, (d + 1) * dp);
    TAKE(readings, m * w->reading_size), TAKE(solved, m * dp), TAKE(variances, np + mp), TAKE(sensors, m);
    TAKE(smoothed, n * dp);
    if (work->segment) {
        TAKE(r, n * dp), TAKE(N, np * np), TAKE(peaks_of_N, np), TAKE(spare_smoothed, n * dp);
        TAKE(u, m * dp), TAKE(Y, m * np), TAKE(D, m * m);
    }
    *scratch = used;
    if (!work->segment) return used;
    TAKE(tape, (work->segment + 1) * w->step_size);
    TAKE(checkpoints, work->given.rows / work->segment * (w->filter_size + n * dp));
    return used;
}

/* Bring the entries that change up to row r. */
APART void load_row(worker *w, count r, int is_first) {
    count size = w->work->system.varying_size;
    if (!size && !is_first) return;
    const double *by_row = OF_SERIES(w->work->system.by_row);
    FOR(v, size) w->values[INDICES(w->work->system.varying)[v]] = by_row[r * size + v];
    FOR(j, w->m) {
        EACH_ENTRY(e, w->H, j) w->dense_H[j * w->np + w->H.columns[e]] = w->H.values[e];
        EACH_ENTRY(e, w->R, j) w->dense_R[j * w->m + w->R.columns[e]] = w->R.values[e];
    }
}

APART void start(worker *w) {
    const job *work = w->work;
    const double *first = OF_SERIES(work->prior.start);
    count n = w->n;
    FOR(i, w->np + w->mp + w->dp) w->in_order[i] = i;
    copy(w->values, OF_SERIES(work->system.fixed), work->system.size);
#define POINT_AT(name) \
    w->name = (sparse){INDICES(work->system.name), INDICES(work->system.columns), w->values}
    POINT_AT(A), POINT_AT(At), POINT_AT(b), POINT_AT(Q), POINT_AT(H), POINT_AT(offsets), POINT_AT(R);
    load_row(w, 0, 1);
    FOR(i, n) w->M[i * w->dp + w->d] = first[i], copy(w->P + i * w->np, first + n + i * n, n);
    FOR(i, w->d) {
        w->M[INDICES(work->prior.states)[i] * w->dp + i] = OF_SERIES(work->prior.scales)[i];
        w->information[i] = OF_SERIES(work->prior.information)[i];
        w->U[i * w->dp + i] = 1;
    }
    FOR(j, w->m) w->least_pivots[j] = __builtin_inf();
}

INLINE void swap(double **a, double **b) {
    double *first = *a;
    *a = *b, *b = first;
}

INLINE void flush_state(double *P, count n, count stride, count i) {
    FOR(k, n) P[i * stride + k] = P[k * stride + i] = 0;
}
