/* The least-squares problem for δ, by Givens rotations without square roots (Gentleman, 1973). */

/* A first sight of an entry of δ that is this faint, in squares, is rounding error. */
#define UNSEEN 1e-20

INLINE int is_unseen(const worker *w, count i, double x) {
    return x == 0 || (w->information[i] == 0 && x * x <= UNSEEN * w->energy[i]);
}

/* Take in that x · (δ, 1) is a standard normal. Returns the square of its standardised innovation. */
APART double absorb(worker *w, double *x) {
    double weight = 1;
    for (count i = 0; i < w->d && weight > 0; i++) {
        double own = x[i], *U = w->U + i * w->dp;
        if (is_unseen(w, i, own)) continue;
        double total = w->information[i] + weight * own * own, inverse = 1 / total;
        double kept = w->information[i] * inverse, taken = weight * own * inverse;
        weight *= kept, w->information[i] = total;
        for (count at = i / 4 * 4, stop = w->dp; at < stop; at += 4) {
            vector before = AT(x, at), row = AT(U, at);
            AT(x, at) = before - own * row, AT(U, at) = kept * row + taken * before;
        }
    }
    return weight * x[w->d] * x[w->d];
}

/* Write x · (δ, 1) in standard normals, given the readings so far. Returns its mean. */
APART double standardise(const worker *w, const double *x, double *found, double *room) {
    copy(room, x, w->dp);
    FOR(i, w->d) {
        double own = is_unseen(w, i, room[i]) ? 0 : room[i];
        found[i] = own == 0 ? 0 : own / __builtin_sqrt(w->information[i]);
        add_multiple(room + i / 4 * 4, -own, w->U + i * w->dp + i / 4 * 4, w->dp - i / 4 * 4);
    }
    return room[w->d];
}

/* Set T, once every reading is in. */
APART void solve_for_wide(worker *w) {
    count d = w->d, dp = w->dp;
    /* The derivatives by A and H lose digits with this share, and all else only with its root. */
    double least_share = w->work->slopes.places.data && w->work->kept.size ? 1e-10 : 1e-12;
    w->T[d * dp + d] = 1;
    for (count i = d - 1; i >= 0; i--) {
        double *row = w->T + i * dp;
        gather(row, NULL, -1, dense(w, w->U + i * dp + i + 1, 1, d - i), row + dp, dp, dp);
        row[i] = 1 / __builtin_sqrt(w->information[i]);
        w->normalisers += __builtin_log(w->information[i]);
        w->doubt |= !(w->information[i] > least_share * w->energy[i]);
    }
    /* The backward pass subtracts what δ explains of the first readings, which must not be far sharper. */
    if (d) FOR(j, w->m) w->doubt |= w->least_pivots[j] < 1e-7 * w->last_pivots[j];
}

INLINE void to_standard(const worker *w, const double *x, double *found) {
    gather(found, NULL, 1, dense(w, x, 1, w->d + 1), w->T, w->dp, w->dp);
}
