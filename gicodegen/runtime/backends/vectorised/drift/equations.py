"""The moment equations of a drift a, with J = E[∇a] taken at Φ P Φᵀ + Ω:

    dm/dt = E[a]        dΦ/dt = J Φ        dΩ/dt = J Ω + Ω Jᵀ + Q

A `Linear` holds (m, Φ, Ω), or their rates, or (E[a], J, Q).
"""

import numpy as np

from gicodegen.runtime.backends.vectorised.context import ROW_GAP, ROW_TIME, Context
from gicodegen.runtime.backends.vectorised.drift.pieces import Piece, confine, joint_pace
from gicodegen.runtime.backends.vectorised.moments import Linear, Terms
from gicodegen.runtime.method.integration import forcing_of
from gicodegen.runtime.numerics.linalg import CLEARLY_NEGATIVE, diagonal, is_no_covariance, mirror


class Crossing:
    """One piece of a gap, which starts at N(mean, P)."""

    def __init__(self, model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray, piece: Piece):
        self.model, self.row, self.mean, self.P, self.piece = model, row, mean, P, piece
        self.gap, self.length = row[:, ROW_GAP], piece.end - piece.begin
        self.forcing = forcing_of(model.plan.manifest)
        self._steady = None if self.forcing.varies else self._terms(piece.begin)

    def offset(self, share: np.ndarray) -> np.ndarray:
        return self.piece.begin + share * self.length

    def terms(self, offset: np.ndarray) -> Terms:
        """Also brings Q to this time."""
        return self._steady or self._terms(offset)

    def _terms(self, offset: np.ndarray) -> Terms:
        f = self.model.f
        if self.model.plan.manifest.forcing is None:
            row = self.row.copy()
            row[:, ROW_TIME] += offset
            return f.terms(row)
        (t,) = f.function.call("held_terms", self._held(offset), (f.function.plan.function.terms,))
        return f.take_terms(Terms(self.model.c, t.T))

    def _held(self, offset: np.ndarray) -> tuple[np.ndarray, ...]:
        now = self.row[:, ROW_TIME] + confine(offset, self.piece.earliest, self.piece.latest)
        return self.model.c, self.row.T, now[None], self.piece.cells.T

    def pace(self, offset: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The inverse of the longest step that passes over no wave or pulse of the forcing."""
        if not self.forcing.paces:
            return np.zeros(len(mean))
        arguments = (*self._held(offset), mean.T)
        return joint_pace(*self.model.f.function.call("paces", arguments, (self.forcing.paces,)))

    def drift(self, offset: np.ndarray, at: Linear) -> tuple[Linear, np.ndarray]:
        """(E[a], J, Q), and where a Q that depends on the state is no covariance."""
        f, n = self.model.f, at.value.shape[1]
        terms, P = self.terms(offset), mirror(at.A @ self.P @ at.A.mT + at.Omega)
        found, _ = f.function.linearise(terms, f.noise_variances, at.value, P, f.function.outputs)
        if not (diffusion := f.function.plan.function.diffusion):
            return Linear(found.value, found.A, f.covariance), np.zeros(len(P), dtype=bool)
        Q = f.covariance.copy()
        for output, (i, j) in enumerate(diffusion, start=n):
            Q[:, i, j] = Q[:, j, i] = Q[:, i, j] + found.value[:, output]
        # A Q that fades to zero may overshoot it by the error of a step.
        over_gap = Q.real * self.gap[:, None, None]
        slack = np.abs(diagonal(P.real)) + diagonal(self.P.real) + np.abs(diagonal(over_gap))
        negative = is_no_covariance(over_gap - CLEARLY_NEGATIVE * slack[:, None] * np.eye(n))
        return Linear(found.value[:, :n], found.A[:, :n], Q), negative & np.isfinite(slack).all(axis=1)


def rates(drift: Linear, at: Linear) -> Linear:
    product = drift.A @ at.Omega
    return Linear(drift.value, drift.A @ at.A, product + product.mT + drift.Omega)


def squared_speed(J: np.ndarray) -> np.ndarray:
    """The square of the fastest rate in J, roughly, whatever the states' units."""
    return np.fmax.reduce(np.abs(J.real * J.real.mT), axis=(1, 2), initial=0)


def by_series(x: np.ndarray, like: np.ndarray) -> np.ndarray:
    return x.reshape(-1, *[1] * (like.ndim - 1))


def choose(where: np.ndarray, new: Linear, old: Linear) -> Linear:
    return Linear(*(np.where(by_series(where, a), a, b) for a, b in zip(new, old, strict=True)))


def is_broken(x: Linear) -> np.ndarray:
    return ~np.isfinite((x.value + diagonal(x.A) + diagonal(x.Omega)).real.sum(axis=1))


def pack(x: Linear) -> np.ndarray:
    """As one vector a series, for the sums that a step is made of."""
    return np.hstack([part.reshape(len(part), -1) for part in x])


def unpack(packed: np.ndarray, n: int) -> Linear:
    return Linear(packed[:, :n], *packed[:, n:].reshape(-1, 2, n, n).swapaxes(0, 1))
