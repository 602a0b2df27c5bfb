"""The states and the latents as rows of coefficients on independent sources, whose variances are the weights.

A reading rescales the sources along its latents (Potter's update). That can widen as well as narrow, as heavy
tails need, and leaves a covariance that is positive in either form of the recursion.
"""

from typing import NamedTuple, Self

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.forms import Form
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, times


class Sourced(NamedTuple):
    """The states come first."""

    means: np.ndarray
    rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, spread: np.ndarray, form: Form, status: Status) -> Self:
        return cls(mean, *form.sources_of(spread, status))

    def with_latents(self, seen: Linear) -> "Sourced":
        """Each has a source of its own, for what Ω holds."""
        L, D, _, _ = linalg.factor(seen.Omega)
        rows = np.block([[self.rows, np.zeros_like(seen.A.mT)], [seen.A @ self.rows, L]])
        return Sourced(np.hstack([self.means, seen.value]), rows, np.hstack([self.weights, D]))

    def put_together(self, states: int, form: Form, status: Status) -> tuple[np.ndarray, np.ndarray]:
        """The states' mean and spread."""
        mean, rows = self.means[:, :states], self.rows[:, :states]
        status.fail_where(~np.isfinite(mean + times(rows**2, self.weights)), Fault.DIVERGED)
        return mean, form.spread_from(rows, self.weights, status)

    def axes_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Independent combinations of variance 1 or 0, and the triangle of the rows' coefficients on them."""
        axes, loadings = rows.copy(), np.zeros((*rows.shape[:2], rows.shape[1]), rows.dtype)
        for j in range(rows.shape[1]):
            variance = (axes[:, j] ** 2 * self.weights).sum(axis=1)
            sound = variance.real > NEGLIGIBLE**2 * (loadings[:, j].real ** 2).sum(axis=1)
            loadings[:, j, j] = np.where(sound, linalg.root(variance), 0)
            axes[:, j] *= linalg.reciprocal(loadings[:, j, j], sound)[:, None]
            loadings[:, j + 1 :, j] = times(axes[:, j + 1 :], axes[:, j] * self.weights)
            axes[:, j + 1 :] -= loadings[:, j + 1 :, j, None] * axes[:, None, j]
        return axes, loadings

    def rescaled(self, axes: np.ndarray, mean: np.ndarray, root: np.ndarray) -> "Sourced":
        """Give the axes this mean and a covariance of root rootᵀ."""
        loadings = self.rows @ (axes * self.weights[:, None]).mT
        rows = self.rows + loadings @ (root - np.eye(root.shape[1])) @ axes
        return Sourced(self.means + times(loadings, mean), rows, self.weights)
