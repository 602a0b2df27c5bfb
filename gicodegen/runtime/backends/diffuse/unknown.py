"""What is not yet known of a state.

The prior is m0 + finite noise + δ, where δ has the variance κ → ∞ in each diffuse state. A later state holds
the combinations of δ that no reading has seen as B ε, for independent ε of that same variance.
"""

from typing import NamedTuple, Self

import numpy as np

from gicodegen.runtime.numerics.linalg import flush

CANCELLED = 1e-9
"""A sum that is this share of its terms counts as zero. Unlike a least size, that holds in any unit."""


class Unknown(NamedTuple):
    B: np.ndarray
    basis: np.ndarray
    """ε = basisᵀ δ. Its columns are orthonormal, or zero once their ε has been seen."""

    @classmethod
    def at_first(cls, diffuse: np.ndarray) -> Self:
        B = diffuse[:, None, :] * np.eye(diffuse.shape[1])
        return cls(B, B)

    @classmethod
    def unpack(cls, packed: np.ndarray, n: int) -> Self:
        """From the end of an array: see `Values.diffuse`."""
        return cls(*packed[:, -n - 2 * n * n : -n].reshape(-1, 2, n, n).swapaxes(0, 1))

    def pack(self, undetermined: np.ndarray) -> np.ndarray:
        return np.hstack([*(part.reshape(len(part), -1) for part in self), undetermined])

    @property
    def states(self) -> np.ndarray:
        """(series, n): those whose variance is infinite."""
        return np.count_nonzero(self.B.real, axis=2) > 0

    def covariance(self, finite: np.ndarray, smoothed: bool) -> np.ndarray:
        """A step back cannot keep the finite covariances of an undetermined state, so they are NaN."""
        if not (states := self.states).any():
            return finite
        lost = (states[:, :, None] | states[:, None, :]) & (finite != 0) & smoothed
        return with_infinities(np.where(lost, np.nan, finite), self.B)

    def given(self, later: "Unknown") -> Self:
        """What later readings leave of it."""
        return type(self)(product(self.B, product(self.basis.mT, later.basis)), later.basis)


def undetermined(packed: np.ndarray, n: int) -> np.ndarray:
    """(series, n): the states that a filter left unknown at its last row, or a smoother at any."""
    return packed[:, -n:] > 0


def product(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return _unless_cancelled(X @ Y, np.abs(X.real) @ np.abs(Y.real))


def with_infinities(finite: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The limit of `finite` + κ B Bᵀ."""
    size = np.abs(B.real).max(axis=-1, keepdims=True)
    directions = B.real / np.where(size > 0, size, 1)
    signs = product(directions, directions.mT)
    return np.where(signs == 0, finite.real, np.copysign(np.inf, signs))


def without_direction(B: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Turn B's columns until the first alone lies along u, and zero that one. The largest entry of u is 1.

    These are Givens rotations, all at once. Each entry is a difference of two terms, so cancellation shows.
    """
    order = np.argsort(-np.abs(u.real), axis=1, kind="stable")[:, None, :]
    B, u = np.take_along_axis(B, order, axis=2), np.take_along_axis(u[:, None, :], order, axis=2)
    squares, sizes = np.cumsum(u * u, axis=2), np.abs(B.real)
    earlier, norms = squares[..., :-1], np.sqrt(squares[..., :-1] * squares[..., 1:])
    total = earlier * B[..., 1:] - u[..., 1:] * np.cumsum(B * u, axis=2)[..., :-1]
    along = np.abs(u.real)
    terms = earlier.real * sizes[..., 1:] + along[..., 1:] * np.cumsum(sizes * along, axis=2)[..., :-1]
    turned = _unless_cancelled(total / norms, terms / norms.real)
    return np.concatenate([turned, np.zeros_like(B[..., :1])], axis=2)


def _unless_cancelled(total: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Without terms, a real part is only the trace that two imaginary steps leave."""
    return flush((np.abs(total.real) < CANCELLED * terms) | (terms == 0), total)
