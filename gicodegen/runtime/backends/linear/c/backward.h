/* Back through the rows with r and N (Bryson and Frazier), which needs no inverse of P.
 *
 * They give the smoothed states, and the log-likelihood's derivative by every entry of the system at once.
 * A product of two quantities that depend on δ is wanted on average, which is the dot product of their rows.
 */

/* A variance may lose this share of itself to rounding. */
#define TOLERATED 1e-9

/* The smoothed state of row r, given that of the next. A state that a shift hands on is simply copied. */
APART void smooth_row(worker *w, count r, step s) {
    const count *next = INDICES(w->work->kept.successors), n = w->n, np = w->np, dp = w->dp;
    double *means = OF_SERIES(w->work->track.means) + r * n, *X = w->spare_smoothed;
    double *V = OF_SERIES(w->work->track.covariances), *variances = OF_SERIES(w->work->track.variances);
    double *PN = w->strip, *row = PN + np;
    if (V) V += r * n * n;
    FOR(k, n) {
        if (next[k] >= 0) {
            copy(X + k * dp, w->smoothed + next[k] * dp, dp);
            means[k] = means[n + next[k]];
            if (variances) variances[r * n + k] = variances[(r + 1) * n + next[k]];
            if (V) FOR(l, n) V[k * n + l] = V[(n + next[k]) * n + next[l]]; /* Fresh ones follow. */
            continue;
        }
        to_standard(w, kept_M(w, s, k), X + k * dp);
        gather(X + k * dp, X + k * dp, 1, dense(w, kept_P(w, s, k), 1, n), w->r, dp, dp);
        means[k] = X[k * dp + w->d], X[k * dp + w->d] = 0;
    }
    swap(&w->smoothed, &w->spare_smoothed);
    if (!V && !variances) return;
    FOR(k, n) {
        if (next[k] >= 0) continue;
        const double *P = kept_P(w, s, k), *own = X + k * dp;
        gather(PN, NULL, 1, dense(w, P, 1, n), w->N, np, np);
        double variance = P[k] - dot(PN, P, np) + dot(own, own, dp);
        EACH_VECTOR(at, np) AT(row, at) = AT(P, at) * AT(w->peaks_of_N, at);
        double error = ROUNDING * (P[k] + dot(row, P, np));
        w->doubt |= !(error <= TOLERATED * variance || (w->noiseless && error <= 1e-13 * w->peaks[k]));
        if (variance < 0) variance = 0;
        if (variances) variances[r * n + k] = variance;
        if (!V) continue;
        count width = w->work->kept.size == n ? padded(k) : np;
        gather(row, P, -1, dense(w, PN, 1, n), s.P, np, width);
        FOR(l, n) {
            if (l >= k && next[l] < 0) continue;
            V[k * n + l] = V[l * n + k] = row[l] + (w->d ? dot(own, X + l * dp, dp) : 0);
        }
        V[k * n + k] = variance;
    }
    if (V) FOR(k, n) if (V[k * n + k] == 0) flush_state(V, n, n, k);
}

INLINE int is_wanted(const worker *w, count e) { return INDICES(w->work->slopes.places)[e] >= 0; }

INLINE void add_slope(const worker *w, count r, count e, double slope) {
    count place = INDICES(w->work->slopes.places)[e], size = w->work->slopes.varying_size;
    if (place >= size) OF_SERIES(w->work->slopes.fixed)[place - size] += slope;
    else if (place >= 0) OF_SERIES(w->work->slopes.by_row)[r * size + place] = slope;
}

/* The derivatives by row i of A or H: `slope` times the smoothed state s, plus sign · other P, less `gain`. */
APART void differentiate_row(const worker *w, count r, sparse A, count i, const double *slope, step s,
                             double sign, const double *other, const double *gain) {
    double *by_P = w->strip, *by_M = by_P + w->np;
    int ready = 0;
    EACH_ENTRY(e, A, i) {
        if (!is_wanted(w, e)) continue;
        if (!ready++) {
            clear(by_P, w->np + w->dp);
            if (w->d) FOR(k, w->n) by_P[k] = dot(slope, w->r + k * w->dp, w->dp);
            else FOR(k, w->n) by_P[k] = slope[0] * w->r[k * w->dp];
            add_multiple(by_P, sign, other, w->np);
            FOR(k, w->d + 1) by_M[k] = dot(slope, w->T + k * w->dp, w->dp);
        }
        count k = A.columns[e];
        double found = dot(by_P, kept_P(w, s, k), w->np) + dot(by_M, kept_M(w, s, k), w->dp);
        add_slope(w, r, e, gain ? found - gain[k] : found);
    }
}

/* From after row r's readings to before them. u and D are the slope and curvature by the readings' offsets. */
APART void undo_update(worker *w, count r, step s, int with_N) {
    count present = *s.present, n = w->n, np = w->np, dp = w->dp, size = w->reading_size - w->mp;
    FOR(j, present) {
        const double *inverse = s.readings + j * size, *gain = inverse + w->mp;
        double *u = w->u + j * dp, *Y = w->Y + j * np;
        to_standard(w, gain + np, u);
        gather(u, u, -1, dense(w, gain, 1, n), w->r, dp, dp);
        if (!with_N) continue;
        gather(Y, NULL, 1, dense(w, gain, 1, n), w->N, np, np);
        FOR(k, j + 1) {
            w->D[j * w->m + k] = w->D[k * w->m + j] = inverse[k] + dot(Y, s.readings + k * size + w->mp, np);
        }
    }
    if (w->work->slopes.places.data) FOR(j, present) {
        count sensor = s.sensors[j], k = 0;
        const double *u = w->u + j * dp;
        differentiate_row(w, r, w->H, sensor, u, s, 1, w->Y + j * np, s.readings + j * size + w->mp);
        EACH_ENTRY(e, w->offsets, sensor) add_slope(w, r, e, u[w->d]);
        EACH_ENTRY(e, w->R, sensor) {
            while (k + 1 < present && s.sensors[k] < w->R.columns[e]) k++;
            if (s.sensors[k] != w->R.columns[e] || !is_wanted(w, e)) continue;
            add_slope(w, r, e, (dot(u, w->u + k * dp, dp) - w->D[j * w->m + k]) / 2);
        }
    }
    /* N −= Hᵀ Y + Yᵀ H, once Y has taken in half of D H. */
    FOR(j, present) {
        double *Y = w->Y + j * np;
        mix D = {w->D + j * w->m, 1, s.sensors, present};
        if (with_N) gather(Y, Y, -0.5, D, w->dense_H, np, w->work->system.seen);
        EACH_ENTRY(e, w->H, s.sensors[j]) {
            add_multiple(w->r + w->H.columns[e] * dp, w->values[e], w->u + j * dp, dp);
            if (with_N) add_multiple(w->N + w->H.columns[e] * np, -w->values[e], Y, np);
        }
    }
    if (!with_N || !present) return;
    add_outer(w->N, n, np, -1, (mix){w->Y, np, s.sensors, present}, w->dense_H, np, w->work->system.seen);
}

/* From row r to the state `before` it. */
APART void undo_predict(worker *w, count r, step before, int with_N) {
    count np = w->np, dp = w->dp;
    int differentiates = w->work->slopes.places.data != NULL;
    double *later = w->r;
    if (differentiates) FOR(i, w->n) {
        EACH_ENTRY(e, w->b, i) add_slope(w, r, e, later[i * dp + w->d]);
        EACH_ENTRY(e, w->Q, i) {
            count k = w->Q.columns[e];
            if (!is_wanted(w, e)) continue;
            add_slope(w, r, e, (dot(later + i * dp, later + k * dp, dp) - w->N[i * np + k]) / 2);
        }
    }
    multiply(w->spare_M, w->At, w->n, later, dp);
    swap(&w->r, &w->spare_M);
    if (with_N) sandwich(w->At, w->N, w->n, w->half, w->strip);
    if (!differentiates || !w->work->kept.size) return;
    FOR(i, w->n) differentiate_row(w, r, w->A, i, later + i * dp, before, -1, w->half + i * np, NULL);
}

APART void backward(worker *w, count first, count stop) {
    const job *work = w->work;
    int with_N = !work->smooth || work->track.covariances.data || work->track.variances.data;
    for (count r = stop - 1; r >= first && !w->doubt; r--) {
        step s = step_at(w, r - first + 1);
        w->doubt |= *(volatile count *)work->progress.data;
        load_row(w, r, 0);
        if (work->smooth && r + 1 < work->given.rows) smooth_row(w, r, s);
        undo_update(w, r, s, with_N);
        if (r > 0 || work->given.predict_first) undo_predict(w, r, step_at(w, r - first), with_N);
        if (work->smooth) FOR(i, w->n) {
            if (w->N[i * (w->np + 1)] > w->peaks_of_N[i]) w->peaks_of_N[i] = w->N[i * (w->np + 1)];
        }
    }
}
