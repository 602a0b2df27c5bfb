"""Predict, update and step back, for a state of which some part is unknown.

As in the square-root form, each variable is a row of coefficients on independent sources. Some of the sources
have an infinite variance. A variable that holds one is explained by it alone, and says nothing of the others.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gicodegen.runtime.backends.diffuse.unknown import Unknown, product, with_infinities, without_direction
from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised import steps
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.forms import LEAST_OF_X, LEAST_OF_Z, PINNED_SHARE, SquareRoot
from gicodegen.runtime.backends.vectorised.gate import gate_jointly
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian, Innovation, wrap_states
from gicodegen.runtime.backends.vectorised.transition import find_transition
from gicodegen.runtime.elementary import log
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.linalg import CLEARLY_NEGATIVE, FEW_DIGITS_LEFT, diagonal, flush, times

VAST_GAIN = 1e40
"""Only a coefficient that is zero but for the offset of `beside_zero` gives this. It then has no gradient."""


class Sources(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray
    """The sources' variances."""

    @classmethod
    def of(cls, P: np.ndarray) -> Self:
        rows, weights = np.broadcast_to(np.eye(P.shape[1]), P.shape), diagonal(P)
        if np.count_nonzero(P) > np.count_nonzero(weights):
            rows, weights, *_ = linalg.factor(P)
        used = weights.any(axis=0)
        return cls(rows[:, :, used], weights[:, used])

    def beside(self, other: "Sources") -> Self:
        """The sum with something independent."""
        return type(self)(
            np.concatenate([self.rows, other.rows], axis=2), np.hstack([self.weights, other.weights])
        )

    def through(self, A: np.ndarray) -> Self:
        return type(self)(A @ self.rows, self.weights)

    def variances(self) -> np.ndarray:
        return times(self.rows.real**2, self.weights.real)

    def covariance(self) -> np.ndarray:
        half = (self.rows * (self.weights[:, None, :] / 2)) @ self.rows.mT
        return half + half.mT

    def spread(self, status: Status) -> np.ndarray:
        return SquareRoot.spread_from(*self, status)

    def few(self, status: Status) -> Self:
        if self.weights.shape[1] <= 2 * self.rows.shape[1] + 8:
            return self
        return type(self)(*SquareRoot.sources_of(self.spread(status), status))


class State(NamedTuple):
    mean: np.ndarray
    finite: Sources
    unknown: Unknown

    def gaussian(self, status: Status) -> Gaussian:
        return Gaussian(self.mean, self.finite.spread(status))


class StepBack(NamedTuple):
    """As a `BackwardStep`, with the filtered state's unknown part."""

    given_next: State
    predicted: np.ndarray
    G: np.ndarray

    def pack(self, status: Status) -> np.ndarray:
        mean, spread = self.given_next.gaussian(status)
        return BackwardStep(mean, self.predicted, self.G.mT, spread, diagonal(spread)).pack()


class _Joint:
    """The rows of z = A x + noise, then those of x. `shifts` are columns that go through the same steps."""

    def __init__(self, x: State, linear: Linear, shifts: np.ndarray, status: Status) -> None:
        (series, count, n), noise = linear.A.shape, Sources.of(linear.Omega)
        z = x.finite.through(linear.A).beside(noise)
        own = np.concatenate([x.finite.rows, np.zeros((series, n, noise.weights.shape[1]))], axis=2)
        self.count, self._status = count, status
        self._finite = Sources(np.concatenate([z.rows, own], axis=1), z.weights)
        self._B = np.concatenate([product(linear.A, x.unknown.B), *x.unknown], axis=1)
        self.shifts = np.concatenate([shifts, np.zeros((series, n, shifts.shape[2]))], axis=1)
        self.z, self.z_unknown = z, self._B[:, :count]
        before = x.finite.variances()
        self.largest = np.hstack([times(linear.A.real**2, before) + diagonal(linear.Omega).real, before])
        """For each row, the terms that its variance is made of, against which rounding error is judged."""

    def condition(self, usable: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each part of z, given those taken before: its shift, its variance, and if that is times κ."""
        left, series = usable.copy(), np.arange(len(usable))
        shifts, pivots = np.zeros((2, *usable.shape), self._finite.weights.dtype)
        infinite = np.zeros_like(usable)
        for _ in range(usable.sum(axis=1).max()):
            at = series, self._next(left)
            found = self.shifts[at][:, 0], *self._eliminate(at, left[at], floor[at])
            for target, value in zip((shifts, pivots, infinite), found, strict=True):
                target[at] = np.where(left[at], value, target[at])
            left[at] = False
        return shifts, pivots, infinite

    def _next(self, left: np.ndarray) -> np.ndarray:
        """The part that shows the unknown most clearly, since the gain magnifies its noise."""
        if self.count == 1:
            return left.argmax(axis=1)
        unknown = np.abs(self._B.real[:, : self.count]).max(axis=2)
        clarity = np.where(unknown > 0, unknown / np.sqrt(self.largest[:, : self.count] + 1e-300), 0)
        return np.where(left, np.nan_to_num(clarity), -1).argmax(axis=1)

    def _eliminate(self, at: tuple, wanted: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (rows, weights), B, u = self._finite, self._B, self._B[at]
        size = np.abs(u.real).max(axis=1)
        infinite, covariances = wanted & (size > 0), times(rows, rows[at] * weights)
        pivot, terms = covariances[at], self.largest[at]
        sound = wanted & ~infinite & (pivot.real > np.maximum(LEAST_OF_Z * terms, floor))
        self._status.note_imprecision((sound & (pivot.real < SquareRoot.IMPRECISE_SHARE * terms))[:, None])
        gain, pivot = covariances * linalg.reciprocal(pivot, sound)[:, None], np.where(sound, pivot, 0)
        if infinite.any():
            size, u = np.where(infinite, size, 1), np.where(infinite[:, None], u, 1)
            u = u / size[:, None]
            squares = (u * u).sum(axis=1)
            by_unknown = product(B[:, : rows.shape[1]], u[:, :, None])[:, :, 0] / (squares * size)[:, None]
            gain, pivot = (
                np.where(infinite[:, None], by_unknown, gain),
                np.where(infinite, squares * size**2, pivot),
            )
            self._B = np.where(infinite[:, None, None], without_direction(B, u), B)
            self.largest = np.maximum(self.largest, gain.real**2 * terms[:, None] * infinite[:, None])
            if np.iscomplexobj(pivot):
                self._status.fail_where(
                    infinite & (np.abs(gain.real).max(axis=1) > VAST_GAIN), Fault.DIVERGED
                )
        self._finite = Sources(rows - gain[:, :, None] * rows[at][:, None, :], weights)
        self.shifts = self.shifts - gain[:, :, None] * self.shifts[at][:, None, :]
        return pivot, infinite

    def state(self, mean: np.ndarray) -> State:
        x = Sources(self._finite.rows[:, self.count :], self._finite.weights)
        exact = x.variances() < LEAST_OF_X * self.largest[:, self.count :]
        x = x._replace(rows=flush(exact[:, :, None], x.rows))
        return State(mean, x, Unknown(*np.split(self._B[:, self.count :], 2, axis=1)))


def predict(model: Context, row: np.ndarray, x: State, with_step_back: bool) -> tuple[State, StepBack | None]:
    status, n = model.status, x.mean.shape[1]
    step = find_transition(model, row, x.mean, x.finite.covariance())
    finite = x.finite.through(step.A).beside(Sources.of(step.Omega))
    unknown = x.unknown._replace(B=product(step.A, x.unknown.B))
    sizes = finite.variances() + diagonal(step.Omega) + unknown.B.sum(axis=2)
    status.fail_where(~np.isfinite(step.value + sizes), Fault.F_NOT_FINITE, np.arange(n))
    back = None
    if with_step_back:
        joint = _Joint(x, step, np.broadcast_to(np.eye(n), step.A.shape), status)
        joint.condition(np.ones(x.mean.shape, bool), PINNED_SHARE * diagonal(step.Omega).real)
        back = StepBack(joint.state(x.mean)._replace(unknown=x.unknown), step.value, -joint.shifts[:, n:])
    return State(wrap_states(model.plan, step.value), finite.few(status), unknown), back


def update(
    model: Context, row: np.ndarray, y: np.ndarray, gate: float, x: State
) -> tuple[State, Innovation | None]:
    """A reading of something unknown adds −log(2π F) / 2 to the log-likelihood, where κ F is its variance."""
    status, rows = model.status, np.flatnonzero(~np.isnan(y).all(axis=0))
    if not len(rows):
        return x, None
    y = y[:, rows]
    present = ~np.isnan(y)
    seen = steps.find_measurement(model, row, (x.mean, x.finite.covariance()), rows, present)
    residual = wrap(np.where(present, y - seen.value, 0), model.plan.h.period[rows])
    joint = _Joint(x, seen, residual[:, :, None], status)
    terms = joint.largest[:, : len(rows)]
    status.fail_where(~np.isfinite(seen.value + terms), Fault.H_NOT_FINITE, rows)
    covariance = with_infinities(joint.z.covariance(), joint.z_unknown)
    variances = np.maximum(diagonal(covariance), SquareRoot.CERTAIN_SHARE * terms)
    rounding = FEW_DIGITS_LEFT * np.abs(y)
    usable = present & ~(residual.real**2 > gate * variances + rounding**2) if gate else present
    if gate and model.plan.manifest.sensors:
        alone = np.isinf(variances) | (variances <= SquareRoot.CERTAIN_SHARE * terms)
        finite = np.where(np.isinf(covariance), 0, covariance)
        usable = gate_jointly(model.plan.manifest, rows, finite, residual, present, alone, gate, usable)

    whitened, pivots, infinite = joint.condition(usable, np.zeros(usable.shape))
    mean = wrap_states(model.plan, x.mean - joint.shifts[:, len(rows) :, 0])
    counted = infinite | (pivots.real > 0)
    slack = rounding - CLEARLY_NEGATIVE * np.sqrt(joint.largest[:, : len(rows)])
    status.fail_where(usable & ~counted & (np.abs(whitened.real) > slack), Fault.CONTRADICTION, rows)
    nis = (whitened**2 * linalg.reciprocal(pivots, counted & ~infinite)).sum(axis=1)
    normalisers = np.where(counted, log(np.where(counted, pivots, 1)) + math.log(math.tau), 0).sum(axis=1)
    status.fail_where(~np.isfinite(nis + mean.sum(axis=1) + normalisers), Fault.DIVERGED)
    informative = usable & np.isfinite(variances) & (variances > SquareRoot.CERTAIN_SHARE * terms)
    log_likelihood = -0.5 * (nis + normalisers)
    found = Innovation(rows, present, usable, residual, covariance, nis, log_likelihood, informative, seen)
    x = joint.state(mean)
    return x._replace(finite=x.finite.few(status)), found


def step_back(model: Context, back: StepBack, x: State) -> State:
    mean, finite, unknown = back.given_next
    mean = mean + times(back.G, wrap_states(model.plan, x.mean - back.predicted))
    finite = x.finite.through(back.G).beside(finite).few(model.status)
    return State(wrap_states(model.plan, mean), finite, unknown.given(x.unknown))
