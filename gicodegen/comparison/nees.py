"""The normalised estimation error squared, eᵀ P⁻¹ e, of very many small matrices at once."""

import numpy as np

from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT

LARGEST_UNRESOLVED_ERROR = 1e-3
"""In standard deviations of the state: a hundred times what a pivot that counts as zero can hide."""
ROUNDING = 1e-8
"""As a share of the largest true value, what rounding may add up to in a state that is known exactly."""


def nees_sums(
    errors: np.ndarray, covariances: np.ndarray, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each run's sum of eᵀ P⁺ e over its rows, and of the ranks of P, which is what an honest P makes it.

    An error in a direction in which P claims no variance makes the sum infinite.
    """
    n = errors.shape[-1]
    # LDLᵀ with each entry as one array over all rows, since LAPACK would take one tiny matrix at a time.
    lower = [[covariances[..., i, j].copy() for j in range(i + 1)] for i in range(n)]
    left = [errors[..., i].copy() for i in range(n)]
    total, rank = np.zeros(len(errors)), np.zeros(len(errors), dtype=int)
    for j in range(n):
        pivot, variance, squared = lower[j][j], covariances[..., j, j], left[j] ** 2
        usable = pivot > FEW_DIGITS_LEFT * variance
        if not usable.all():
            rounding = ROUNDING * np.abs(truth).max(axis=(1, 2))[:, None]
            unforeseen = ~usable & (squared > LARGEST_UNRESOLVED_ERROR**2 * variance + rounding**2)
            total[unforeseen.any(axis=1)] = np.inf
            pivot = np.where(usable, pivot, np.inf)
        total += (squared / pivot).sum(axis=1)
        rank += usable.sum(axis=1)
        for i in range(j + 1, n):
            ratio = lower[i][j] / pivot
            left[i] -= ratio * left[j]
            for k in range(j + 1, i + 1):
                lower[i][k] -= ratio * lower[k][j]
    return total, rank
