"""Stacks of small matrices. Every threshold is relative to a variable's own variance, never to a unit."""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.elementary import sqrt

NEGLIGIBLE = 32 * np.finfo(float).eps
"""A variance that subtraction has cut to this share of itself is rounding error."""
CLEARLY_NEGATIVE = -1e-6
"""One that it has taken this far below zero is not."""
FEW_DIGITS_LEFT = 1e-10


class Factor(NamedTuple):
    """L diag(D) Lᵀ, with L unit lower triangular."""

    L: np.ndarray
    D: np.ndarray
    inverse: np.ndarray
    """The pseudo-inverse of D."""
    indefinite: np.ndarray


def diagonal(X: np.ndarray) -> np.ndarray:
    return X.diagonal(axis1=-2, axis2=-1)


def times(X: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (X @ vector[..., None])[..., 0]


def mirror(X: np.ndarray) -> np.ndarray:
    """The symmetric matrix with X's lower triangle."""
    return np.where(np.tri(X.shape[-1], dtype=bool), X, X.mT)


def root(x: np.ndarray) -> np.ndarray:
    """The square root, or zero where x is not positive."""
    return np.where(x.real > 0, sqrt(np.where(x.real > 0, x, 1)), 0)


def flush(where: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Zero in place of what is only rounding error. A derivative stays."""
    return np.where(where, x - x.real, x)


def reciprocal(x: np.ndarray, where: np.ndarray) -> np.ndarray:
    return where / np.where(where, x, 1)


def factor(X: np.ndarray, usable: np.ndarray | None = None, keep_negative: bool = False) -> Factor:
    """A variable that is not usable, or that the earlier ones determine, gets a zero pivot."""
    X, variances = X.copy(), np.abs(diagonal(X).real)
    wanted = np.ones(variances.shape, dtype=bool) if usable is None else usable
    L, inverse = np.zeros_like(X), np.empty(variances.shape, X.dtype)
    for j in range(X.shape[-1]):
        pivot = X[:, j, j]
        size = np.abs(pivot.real) if keep_negative else pivot.real
        inverse[:, j] = reciprocal(pivot, wanted[:, j] & (size > NEGLIGIBLE * variances[:, j]))
        L[:, j, j] = 1
        L[:, j + 1 :, j] = X[:, j, j + 1 :] * inverse[:, j, None]
        X[:, j + 1 :, j + 1 :] -= L[:, j + 1 :, j, None] * X[:, None, j, j + 1 :]
    indefinite = (wanted & (diagonal(X).real < CLEARLY_NEGATIVE * variances)).any(axis=1)
    return Factor(L, np.where(inverse != 0, diagonal(X), 0), inverse, indefinite)


def cholesky(P: np.ndarray) -> np.ndarray:
    """A lower triangular square root, of a singular matrix too."""
    L, D, _, _ = factor(P)
    return L * root(D)[:, None, :]


def solve_lower(L: np.ndarray, X: np.ndarray) -> np.ndarray:
    """L⁻¹ X"""
    X = X.copy()
    for i in range(1, L.shape[-1]):
        X[:, i : i + 1] -= L[:, i : i + 1, :i] @ X[:, :i]
    return X


def solve_upper(L: np.ndarray, X: np.ndarray) -> np.ndarray:
    """L⁻ᵀ X"""
    return solve_lower(L.mT[:, ::-1, ::-1], X[:, ::-1])[:, ::-1]


def is_no_covariance(X: np.ndarray, only_diagonal: bool = False) -> np.ndarray:
    variances = diagonal(X).real
    bad = ~(np.isfinite(variances) & (variances >= 0)).all(axis=1)
    if only_diagonal:
        return bad
    deviations = root(variances)
    bounds = deviations[:, :, None] * deviations[:, None, :] * (1 - CLEARLY_NEGATIVE)
    return bad | ~(np.abs(X.real) <= bounds).all(axis=(1, 2)) | factor(X).indefinite
