"""A million rows of an ill-conditioned model, against 80 digits at its start, middle and end."""

import warnings

import numpy as np

from tests.helpers import precise
from tests.helpers.random_models import linear_estimator, linear_params

ROWS, STRETCH = 1_000_000, 100
MARGIN = 150
"""The reference also reads this many rows on either side of a stretch. Farther ones no longer count."""

# A vague prior, noise on one state only, and two sharp sensors that read almost the same thing.
F = np.array([[0.99, 0.1, 0], [0, 0.95, 0.1], [0, 0, 0.9]])
H = np.array([[1, 0.01, 0], [1, 0.01001, 0]])
CONDITIONS = {"Q": np.diag([0, 0, 1.0]), "R": 1e-10 * np.eye(2), "m0": np.zeros(3), "P0": 1e2 * np.eye(3)}


def simulate():
    rng, x, states = np.random.default_rng(0), np.zeros(3), np.empty((ROWS, 3))
    for r, noise in enumerate(rng.standard_normal((ROWS, 3)) * np.sqrt(np.diag(CONDITIONS["Q"]))):
        x = states[r] = F @ x + noise
    y = states @ H.T + rng.standard_normal((ROWS, 2)) * np.sqrt(np.diag(CONDITIONS["R"]))
    return np.where(rng.random(y.shape) < 0.1, np.nan, y)


def reference(y, first):
    start = max(first - MARGIN, 0)
    means, covariances, _ = precise.smooth(F, H, y=y[start : first + STRETCH + MARGIN], **CONDITIONS)
    return means[first - start :][:STRETCH], covariances[first - start :][:STRETCH]


def errors(result, first, means, covariances):
    """The worst of the means in deviations, and of the covariances in products of deviations."""
    rows, std = slice(first, first + STRETCH), np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    of_covariances = (result.covariances[rows] - covariances) / (std[:, :, None] * std[:, None, :])
    return np.abs((result.means[rows] - means) / std).max(), np.abs(of_covariances).max()


def check():
    y, passed = simulate(), True
    references = {first: reference(y, first) for first in (0, ROWS // 2, ROWS - STRETCH)}
    for form, square_root, tolerance in (("plain", False, 1e-4), ("square-root", True, 1e-7)):
        estimator = linear_estimator(3, 2, "cython", square_root)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            result = estimator.smooth(y, params=linear_params(F=F, H=H), **CONDITIONS)
        scales = 1 / result.std
        least = np.linalg.eigvalsh(result.covariances * scales[:, :, None] * scales[:, None, :]).min()
        print(f"{form} form, {ROWS:,} rows: the least eigenvalue of any correlation matrix is {least:.1e}")
        passed &= least > 0 and not (square_root and warned)
        for warning in warned:
            print(f"  it warned: {warning.message}")
        for first, expected in references.items():
            found = errors(result, first, *expected)
            print(f"  from row {first:>7,}: means off by {found[0]:.1e}, covariances by {found[1]:.1e}")
            # A warning excuses the vague start, but nothing may linger or pile up.
            passed &= all(error < tolerance for error in found) or (first == 0 and bool(warned))
    return passed
