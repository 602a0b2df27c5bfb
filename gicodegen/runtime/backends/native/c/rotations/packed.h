/* A rotation in three numbers: p = (x, y, z) / (1 + w), of the unit quaternion whose w is not negative.
 * gicodegen/runtime/numerics/rotations.py is its twin.
 */

INLINE real squared_length(const real *v) { return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]; }

/* Pack the quaternion (w, v) of this length. */
INLINE void pack_rotation(real w, const real *v, real length, real *p) {
    real scale = ONE / (w + gi_where(w < ZERO, -length, length));
    FOR(i, 3) p[i] = scale * v[i];
}

/* Turn p by the quaternion (w, v) of this length. The result may take p's place. */
INLINE void compose(real w, const real *v, real length, const real *p, real *turned) {
    real square = squared_length(p), half = NUMBER(0.5) * (ONE - square), vector[3];
    FOR(i, 3) vector[i] = w * p[i] + half * v[i] + (v[(i + 1) % 3] * p[(i + 2) % 3] - v[(i + 2) % 3] * p[(i + 1) % 3]);
    real inner = v[0] * p[0] + v[1] * p[1] + v[2] * p[2];
    pack_rotation(w * half - inner, vector, length * NUMBER(0.5) * (ONE + square), turned);
}

/* Turn p by a rotation vector about the world's axes. */
INLINE void turn_by(const real *vector, const real *p, real *turned) {
    real square = NUMBER(0.25) * squared_length(vector), v[3];
    real cosine = taylor_terms(-square, 0, 2, 6), sinc = taylor_terms(-square, 1, 2, 6);
    mask far = square > NUMBER(1. / 64);
    if (RARELY(gi_any(far))) {
        real angle = gi_sqrt(gi_where(far, square, ONE));
        cosine = gi_where(far, gi_cos(angle), cosine);
        sinc = gi_where(far, gi_sin(angle) / angle, sinc);
    }
    FOR(i, 3) v[i] = NUMBER(0.5) * sinc * vector[i];
    compose(cosine, v, ONE, p, turned);
}

/* The shortest rotation vector that turns b into a. */
INLINE void turn_between(const real *a, const real *b, real *vector) {
    real square = squared_length(a), inverse[3], p[3];
    FOR(i, 3) inverse[i] = -b[i];
    compose(NUMBER(0.5) * (ONE - square), a, NUMBER(0.5) * (ONE + square), inverse, p);
    real s = squared_length(p); /* The angle is 4 atan |p|. */
    real ratio = ONE - s * (NUMBER(1. / 3) - s * (NUMBER(1. / 5) - s * NUMBER(1. / 7)));
    mask far = s > NUMBER(1e-4);
    if (RARELY(gi_any(far))) {
        real length = gi_sqrt(gi_where(far, s, ONE));
        ratio = gi_where(far, gi_atan(length) / length, ratio);
    }
    FOR(i, 3) vector[i] = NUMBER(4) * ratio * p[i];
}

/* Where a drift has carried p past half a turn, go over to the same rotation with the other sign. */
INLINE void shorten(real *p) {
    real square = squared_length(p);
    mask past = square > ONE;
    if (RARELY(gi_any(past))) FOR(i, 3) p[i] = gi_where(past, -p[i] / gi_where(past, square, ONE), p[i]);
}
