"""Whole trajectories from a mixture: draw the last state, then each state given the next."""

import numpy as np

from gicodegen.runtime.algorithms.trajectories import generator
from gicodegen.runtime.backends.faults import FAULT
from gicodegen.runtime.backends.jobs import MixtureJob
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, wrap_states
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.mixtures import Components, packed_size
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT, diagonal, times


def draw_from_mixture(plan: Plan, job: MixtureJob, count: int, seed: int, first_series: int) -> Floats:
    """(series, count, rows, n). Each series has a random stream of its own."""
    assert job.pieces is not None
    paths = np.full((job.given.series, count, job.given.rows, len(plan.manifest.states)), np.nan)
    for series in np.flatnonzero(job.faults[:, FAULT] == 0).tolist():
        rng = generator(np.random.SeedSequence(seed, spawn_key=(first_series + series,)))
        _go_back(plan, job.totals.end[series], job.pieces[series], paths[series], rng)
    return wrap_states(plan, paths)


def choose(weights: np.ndarray, rng: "np.random.Generator") -> np.ndarray:
    """An index for each row of weights."""
    ends = np.maximum(weights, 0).cumsum(axis=1)
    return (ends[:, :-1] <= rng.random((len(ends), 1)) * ends[:, -1:]).sum(axis=1)


def _go_back(plan: Plan, end: Floats, pieces: Floats, paths: Floats, rng: "np.random.Generator") -> None:
    (count, rows, n), form = paths.shape, form_for(plan.settings.square_root)

    def noise(spreads: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return times(form.root_of(spreads)[chosen], rng.standard_normal((count, n)))

    last = Components.unpack(end, n)
    chosen = choose(np.tile(last.weights, (count, 1)), rng)
    paths[:, -1], modes = last.means[chosen] + noise(last.spreads, chosen), last.modes[chosen]
    for r in range(rows - 1, 0, -1):
        earlier_modes, packed, steps = np.hsplit(pieces[r][pieces[r, :, 1] > 0], [1, 1 + packed_size(n)])
        predicted, back = Components.unpack(packed, n), BackwardStep.unpack(steps, n)
        gaps = wrap_states(plan, paths[:, r, None] - predicted.means)
        heights = _log_densities(predicted.with_spreads(form.covariance_of), gaps)
        heights = np.where(predicted.modes == modes[:, None], heights, -np.inf)
        chosen = choose(np.exp(heights - heights.max(axis=1, keepdims=True)), rng)
        moved = times(back.gain.mT[chosen], gaps[np.arange(count), chosen])
        paths[:, r - 1], modes = (
            back.mean[chosen] + moved + noise(back.spread, chosen),
            earlier_modes[chosen, 0],
        )


def _log_densities(c: Components, gaps: np.ndarray) -> np.ndarray:
    """(draws, components), weights included. A singular covariance counts as very narrow."""
    scale = c.weights @ diagonal(c.spreads) + FEW_DIGITS_LEFT * c.weights @ c.means**2
    floor = FEW_DIGITS_LEFT * (diagonal(c.spreads) + FEW_DIGITS_LEFT * np.where(scale > 0, scale, 1))
    L, D, inverse, _ = linalg.factor(c.spreads + floor[:, :, None] * np.eye(len(scale)))
    squares = (linalg.solve_lower(L, gaps.transpose(1, 2, 0)) ** 2 * inverse[:, :, None]).sum(axis=1)
    return np.log(c.weights) - (squares.T + np.log(np.maximum(D, floor)).sum(axis=1)) / 2
