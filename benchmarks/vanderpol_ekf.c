/* An extended Kalman filter for examples/vanderpol.py as one would write it by hand: the zeros of the Jacobian
 * and the symmetry of P are written out, and the forcing turns by a recurrence instead of a cosine. */
#include <math.h>

void filter(long rows, const double *restrict y, double *restrict means, double *restrict covariances) {
    const double d = 0.01, Q = 1e-3, R = 0.1, turn = 1.85 * M_PI / 2 * d, tc = cos(turn), ts = sin(turn);
    double x = 0, v = -3, z = 1, xx = 10, xv = 0, xz = 0, vv = 10, vz = 0, zz = 0.5, c = 1, s = 0;
    for (long r = 0; r < rows; r++, y += 2, means += 3, covariances += 9) {
        double bend = 1 - x * x, a = -d * (2 * z * x * v + 1), b = 1 + d * z * bend, e = d * bend * v;
        double next_x = x + d * v, next_v = v + d * (z * bend * v - x + 100 * c), next_c = c * tc - s * ts;
        s = s * tc + c * ts, c = next_c;
        double ux = a * xx + b * xv + e * xz, uv = a * xv + b * vv + e * vz, uz = a * xz + b * vz + e * zz;
        xx += d * (2 * xv + d * vv) + Q, xz += d * vz, xv = ux + d * uv;
        vv = a * ux + b * uv + e * uz + Q, vz = uz, zz += Q;

        double sx = xx + R, sv = vv + R, inverse = 1 / (sx * sv - xv * xv);
        double k00 = (xx * sv - xv * xv) * inverse, k01 = xv * R * inverse, k11 = (vv * sx - xv * xv) * inverse;
        double k20 = (xz * sv - vz * xv) * inverse, k21 = (vz * sx - xz * xv) * inverse;
        double ex = y[0] - next_x, ev = y[1] - next_v;
        x = next_x + k00 * ex + k01 * ev, v = next_v + k01 * ex + k11 * ev, z += k20 * ex + k21 * ev;
        zz -= k20 * xz + k21 * vz;
        xx = R * k00, xv = R * k01, vv = R * k11, xz = R * k20, vz = R * k21;

        means[0] = x, means[1] = v, means[2] = z;
        covariances[0] = xx, covariances[4] = vv, covariances[8] = zz;
        covariances[1] = covariances[3] = xv, covariances[2] = covariances[6] = xz;
        covariances[5] = covariances[7] = vz;
    }
}
