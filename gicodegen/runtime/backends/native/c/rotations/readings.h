/* A rotation is read as w, x, y and z. Its last three sensors stand for the axes, and h gives them packed.
 * vectorised/rotations.py is its twin.
 */

#define LENGTH_SLACK 0.1

INLINE mask any_part_read(const real *q) {
    return gi_is_number(q[0]) | gi_is_number(q[1]) | gi_is_number(q[2]) | gi_is_number(q[3]);
}

INLINE real length_of(const real *q) { return gi_sqrt(q[0] * q[0] + squared_length(q + 1)); }
INLINE mask is_rotation(const real *q) { return gi_fabs(length_of(q) - ONE) <= NUMBER(LENGTH_SLACK); }

/* The readings, with each rotation as the origin of its own axes. */
INLINE const real *readings_by_axis(const real *y, real *by_axis) {
    copy(by_axis, y, SENSORS);
    FOR(k, ROTATION_READINGS) {
        int first = first_read_axes[k];
        by_axis[first - 1] = NUMBER(NAN);
        fill(by_axis + first, 3, gi_where(any_part_read(y + first - 1), ZERO, NUMBER(NAN)));
    }
    return by_axis;
}

/* Count the expected rotations from the same origins. What is no unit quaternion gives NaN. */
INLINE void subtract_read_rotations(const real *y, const real *by_axis, real *expected) {
    FOR(k, ROTATION_READINGS) {
        int first = first_read_axes[k];
        mask present = gi_is_number(by_axis[first]);
        if (!gi_any(present)) continue;
        const real *q = y + first - 1;
        real read[3], vector[3];
        pack_rotation(q[0], q + 1, gi_where(is_rotation(q), length_of(q), NUMBER(NAN)), read);
        turn_between(expected + first, read, vector);
        FOR(i, 3) expected[first + i] = gi_where(present, vector[i], ZERO);
    }
}
