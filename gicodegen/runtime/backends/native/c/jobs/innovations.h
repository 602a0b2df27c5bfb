/* Hand what a row's update saw to a job that has `innovations` and `rejected`. */

/* Python has filled these arrays with what stands for "missing". */
static COLD void store_innovation(const job *work, const group *g, ptrdiff_t r, const innovation *seen) {
    mask any_used = NEVER;
    for (int i = 0; i < seen->count; i++) {
        ptrdiff_t at = r * SENSORS + seen->rows[i];
        any_used = any_used | (seen->present[i] & gi_not(seen->rejected[i]));
        if (work->rejected.data) store_one(work->rejected, g, at, gi_where(seen->rejected[i], ONE, ZERO));
        if (!work->innovations.values.data) continue;
        real variance = seen->covariance[i * SENSORS + i];
        store_one(work->innovations.values, g, at, gi_where(seen->present[i], seen->values[i], NUMBER(NAN)));
        store_one(work->innovations.variances, g, at, gi_where(seen->present[i], variance, NUMBER(NAN)));
        for (int j = 0; j <= i && work->innovations.covariances.data; j++) {
            mask both = seen->present[i] & seen->present[j];
            real entry = gi_where(both, seen->covariance[i * SENSORS + j], NUMBER(NAN));
            ptrdiff_t other = r * SENSORS + seen->rows[j];
            store_one(work->innovations.covariances, g, at * SENSORS + seen->rows[j], entry);
            store_one(work->innovations.covariances, g, other * SENSORS + seen->rows[i], entry);
        }
    }
    if (!work->innovations.nis.data || !seen->count) return;
    store_one(work->innovations.nis, g, r, gi_where(any_used, seen->nis, NUMBER(NAN)));
}
