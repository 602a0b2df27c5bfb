/* The Kalman filter. It judges nothing: where the general driver might object or lack digits, it gives up. */

#define S_OF(j) (w->readings + (j) * w->reading_size)
#define CROSS_OF(j) (S_OF(j) + 2 * w->mp)
#define INNOVATION_OF(j) (CROSS_OF(j) + w->np)

APART void predict(worker *w) {
    multiply(w->spare_M, w->A, w->n, w->M, w->dp);
    swap(&w->M, &w->spare_M);
    sandwich(w->A, w->P, w->n, w->half, w->strip);
    FOR(i, w->n) {
        EACH_ENTRY(e, w->b, i) w->M[i * w->dp + w->d] += w->values[e];
        EACH_ENTRY(e, w->Q, i) w->P[i * w->np + w->Q.columns[e]] += w->values[e];
    }
}

/* Fill in the rows of the readings that are present. Only the upper triangle of S is set. */
APART void project(worker *w, const double *y) {
    w->present = 0;
    FOR(j, w->m) if (y[j] == y[j]) w->sensors[w->present++] = j;
    FOR(j, w->present) {
        count sensor = w->sensors[j];
        double *S = S_OF(j), *innovation = INNOVATION_OF(j), reading = y[sensor];
        gather(CROSS_OF(j), NULL, 1, row_of(w->H, sensor), w->P, w->np, w->np);
        gather(innovation, NULL, -1, row_of(w->H, sensor), w->M, w->dp, w->dp);
        EACH_ENTRY(e, w->offsets, sensor) reading -= w->values[e];
        innovation[w->d] += reading;
        clear(S, 2 * w->mp);
        S[w->mp + j] = 1;
        for (count k = j; k < w->present; k++) {
            mix h = row_of(w->H, w->sensors[k]);
            S[k] = w->dense_R[sensor * w->m + w->sensors[k]];
            if (8 * h.size > w->np) S[k] += dot(CROSS_OF(j), w->dense_H + w->sensors[k] * w->np, w->np);
            else FOR(e, h.size) S[k] += h.weights[e] * CROSS_OF(j)[h.rows[e]];
        }
    }
}

/* As add_score of recursion/tally.h. */
INLINE void add_to_tally(double *t, double z, double step) {
    if (z * z > CLIP * CLIP) {
        if (z * z > t[WORST]) t[WORST] = z * z, t[WORST_STEP] = step;
        t[EXCESS] += z * z - CLIP * CLIP;
        z = z > 0 ? CLIP : -CLIP;
    }
    double product = z * t[LAST];
    t[READINGS] += 1, t[SQUARES] += z * z, t[PRODUCTS] += product, t[SQUARED_PRODUCTS] += product * product;
    t[LAST] = z;
}

/* Compare each reading with its prediction, for the gate and the user. A rejected one's row becomes zeros. */
APART void compare(worker *w, count r, double *tallies) {
    const job *work = w->work;
    double *values = OF_SERIES(work->innovations.values), *variances = OF_SERIES(work->innovations.variances);
    double *covariances = OF_SERIES(work->innovations.covariances), *rejected = OF_SERIES(work->rejected);
    count m = w->m, dp = w->dp;
    for (count j = w->present - 1; j >= 0; j--) {
        count sensor = w->sensors[j], at = r * m + sensor;
        double *own = w->solved + j * dp, value = standardise(w, INNOVATION_OF(j), own, w->strip);
        double variance = S_OF(j)[j] + dot(own, own, dp);
        for (count k = j; covariances && k < w->present; k++) {
            double entry = S_OF(j)[k] + dot(own, w->solved + k * dp, dp);
            covariances[at * m + w->sensors[k]] = covariances[(r * m + w->sensors[k]) * m + sensor] = entry;
        }
        if (values) values[at] = value, variances[at] = variance;
        int is_rejected = work->given.gate > 0 && value * value > work->given.gate * variance;
        if (rejected) rejected[at] = is_rejected;
        if (is_rejected) {
            w->doubt |= !(S_OF(j)[j] > 0 && value * value < __builtin_inf());
            clear(S_OF(j), w->reading_size);
        } else if (tallies && variance < __builtin_inf()) {
            const double *h = w->dense_H + sensor * w->np;
            w->doubt |= dot(h, h, w->np) == 0; /* It may be inert. */
            double z = value / __builtin_sqrt(variance);
            add_to_tally(tallies + sensor * FIELDS, z, work->given.first_step + r + 1);
        }
    }
}

INLINE int is_rejected(const worker *w, count j) { return S_OF(j)[w->mp + j] == 0; }

/* Multiply the readings' rows by L⁻¹, where S = L Lᵀ. Returns how many of them count. */
APART count whiten(worker *w, int counts) {
    count used = 0, size = w->reading_size;
    FOR(j, w->present) {
        if (is_rejected(w, j)) continue;
        count sensor = w->sensors[j], first = j / 4 * 4;
        double *row = S_OF(j), variance = row[j], noise = w->dense_R[sensor * (w->m + 1)], terms = variance;
        EACH_ENTRY(e, w->H, sensor) {
            const double h = w->values[e], *M = w->M + w->H.columns[e] * w->dp, weight = h * h / variance;
            terms += h * h * w->peaks[w->H.columns[e]];
            if (w->d) EACH_VECTOR(at, w->dp) AT(w->energy, at) += weight * AT(M, at) * AT(M, at);
        }
        mix earlier = dense(w, w->readings + j, size, j);
        if (j) gather(row + first, row + first, -1, earlier, w->readings + first, size, size - first);
        double pivot = row[j];
        int is_sharp = noise < FEW_DIGITS_LEFT * variance;
        w->doubt |= !(pivot > FEW_DIGITS_LEFT * terms);
        /* It leaves variances that are right only beside the others, which is enough for a likelihood. */
        w->doubt |= is_sharp && noise > 0 && w->work->track.means.data;
        w->noiseless |= is_sharp;
        w->last_pivots[sensor] = pivot;
        if (pivot < w->least_pivots[sensor]) w->least_pivots[sensor] = pivot;
        scale(row, 1 / __builtin_sqrt(pivot), size);
        if (counts) w->normalisers += __builtin_log(pivot) + 1.8378770664093453; /* log(2 pi) */
        used++;
    }
    return used;
}

APART void update(worker *w) {
    count size = w->reading_size;
    mix gains = dense(w, CROSS_OF(0), size, w->present);
    add_outer(w->M, w->n, w->dp, 1, gains, INNOVATION_OF(0), size, w->dp);
    add_outer(w->P, w->n, w->np, -1, gains, CROSS_OF(0), size, w->np);
    FOR(i, w->n) {
        double left = w->P[i * (w->np + 1)], before = w->variances[i];
        if (left >= FEW_DIGITS_LEFT * before) continue;
        /* Readings without noise pin states ever more closely. A later one that relied on that is doubted. */
        w->doubt |= !w->noiseless || !(left > -FEW_DIGITS_LEFT * w->peaks[i]);
        if (left < 32 * ROUNDING * before) flush_state(w->P, w->n, w->np, i);
    }
}

APART void keep_state(const worker *w, step s) {
    const count *states = INDICES(w->work->kept.states);
    FOR(k, w->work->kept.size) copy(s.M + k * w->dp, w->M + states[k] * w->dp, w->dp);
    if (w->kept_P_rows == w->n) copy(s.P, w->P, w->n * w->np);
    else FOR(k, w->kept_P_rows) copy(s.P + k * w->np, w->P + states[k] * w->np, w->np);
}

/* Multiplying by L⁻ᵀ as well leaves S⁻¹, the gain's transpose and S⁻¹ times the innovation. */
APART void keep_readings(const worker *w, step s) {
    count size = w->reading_size - w->mp;
    *s.present = w->present;
    for (count j = w->present - 1; j >= 0; j--) {
        double *row = s.readings + j * size;
        s.sensors[j] = w->sensors[j];
        mix later = dense(w, S_OF(j) + j + 1, 1, w->present - j - 1);
        gather(row, S_OF(j) + w->mp, -1, later, row + size, size, size);
        if (!is_rejected(w, j)) scale(row, 1 / S_OF(j)[j], size);
    }
}

/* Store N(M's last column, P) as row r. */
APART void store_estimate(const worker *w, count r, const double *M, const double *P) {
    double *means = OF_SERIES(w->work->track.means), *covariances = OF_SERIES(w->work->track.covariances);
    double *variances = OF_SERIES(w->work->track.variances);
    FOR(i, w->n) {
        means[r * w->n + i] = M[i * w->dp + w->d];
        if (variances) variances[r * w->n + i] = P[i * (w->np + 1)];
        if (covariances) copy(covariances + (r * w->n + i) * w->n, P + i * w->np, w->n);
    }
}

/* Filter rows [first, stop), `again` if they have been counted. Slot 0 of the tape is the state before them. */
APART void forward(worker *w, count first, count stop, int taped, int again) {
    const job *work = w->work;
    double *tallies = again ? NULL : OF_SERIES(work->totals.tallies), *nis = OF_SERIES(work->innovations.nis);
    int weighs = !again || work->given.gate > 0;
    if (taped) keep_state(w, step_at(w, 0));
    for (count r = first; r < stop && !w->doubt; r++) {
        w->doubt |= *(volatile count *)work->progress.data;
        load_row(w, r, 0);
        if (r > 0 || work->given.predict_first) predict(w);
        FOR(i, w->n) {
            double variance = w->variances[i] = w->P[i * (w->np + 1)];
            if (variance > w->peaks[i]) w->peaks[i] = variance;
            if (variance >= 0) continue;
            w->doubt |= !w->noiseless || !(variance > -FEW_DIGITS_LEFT * w->peaks[i]);
            w->variances[i] = 0, flush_state(w->P, w->n, w->np, i);
        }
        project(w, OF_SERIES(work->given.y) + r * w->m);
        if (tallies || work->given.gate > 0) compare(w, r, tallies);
        count used = whiten(w, !again);
        if (used) update(w);
        if (taped) keep_state(w, step_at(w, r - first + 1)), keep_readings(w, step_at(w, r - first + 1));
        double squares = 0;
        if (weighs) FOR(j, w->present) squares += absorb(w, INNOVATION_OF(j));
        if (again) continue;
        w->squares += squares;
        if (nis && used) nis[r] = squares;
        if (!work->smooth && work->track.means.data) store_estimate(w, r, w->M, w->P);
    }
}
