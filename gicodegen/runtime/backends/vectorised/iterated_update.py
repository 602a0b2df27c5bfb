"""An update that linearises h about its own result, again and again (García-Fernández and others, 2015)."""

import numpy as np

from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import (
    Anchor,
    Gaussian,
    Innovation,
    difference,
    moved,
    update,
)
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, diagonal, root

SETTLED = 1e-4
"""In standard deviations."""
SMALLEST_STEP = 1 / 16


def iterated_update(
    model: Context, row: np.ndarray, y: np.ndarray, gate: float, passes: int, predicted: Gaussian
) -> tuple[Gaussian, Innovation | None]:
    """Every pass starts from the prediction, so the readings count once.

    A series that has settled keeps its anchor, and so its result, while the others go on. One whose pass
    fails goes back to the anchor before, and stays there.
    """
    plan, status, form = model.plan, model.status, form_for(model.plan.settings.square_root)
    had_failed, records, gate_memory = status.failed.copy(), status.records.copy(), model.gate_memory
    about = proven = predicted.mean, form.covariance_of(predicted.spread)
    active, step, last_moves, done = ~had_failed, np.ones(len(y)), np.zeros((len(y), 1)), 0
    while True:
        x, seen = update(model, row, y, gate, about, predicted)
        done += 1
        failed, found = active & status.failed & (done > 1), (x.mean, form.covariance_of(x.spread))
        moves = _moves_between(plan, about, found)
        active &= (np.abs(moves) > SETTLED).any(axis=1) & ~status.failed & (done < passes)
        if not (active | failed).any():
            return x, seen

        overshot = (moves * last_moves).sum(axis=1) < -0.5 * (last_moves**2).sum(axis=1)
        step, last_moves = np.where(overshot, np.maximum(step / 2, SMALLEST_STEP), step), moves
        proven = _where(active, about, proven)
        about = _where(active, _towards(plan, about, found, step), _where(failed, proven, about))
        status.failed[:], status.records[:], model.gate_memory = had_failed, records, gate_memory


def _moves_between(plan: Plan, start: Anchor, end: Anchor) -> np.ndarray:
    """The changes of all means and deviations, in standard deviations."""
    before, after = root(diagonal(start[1])), root(diagonal(end[1]))
    scale = np.maximum(before, after) + NEGLIGIBLE / SETTLED * np.abs(end[0])
    inverse = np.where(scale > 0, 1 / scale, 0)
    return np.hstack([difference(plan, end[0], start[0]) * inverse, (after - before) * inverse])


def _towards(plan: Plan, start: Anchor, end: Anchor, step: np.ndarray) -> Anchor:
    mean = moved(plan, start[0], step[:, None] * difference(plan, end[0], start[0]))
    return mean, start[1] + step[:, None, None] * (end[1] - start[1])


def _where(chosen: np.ndarray, new: Anchor, old: Anchor) -> Anchor:
    return np.where(chosen[:, None], new[0], old[0]), np.where(chosen[:, None, None], new[1], old[1])
