/* The driver for linear models. It knows no model, so it is compiled once for them all. */

#include "rows.h"
#include "work.h"
#include "wide.h"
#include "forward.h"
#include "backward.h"

#define EXPORTED __attribute__((visibility("default")))

/* The totals, and the last state with δ integrated out. */
APART void finish_forward(worker *w) {
    count n = w->n, np = w->np, dp = w->dp;
    double *end = OF_SERIES(w->work->totals.end), *X = w->smoothed, *P = w->half;
    solve_for_wide(w);
    double sum = *OF_SERIES(w->work->totals.log_likelihood) = -(w->squares + w->normalisers) / 2;
    FOR(i, n) {
        to_standard(w, w->M + i * dp, X + i * dp);
        sum += w->spare_M[i * dp + w->d] = X[i * dp + w->d];
        X[i * dp + w->d] = 0;
        FOR(k, i + 1) {
            P[i * np + k] = P[k * np + i] = w->P[i * np + k] + (w->d ? dot(X + i * dp, X + k * dp, dp) : 0);
        }
        sum += P[i * np + i];
    }
    w->doubt |= !(sum - sum == 0);
    if (end) FOR(i, n) end[i] = w->spare_M[i * dp + w->d], copy(end + n + i * n, P + i * np, n);
    if (w->work->smooth) store_estimate(w, w->work->given.rows - 1, w->spare_M, P);
}

APART void differentiate_prior(const worker *w, double *slopes) {
    count n = w->n, dp = w->dp;
    FOR(i, n) {
        slopes[i] = w->r[i * dp + w->d];
        FOR(k, n) slopes[n + i * n + k] = (dot(w->r + i * dp, w->r + k * dp, dp) - w->N[i * w->np + k]) / 2;
    }
}

/* A long series keeps the filter at each segment's start, and runs it again on the way back. */
APART void run_series(worker *w) {
    count rows = w->work->given.rows, length = w->work->segment ? w->work->segment : rows;
    count last = (rows - 1) / length, size = w->filter_size + w->n * w->dp;
    start(w);
    FOR(k, last) {
        copy(w->checkpoints + k * size, w->P, w->filter_size);
        copy(w->checkpoints + k * size + w->filter_size, w->M, w->n * w->dp);
        forward(w, k * length, (k + 1) * length, 0, 0);
    }
    forward(w, last * length, rows, w->work->segment > 0, 0);
    if (!w->doubt) finish_forward(w);
    if (!w->work->segment) return;
    backward(w, last * length, rows);
    for (count k = last - 1; k >= 0 && !w->doubt; k--) {
        copy(w->P, w->checkpoints + k * size, w->filter_size);
        copy(w->M, w->checkpoints + k * size + w->filter_size, w->n * w->dp);
        forward(w, k * length, (k + 1) * length, 1, 1);
        backward(w, k * length, (k + 1) * length);
    }
    if (w->work->slopes.start.data) differentiate_prior(w, OF_SERIES(w->work->slopes.start));
}

/* How many doubles a thread needs. */
EXPORTED count gi_room(const job *work) {
    worker w;
    count scratch;
    return lay_out(&w, work, NULL, &scratch);
}

/* Take series until none is left. Any number of threads may call this on one job. */
EXPORTED void gi_take_series(const job *work, double *memory) {
    worker own, *w = &own;
    count scratch, *progress = (count *)work->progress.data;
#ifdef __SSE2__
    /* The prior's trace dies out through the subnormal numbers, each of which would take a hundred cycles. */
    unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8000);
#endif
    while (!*(volatile count *)progress) {
        lay_out(w, work, memory, &scratch);
        if ((w->series = __atomic_fetch_add(progress + 1, 1, __ATOMIC_RELAXED)) >= work->given.series) break;
        clear(memory, scratch);
        run_series(w);
        *OF_SERIES(work->doubts) = w->doubt;
    }
#ifdef __SSE2__
    __builtin_ia32_ldmxcsr(mode);
#endif
}
