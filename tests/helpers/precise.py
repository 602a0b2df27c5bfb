"""A linear smoother in 80 digits, which shares no code with gicodegen. Any covariance may be singular."""

import mpmath
import numpy as np

_context = mpmath.mp.clone()
_context.dps = 80
_precise = np.vectorize(lambda x: _context.mpf(float(x)), otypes=[object])
NOTHING = 1e-50


def _condition(mean, P, index, value):
    """On one variable having a value. Also returns the log-density, which is zero if it was known already."""
    variance, surprise = P[index, index], value - mean[index]
    if variance < NOTHING:
        return mean, P, 0
    gain = P[:, index] / variance
    density = -(surprise**2 / variance + _context.log(2 * _context.pi * variance)) / 2
    return mean + gain * surprise, P - np.outer(gain, P[index]), density


def _joint(mean, P, A, noise):
    """Of A x plus noise, and then x."""
    return np.append(A @ mean, mean), np.block([[A @ P @ A.T + noise, A @ P], [P @ A.T, P]])


def smooth(F, H, Q, R, m0, P0, y):
    """Means, covariances and log-likelihood. Row 0 measures the prior."""
    F, H, Q, R, mean, P = map(_precise, (F, H, Q, R, m0, P0))
    n, m, filtered, log_likelihood = len(F), len(H), [], 0
    for r, readings in enumerate(y):
        if r:
            mean, P = F @ mean, F @ P @ F.T + Q
        mean, P = _joint(mean, P, H, R)
        for i in np.flatnonzero(~np.isnan(readings)):
            mean, P, density = _condition(mean, P, i, _context.mpf(readings[i]))
            log_likelihood += density
        mean, P = mean[m:], P[m:, m:]
        filtered.append((mean, P))
    smoothed = [filtered[-1]]
    for own, own_P in filtered[-2::-1]:
        both, given = _joint(own, own_P, F, Q)
        # Column i is how the conditional mean moves with entry i of the next state.
        slopes, identity = _precise(np.zeros((2 * n, n))), _precise(np.eye(n))
        for i in range(n):
            if given[i, i] >= NOTHING:
                gain = given[:, i] / given[i, i]
                slopes, given = (
                    slopes + np.outer(gain, identity[i] - slopes[i]),
                    given - np.outer(gain, given[i]),
                )
        G, (later, later_P) = slopes[n:], smoothed[-1]
        smoothed.append((own + G @ (later - both[:n]), given[n:, n:] + G @ later_P @ G.T))
    means, covariances = (np.array(part, dtype=float) for part in zip(*smoothed[::-1], strict=True))
    return means, covariances, float(log_likelihood)
