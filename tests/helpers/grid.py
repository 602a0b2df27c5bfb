"""The Bayesian optimum of a model with one state, on a fine grid."""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm


class OnGrid(NamedTuple):
    filtered: np.ndarray
    smoothed: np.ndarray
    variances: np.ndarray
    log_likelihood: np.ndarray


def grid_smoother(f, h, Q, R, m0, P0, y, grid):
    """For (runs, rows) readings. `f(x, k)` moves state k, and row 0 measures state 1."""
    width = grid[1] - grid[0]
    centres, kernel = None, None

    def kernel_of(k):
        nonlocal centres, kernel
        if not np.array_equal(centres, now := f(grid, k)):
            centres, kernel = (
                now,
                np.exp(-0.5 * (grid - now[:, None]) ** 2 / Q) * (width / np.sqrt(2 * np.pi * Q)),
            )
        return kernel

    chances = np.tile(norm.pdf(grid, m0, np.sqrt(P0)) * width, (len(y), 1))
    predicted, filtered, log_likelihood = [], [], 0
    for k, readings in enumerate(y.T):
        predicted.append(chances @ kernel_of(k))
        chances = predicted[-1] * norm.pdf(readings[:, None], h(grid), np.sqrt(R))
        log_likelihood += np.log(chances.sum(axis=1))
        filtered.append(chances := chances / chances.sum(axis=1, keepdims=True))
    smoothed = [chances]
    for k in range(y.shape[1] - 1, 0, -1):
        smoothed.append(filtered[k - 1] * (smoothed[-1] / (predicted[k] + 1e-300) @ kernel_of(k).T))
    smoothed = np.stack(smoothed[::-1], axis=1)
    means = smoothed @ grid
    return OnGrid(np.stack(filtered, axis=1) @ grid, means, smoothed @ grid**2 - means**2, log_likelihood)
