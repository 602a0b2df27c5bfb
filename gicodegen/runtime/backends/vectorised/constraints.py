"""Keep the state where its constraints are zero. docs/constraints.md has the model that this computes.

The recursion carries a mean that meets them, and a covariance that lies flat in their tangent plane there.
Where they curve, the state also strays from that plane. That is added for readings to see, and for the user.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import (
    FEW_DIGITS_LEFT,
    NEGLIGIBLE,
    diagonal,
    flush,
    mirror,
    reciprocal,
    times,
)

PATIENCE, MOST_STEPS = 30, 100
"""Newton's steps: those after which the given metric is given up, and all."""
LOPSIDED = 1e-2
"""A metric that favours one of a circle's states so much would at times move along the circle."""


class Local(NamedTuple):
    """The constraints near a point, by series."""

    value: np.ndarray
    size: np.ndarray
    """Of the terms that the value is the sum of."""
    A: np.ndarray
    H: np.ndarray


class Frame(NamedTuple):
    """A = (I + coupling) normals, and moves[k] changes the k-th normal by one and no other."""

    normals: np.ndarray
    moves: np.ndarray
    coupling: np.ndarray
    inverse: np.ndarray
    """Of each normal's squared length in its metric, or zero if it follows from the others."""
    weights: np.ndarray
    """The diagonal of each one's metric."""

    def forward(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.copy()
        for k in range(1, rows.shape[1]):
            rows[:, k] -= (self.coupling[:, k] * rows).sum(axis=1)
        return rows

    def backward(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.copy()
        for k in reversed(range(rows.shape[1] - 1)):
            rows[:, k] -= np.einsum("sj,sj...->s...", self.coupling[:, :, k], rows)
        return rows


class Constraints:
    def __init__(
        self, module: ModuleType, plan: Plan, c: np.ndarray, weights: np.ndarray, status: Status
    ) -> None:
        """`weights` say how readily each state moves to meet a curved constraint."""
        self._module, self._c, self._weights, self._status = module, c, weights, status
        self._form, self._count = form_for(plan.settings.square_root), len(plan.manifest.constraints)
        self._n = len(plan.manifest.states)
        self._movable = ~np.isin(np.arange(self._n), plan.manifest.fixed_states)
        self.curved = any(constraint.bent for constraint in plan.manifest.constraints)

    def meet(self, point: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A near point that meets them, by Newton's method, and its Jacobian by the given one."""
        eye, indices = np.eye(self._n), np.arange(self._count)
        x, T, last, unmet = point, eye, np.zeros(1), np.zeros((len(point), 1), dtype=bool)
        for step in range(MOST_STEPS):
            if step == PATIENCE:
                again = np.max(unmet, axis=1)[:, None, None]
                x, T, metric = np.where(again[:, 0], point, x), np.where(again, eye, T), metric * ~again
                last = np.where(again[:, 0], 0, last)
            local = self._at(x)
            frame = self._frame(local, metric)
            size = local.size.real + times(np.abs(local.A.real), np.abs(x.real))
            # One that follows from the others gathers their rounding errors.
            share = np.where(frame.inverse.real > 0, NEGLIGIBLE, FEW_DIGITS_LEFT)
            unmet, last = ~(np.abs(local.value.real) <= share * (size + last)), np.abs(local.value.real)
            amounts = frame.forward(local.value)
            if self.curved:
                T = (
                    T
                    - np.einsum(
                        "sk,ski,skij->sij", frame.backward(amounts * frame.inverse), frame.weights, local.H
                    )
                    @ T
                )
            x, T = x - times(frame.moves.mT, amounts), T - frame.moves.mT @ (frame.normals @ T)
            if not (unmet := unmet & (np.isfinite(point).all(axis=1) & ~self._status.failed)[:, None]).any():
                break
        degenerate = (frame.inverse.real == 0) & np.isfinite(x).all(axis=1, keepdims=True) & self.curved
        self._status.fail_where(unmet | degenerate, Fault.CONSTRAINT_UNMET, indices)
        return x, T

    def metric_of(self, noise: np.ndarray, is_prior: bool = False) -> np.ndarray:
        """Conditioning the noise is exact for affine constraints. On a curve it would take away a noise that
        runs along yesterday's tangent, so only each state's own weight counts."""
        return _as_diagonal(diagonal(noise) if is_prior else self._weights) if self.curved else noise

    def hold_prior(self, mean: np.ndarray, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, T = self.meet(mean, self.metric_of(P, is_prior=True))
        return mean, _transformed(T, P)

    def hold_step(self, step: Linear) -> Linear:
        value, T = self.meet(step.value, self.metric_of(step.Omega))
        return Linear(value, T @ step.A, _transformed(T, step.Omega))

    def padding(self, mean: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Noise across the constraints, on the states' own scale. It says nothing of the state before, so it
        leaves the step back as it is, and spares it a singular matrix."""
        local = self._at(mean)
        frame = self._frame(local, _as_diagonal(self._weights if self.curved else variances))
        sizes = times(frame.normals**2, variances) + np.einsum(
            "skij,si,sj->sk", local.H**2, variances, variances
        )
        return (frame.moves.mT * sizes[:, None]) @ frame.moves

    def widened(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """With the second moments of how far the constraints curve away from their tangent plane."""
        if not self.curved:
            return spread
        local = self._at(mean)
        frame = self._frame(local, _as_diagonal(self._weights))
        HP, moves = local.H @ self._form.covariance_of(spread)[:, None], frame.backward(frame.moves)
        traces = diagonal(HP).sum(axis=2)
        strays = np.einsum("skij,slji->skl", HP, HP) / 2 + traces[:, :, None] * traces[:, None] / 4
        eye = np.broadcast_to(np.eye(self._n, dtype=spread.dtype), spread.shape)
        return self._form(eye, _transformed(moves.mT, strays), spread).marginal(self._status)

    def hold(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = self._weights if self.curved else diagonal(self._form.covariance_of(spread))
        mean, T = self.meet(mean, _as_diagonal(weights))
        return mean, self._form(T, np.zeros_like(T), spread).marginal(self._status)

    def shown(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the user. The backward pass itself stays in the filter's tangent planes, since it would lose a
        little of its correction on every trip to the constraints and back."""
        mean, spread = self.hold(mean, spread)
        return mean, self.widened(mean, spread)

    def _at(self, x: np.ndarray) -> Local:
        shapes = [(self._count,), (self._count,), (self._count, self._n), (self._count, self._n, self._n)]
        local = Local(*(np.zeros((len(x), *shape), np.result_type(x, self._c)) for shape in shapes))
        self._module.constraints(self._c, x.T, *(part.reshape(len(x), -1).T for part in local))
        return local

    def _frame(self, local: Local, metric: np.ndarray) -> Frame:
        """Gram-Schmidt. Where the metric cannot move a constraint, the movable states do, or else all."""
        A, bends = local.A, np.abs(diagonal(local.H).real) * self._movable
        pulls = bends * diagonal(metric).real[:, None]
        lopsided = ((bends > 0) & (pulls < LOPSIDED * pulls.max(axis=2, keepdims=True))).any(axis=2)
        normals, moves, all_weights = np.zeros((3, *A.shape), A.dtype)
        couplings = np.zeros((*A.shape[:2], self._count), A.dtype)
        frame = Frame(normals, moves, couplings, np.zeros_like(A[:, :, 0]), all_weights)
        for k in range(self._count):
            frame.coupling[:, k] = coupling = times(frame.moves, A[:, k])
            normal = A[:, k] - times(frame.normals.mT, coupling)
            terms = np.abs(A[:, k].real) + times(np.abs(frame.normals.real).mT, np.abs(coupling.real))
            normal = flush(np.abs(normal.real) < FEW_DIGITS_LEFT * terms, normal)
            move, weights = times(metric, normal) * ~lopsided[:, [k]], diagonal(metric)
            for fallback in (self._movable, True):
                stuck = ~(
                    (move * normal).sum(axis=1).real
                    > FEW_DIGITS_LEFT * (weights * normal**2).sum(axis=1).real
                )
                move, weights = (
                    np.where(stuck[:, None], fallback * normal, move),
                    np.where(stuck[:, None], fallback, weights),
                )
            length = (move * normal).sum(axis=1)
            frame.inverse[:, k] = inverse = reciprocal(length, length.real > 0)
            frame.moves[:, k] = (move - times(frame.moves.mT, times(frame.normals, move))) * inverse[:, None]
            frame.normals[:, k], frame.weights[:, k] = normal, weights
        return frame


def _as_diagonal(weights: np.ndarray) -> np.ndarray:
    return weights[:, None] * np.eye(weights.shape[1])


def _transformed(T: np.ndarray, X: np.ndarray) -> np.ndarray:
    """T X Tᵀ, where a variance that is only rounding error is zero."""
    found = mirror(T @ X @ T.mT)
    gone = np.abs(diagonal(found).real) < NEGLIGIBLE * times(T.real**2, diagonal(X).real)
    return flush(gone[:, :, None] | gone[:, None], found)
