"""Take a mixture through f or h, in as many pieces as that needs and the room allows."""

import math
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import FAULT, Fault
from gicodegen.runtime.backends.vectorised.mixture.curvature import find_direction, misfit_of
from gicodegen.runtime.backends.vectorised.mixture.task import Task, heed
from gicodegen.runtime.backends.vectorised.steps import Gaussian, Innovation, predict, update, wrap_states
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.elementary import exp, log
from gicodegen.runtime.method import mixing

_RULING_OUT = (Fault.CONTRADICTION, Fault.NO_CHANCE, Fault.OUTSIDE_SUPPORT)


class Pieces(NamedTuple):
    """Parts of components on their way through f or h. One that was split again has no weight."""

    before: Components
    after: Components
    origins: np.ndarray
    """The components that they are parts of."""
    steps_back: np.ndarray
    """Packed, and empty unless they were asked for."""
    log_likelihoods: np.ndarray
    densities: np.ndarray
    """How many of the readings each was unsure of, so that its likelihood is a density of those."""

    @classmethod
    def unmoved(cls, c: Components, origins: np.ndarray) -> "Pieces":
        return cls(c, c, origins, np.empty((len(origins), 0)), *np.zeros((2, len(origins))))

    def followed_by(self, more: "Pieces") -> "Pieces":
        before, after = self.before.followed_by(more.before), self.after.followed_by(more.after)
        return Pieces(before, after, *map(np.concatenate, zip(self[2:], more[2:], strict=True)))


def predict_pieces(task: Task, c: Components, origins: np.ndarray, with_steps_back: bool) -> Pieces:
    model, row = task.in_modes(c.modes)
    x, back = predict(model, row, None, Gaussian(c.means, c.spreads), with_steps_back)
    heed(task.status, model.status)
    pieces = Pieces.unmoved(c, origins)._replace(after=Components(c.weights, c.modes, *x))
    return pieces._replace(steps_back=back.pack()) if back else pieces


def update_pieces(task: Task, c: Components, origins: np.ndarray) -> tuple[Pieces, Innovation | None]:
    """A piece that the readings contradict outright is merely ruled out."""
    assert task.y is not None
    model, row = task.in_modes(c.modes)
    x, seen = update(model, row, np.tile(task.y, (len(row), 1)), 0, None, Gaussian(c.means, c.spreads))
    ruled_out = np.isin(model.status.records[:, FAULT], _RULING_OUT)
    heed(task.status, model.status, ~ruled_out)
    pieces = Pieces.unmoved(c, origins)._replace(after=Components(c.weights, c.modes, *x))
    if seen:
        log_likelihoods = np.where(ruled_out, -np.inf, seen.log_likelihood)
        pieces = pieces._replace(log_likelihoods=log_likelihoods, densities=pieces.densities + seen.densities)
    return pieces, seen


def refine(task: Task, pieces: Pieces, room: int) -> tuple[Pieces, np.ndarray]:
    """Split the pieces that need it, into at most `room` quartets of children in all.

    Also returns the logarithm of the readings' density.
    """
    misfits, log_density = np.zeros(0), np.zeros(())
    for done in range(mixing.MOST_ROUNDS + 1):
        if task.y is not None:
            pieces, log_density = _weigh(task, pieces)
        if room == 0 or done == mixing.MOST_ROUNDS:
            break
        fresh = pieces.before.take(slice(len(misfits), None))
        misfits = np.append(misfits, misfit_of(task, fresh.with_spreads(task.form.covariance_of)))
        quartets = _share_room(
            task, pieces.after.weights.real * misfits, math.ceil(room * mixing.SHARE_OF_ROOM)
        )
        if not quartets.any():
            break
        room -= quartets.sum()
        pieces = _split(task, pieces, quartets)
    return pieces, log_density


def _weigh(task: Task, pieces: Pieces) -> tuple[Pieces, np.ndarray]:
    possible = (pieces.before.weights.real > 0) & (pieces.log_likelihoods.real > -np.inf)
    if not possible.any():
        assert task.y is not None
        # Once more, now to hear which reading it is.
        model, row = task.in_modes(pieces.before.modes[-1:])
        update(model, row, task.y[None], 0, None, Gaussian(*pieces.before.take(np.s_[-1:])[2:]))
        model.status.fail_where(np.ones(1, dtype=bool), Fault.DIVERGED)
        heed(task.status, model.status)
    # A piece that was sure of a reading, and right, outweighs any density.
    possible &= pieces.densities == pieces.densities[possible].min()
    best = pieces.log_likelihoods.real[possible].max()
    weights = np.where(possible, pieces.before.weights * exp(pieces.log_likelihoods - best), 0)
    after = pieces.after._replace(weights=weights / weights.sum())
    return pieces._replace(after=after), best + log(weights.sum())


def _share_room(task: Task, needs: np.ndarray, room: int) -> np.ndarray:
    """Hand out at most `room` quartets, each to the piece that then needs it most."""
    bar, left = max(needs.max() * mixing.LEAST_SHARE_OF_NEED, task.mixing.room.least_need), needs.copy()
    quartets = np.zeros(len(needs), dtype=int)
    for _ in range(room):
        neediest, need = None, bar
        for k in np.flatnonzero(left > bar):
            if left[k] > need:
                neediest, need = k, left[k] * (1 + mixing.TIE)
        if neediest is None:
            break
        quartets[neediest] += 1
        # Ω goes with the square of the variance.
        share = mixing.SplitRule.of(task.mixing.rules, quartets[neediest]).share
        left[neediest] = needs[neediest] * share**2 * (quartets[neediest] < mixing.MOST_QUARTETS)
    return quartets


def _split(task: Task, pieces: Pieces, quartets: np.ndarray) -> Pieces:
    chosen = np.flatnonzero(quartets)
    parents = pieces.before.take(chosen).with_spreads(task.form.covariance_of)
    change = wrap_states(task.plan, pieces.after.means[chosen] - parents.means)
    directions, pull = find_direction(task, parents, change)
    # Children have thinner tails than their parent, so they lean towards a reading that lies far out.
    tilts = mixing.TILT * np.where(abs(pull.real) > 1, pull - np.sign(pull.real), 0) * (task.y is not None)

    rules = [mixing.SplitRule.of(task.mixing.rules, count) for count in quartets[chosen]]
    own = np.arange(len(chosen)).repeat(4 * quartets[chosen])
    spent = 1 - np.array([rule.share for rule in rules])[own]
    offsets, weights = np.hstack([(rule.offsets, rule.weights) for rule in rules])
    whole, direction, tilt = parents.take(own), directions[own], tilts[own]
    children = Components(
        whole.weights * weights * exp(-tilt * (offsets + tilt / 2) / spent),
        whole.modes,
        whole.means + (offsets + tilt)[:, None] * direction,
        whole.spreads - spent[:, None, None] * (direction[:, :, None] * direction[:, None, :]),
    ).with_spreads(task.form.spread_of)

    origins = pieces.origins[chosen][own]
    if task.y is None:
        more = predict_pieces(task, children, origins, pieces.steps_back.size > 0)
    else:
        more, _ = update_pieces(task, children, origins)
    before, after = (c._replace(weights=np.where(quartets, 0, c.weights)) for c in pieces[:2])
    return pieces._replace(before=before, after=after).followed_by(more)
