"""filterpy's unscented filter for the Van der Pol example, written as its users would."""

import math

import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter


def vanderpol_filter() -> UnscentedKalmanFilter:
    """Its `dt` is the index of the step, which is the only way to get that into its smoother."""

    def f(state: np.ndarray, step: float) -> np.ndarray:
        x, v, zeta = state
        force = 100 * math.cos(1.85 * math.pi / 2 * step * 0.01)
        return np.array([x + 0.01 * v, v + 0.01 * (zeta * (1 - x * x) * v - x + force), zeta])

    ukf = UnscentedKalmanFilter(3, 2, 0, lambda state: state[:2], f, JulierSigmaPoints(3, kappa=1))
    ukf.x, ukf.P = np.array([0.0, -3, 1]), np.diag([10, 10, 0.5])
    ukf.Q, ukf.R = 1e-3 * np.eye(3), 0.1 * np.eye(2)
    return ukf


def smooth_vanderpol(y: np.ndarray) -> np.ndarray:
    ukf, steps = vanderpol_filter(), np.arange(len(y), dtype=float)
    means, covariances = ukf.batch_filter(y, dts=steps)
    return ukf.rts_smoother(means, covariances, dts=steps + 1)[0]
