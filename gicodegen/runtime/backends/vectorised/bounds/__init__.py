"""Keep states inside their bounds. `c/bounds/` is the compiled twin, and docs/bounds.md has the method.

The Gaussian that the recursion carries stands for the truncated normal with the same moments in each bounded
state. Cutting that one, and not the Gaussian again, counts a bound once however many rows meet it.
"""

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.bounds.truncated import (
    Shape,
    cut_noise,
    match,
    nodes_of,
    standardise,
)
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.elementary import log, maximum, minimum
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT, diagonal, reciprocal, root

NEAR = 8.0
"""A bound more deviations away than this is no concern."""
MOST_SWEEPS, SETTLED = 20, 1e-6


class Bounded:
    """A state that is moved in place, one bounded variable at a time. The others follow by regression."""

    def __init__(self, plan: Plan, mean: np.ndarray, spread: np.ndarray, status: Status) -> None:
        self.mean, self.spread = mean.copy(), spread
        self._form, self._status = form_for(plan.settings.square_root), status
        self._ends = {bound.state: bound.ends for bound in plan.manifest.bounds}

    def shapes(self, is_cut: np.ndarray | bool) -> dict[int, Shape]:
        """What the state stands for. A prior has not been cut yet."""
        found = {i: Shape.normal(*self._marginal(i)) for i in self._ends}
        for i, (mean, deviation, *_) in found.items():
            low, high = standardise(self._ends[i], mean, deviation)
            if (near := is_cut & _is_near(low, high)).any():
                found[i] = match(mean, deviation, low, high)[0].where(near, found[i])
        return found

    def cut(self, shapes: dict[int, Shape], active: np.ndarray) -> np.ndarray:
        """Readings have moved the Gaussian since it had these shapes, so move them alike (expectation
        propagation). Returns the correction to the readings' log-likelihood."""
        gained = np.zeros_like(self.mean[:, 0])
        for i, (lower, upper) in self._ends.items():
            (mean, deviation), known = self._marginal(i), shapes[i]
            slack = FEW_DIGITS_LEFT * (np.abs(known.mean) + known.deviation.real)
            outside = (deviation.real == 0) & ((mean.real < lower - slack) | (mean.real > upper + slack))
            self._status.fail_where(outside, Fault.OUT_OF_BOUNDS, np.array([i]))
        for sweep in range(MOST_SWEEPS if len(shapes) > 1 else 1):
            moved = np.zeros_like(active)
            for i in shapes:
                shapes[i], change, log_share = self._cut_one(i, shapes[i], active, sweep > 0)
                gained, moved = gained + log_share, moved | (change > SETTLED)
            if not (active := moved).any():
                break
        self.keep_inside()
        return gained

    def keep_inside(self) -> None:
        """No truncated normal has an end within a deviation of its mean. Go to the nearest Gaussian, by
        Kullback-Leibler divergence, that has none."""
        for _ in range(MOST_SWEEPS if len(self._ends) > 1 else 1):
            moved = False
            for i, ends in self._ends.items():
                low, high = standardise(ends, *self._marginal(i))
                room, side = minimum(-low, high), np.where((low + high).real > 0, 1, -1)
                if (tight := room.real < 1 - SETTLED).any():
                    scale = minimum(2 / (root(room**2 + 8) - room), (high - low) / 2)
                    self._move(i, np.where(tight, side * (scale - room), 0), np.where(tight, scale, 1))
                    moved = True
            if not moved:
                break
        for i, (lower, upper) in self._ends.items():
            value = self.mean[:, i].real
            self.mean[:, i] = np.where(
                (value < lower) | (value > upper), value.clip(lower, upper), self.mean[:, i]
            )

    def _cut_one(
        self, i: int, old: Shape, active: np.ndarray, again: bool
    ) -> tuple[Shape, np.ndarray, np.ndarray]:
        """The new shape, how far the state moved in deviations, and the log of the share that was kept."""
        mean, deviation = self._marginal(i)
        low, high = standardise(self._ends[i], mean, deviation)
        active = active & (old.deviation.real > 0) & ((old.precision.real < 1) | _is_near(low, high))
        if not active.any():
            return old, np.zeros(len(mean)), np.zeros(len(mean))
        offset, ratio, lack = (mean - old.mean) / old.deviation, deviation / old.deviation, 1 - old.precision
        slope, precision = ratio * (old.slope + lack * offset), maximum(1 - lack * ratio**2, 0.0)
        nodes = nodes_of(slope, precision, low, high)
        shift, scale = nodes.centre, root(nodes.moment(2))
        if again:  # The other bounds may have left this one nothing proper to cut.
            active &= scale.real < 2
        log_share = offset * (old.slope + lack * offset / 2) + nodes.log_mass - old.log_mass
        log_mass = nodes.log_mass - shift * (slope - precision * shift / 2) - log(scale)
        slope, precision = (slope - precision * shift) * scale, precision * scale**2
        new = Shape(mean + deviation * shift, deviation * scale, slope, precision, log_mass)
        shift, scale = np.where(active, shift, 0), np.where(active, scale, 1)
        self._move(i, shift, scale)
        return new.where(active, old), np.abs(shift) + np.abs(scale - 1), np.where(active, log_share, 0)

    def _marginal(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        return self.mean[:, i].copy(), root(self._form.covariance_of(self.spread)[:, i, i])

    def _move(self, i: int, shift: np.ndarray, scale: np.ndarray) -> None:
        """Shift state i by so many of its deviations, and scale its deviation."""
        column = self._form.covariance_of(self.spread)[:, :, i]
        gain = column * reciprocal(column[:, i], column[:, i].real > 0)[:, None]
        self.mean = self.mean + gain * (shift * root(column[:, i]))[:, None]
        A = np.tile(np.eye(gain.shape[1], dtype=gain.dtype), (len(gain), 1, 1))
        A[:, :, i] = gain * (scale - 1)[:, None]
        A[:, i, i] = scale
        self.spread = self._form(A, np.zeros_like(A), self.spread).marginal(self._status)


def cut_prior(
    plan: Plan, mean: np.ndarray, spread: np.ndarray, status: Status
) -> tuple[np.ndarray, np.ndarray]:
    prior = Bounded(plan, mean, spread, status)
    prior.cut(prior.shapes(is_cut=False), np.ones(len(mean), dtype=bool))
    return prior.mean, prior.spread


def cut_step(plan: Plan, step: Linear, P: np.ndarray) -> Linear:
    """Regress anew each bounded state of the next row, given that its noise cannot take it outside."""
    value, A, Omega = (part.copy() for part in step)
    for bound in plan.manifest.bounds:
        i, ends = bound.state, bound.ends
        mean, noise = value[:, i].copy(), diagonal(Omega)[:, i].copy()
        carried = maximum(np.einsum("sj,sjk,sk->s", A[:, i], P, A[:, i]), 0.0)
        deviation, whole = root(carried), root(carried + noise)
        near = _is_near(*standardise(ends, mean, whole)) | (mean.real < ends[0]) | (mean.real > ends[1])
        if not near.any():
            continue
        nodes = match(mean, deviation, *standardise(ends, mean, deviation))[1]
        z = nodes.offsets / root(nodes.moment(2))[:, None]
        shifts, variances = cut_noise(mean[:, None] + deviation[:, None] * z, root(noise)[:, None], ends)
        shift, lean = ((nodes.weights * shifts * factor).sum(axis=1) for factor in (1, z))
        unexplained = (nodes.weights * (shifts - shift[:, None] - lean[:, None] * z) ** 2).sum(axis=1)
        kept = np.where(near & (noise.real > 0), (nodes.weights * variances).sum(axis=1) / noise, 1)
        value[:, i] += np.where(near, shift, 0)
        A[:, i] *= np.where(near & (carried.real > 0), 1 + lean / deviation, 1)[:, None]
        Omega[:, i] *= kept[:, None]
        Omega[:, :, i] *= kept[:, None]
        Omega[:, i, i] = kept * noise + np.where(near, unexplained, 0)
    return Linear(value, A, Omega)


def _is_near(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (low.real > -NEAR) | (high.real < NEAR)
