"""What a row's readings are to the whole mixture, from what they are to each component."""

import math

import numpy as np

from gicodegen.runtime.backends import tally as field
from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.mixture.task import SeriesFailed, Task
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.readings.scores import Scores, normal_score
from gicodegen.runtime.backends.vectorised.steps import Gaussian, Innovation
from gicodegen.runtime.backends.vectorised.tally import add_to_tallies
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.elementary import erfc
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import diagonal
from gicodegen.runtime.numerics.pooling import pool


def beyond_gate(task: Task, weights: np.ndarray, seen: Innovation, gate: float) -> np.ndarray:
    """Which readings the components, by their weights, put further out than the gate allows one Gaussian.

    The heaviest counts in full, so that a reading which suits one hump among many is let in.
    """
    assert task.y is not None
    if not gate:
        return np.zeros(len(seen.rows), dtype=bool)
    unscored = np.array(
        [each.sensor for each in task.plan.manifest.readings if not each.is_scored], dtype=int
    )
    task.status.fail_where(~np.isnan(task.y[unscored]), Fault.CANNOT_GATE, unscored)
    if task.status.failed.any():
        raise SeriesFailed
    judged = np.hstack([seen.values[:, : _plain(seen)], seen.scores.middle]) if seen.scores else seen.values
    squares, variances = judged.real**2, np.maximum(diagonal(seen.covariance).real, 0)
    tails = np.where(squares > 0, erfc(np.sqrt(squares / variances / 2)), 1)
    return weights.real @ tails < weights.real.max() * math.erfc(math.sqrt(gate / 2))


def pool_innovations(task: Task, weights: np.ndarray, seen: Innovation, rejected: np.ndarray) -> Innovation:
    """The whole mixture's. To `add_to_tallies` it is all noise."""
    plain, usable, scores = _plain(seen), ~rejected[None], None
    values, covariance = np.zeros((1, len(seen.rows))), np.eye(len(seen.rows))[None]
    own = seen.values[:, :plain], seen.covariance[:, :plain, :plain]
    values[0, :plain], covariance[0, :plain, :plain] = pool(
        weights, *own, task.plan.h.period[seen.rows[:plain]]
    )
    if seen.scores:
        # The components' chances of a lower reading add up to the mixture's.
        values[0, plain:] = normal_score(
            *(weights @ erfc(side * seen.scores.scattered / math.sqrt(2)) for side in (-1, 1))
        )
        scores = Scores(values[:, plain:], values[:, plain:], 0 * values[:, plain:])
    L, _, inverse, _ = linalg.factor(covariance, usable)
    nis = (linalg.solve_lower(L, values[:, :, None])[:, :, 0] ** 2 * inverse).sum(axis=1)
    no_slopes = np.zeros((1, plain, len(task.plan.manifest.states)))
    flat = Linear(values[:, :plain], no_slopes, covariance[:, :plain, :plain]) if plain else None
    present = np.ones_like(usable)
    return Innovation(seen.rows, present, usable, values, covariance, nis, 0 * nis, usable, flat, scores)


def tally_innovations(task: Task, tallies: np.ndarray, c: Components, whole: Innovation, step: int) -> None:
    """A mixture's innovations are white and have this variance, but may be far from Gaussian.

    So all of it that the least noise leaves over counts as curved.
    """
    assert task.y is not None
    (model, row), plain, n = task.in_modes(c.modes), _plain(whole), c.means.shape[1]
    model.h.terms(row)
    rows, variances = whole.rows[:plain], diagonal(whole.covariance)[:, :plain]
    noise = np.minimum(variances, diagonal(model.h.covariance)[:, rows].min(axis=0))
    model.h.covariance = np.zeros((1, len(task.y), len(task.y)))
    model.h.covariance[:, rows, rows] = variances
    add_to_tallies(tallies, model, whole, task.y[None], Gaussian(np.zeros((1, n)), np.zeros((1, n, n))), step)
    used = whole.usable[:, :plain] & (variances > 0)
    tallies[:, rows, field.CURVED] += np.where(used, 1 - noise / variances, 0)
    tallies[:, rows, field.EARLY] = 0


def _plain(seen: Innovation) -> int:
    """How many readings come before those with scores."""
    return len(seen.rows) - (seen.scores.own.shape[1] if seen.scores else 0)
