"""The last steps, and the test of whether a point is a maximum.

They work in the params' own units: in logarithms, every tiny variance looks like a maximum.
"""

from dataclasses import dataclass

import numpy as np

from gicodegen.fitting.curvature import FLAT, Curvature
from gicodegen.fitting.surface import NEGLIGIBLE, Point, Surface

_SADDLE = -1e-4
"""A curvature below this is no error of the differences."""

_CLOSE = 0.1
"""In spreads."""


@dataclass(frozen=True)
class Outlook:
    """What the quadratic through a point promises."""

    pinned: np.ndarray
    """Which params press against a bound."""
    landing: np.ndarray
    """Which are about to."""
    steps: list[np.ndarray]
    """Ways up, to be tried in order."""
    gain: float
    """How much log-likelihood is left to gain; infinite unless the quadratic has a maximum."""


def look_ahead(surface: Surface, point: Point, curvature: Curvature) -> Outlook:
    from scipy.optimize import lsq_linear

    spreads, slope = curvature.spreads, point.gradient * curvature.spreads
    below = (surface.floor(point, spreads) - point.values) / spreads
    above = (surface.unknowns.high - point.values) / spreads
    concave = np.diag(curvature.information) > 0
    room = np.where(slope == 0, np.minimum(-below, above), np.where(slope > 0, above, -below))
    pinned = (room * np.maximum(np.abs(slope), 0.1) < NEGLIGIBLE) & (concave | (slope != 0))
    # A param about to meet its bound goes straight there: its curvature, of either sign, no longer matters.
    landing = ~pinned & (slope != 0) & (room < _CLOSE) & (~concave | (room < np.abs(slope)))
    to_bounds = np.where(landing, np.copysign(room, slope), 0)
    gain = float(to_bounds @ slope)
    moving = ~pinned & ~landing & ~(curvature.idle & (slope == 0))
    information = curvature.information[np.ix_(moving, moving)]
    if not (np.isfinite(information).all() and np.isfinite(slope).all()):
        return Outlook(pinned, landing, [], np.inf)
    if not moving.any():
        return Outlook(pinned, landing, [to_bounds * spreads], gain)

    def in_units(step: np.ndarray) -> np.ndarray:
        whole = to_bounds.copy()
        whole[moving] = step
        return np.clip(whole, below, above) * spreads

    # With every curvature made positive, the best step within the bounds is a least-squares problem.
    curvatures, directions = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(np.abs(curvatures), FLAT / 100))
    factor, target = roots[:, None] * directions.T, directions.T @ slope[moving] / roots
    step = lsq_linear(factor, target, (below[moving], above[moving]), method="bvls", tol=1e-14).x
    if curvatures[0] < _SADDLE:
        escape = np.copysign(1, directions[:, 0] @ slope[moving]) * directions[:, 0] / roots[0]
        return Outlook(
            pinned, landing, [in_units(way) for way in (step + escape, step - escape, step)], np.inf
        )
    reached = factor @ step
    return Outlook(pinned, landing, [in_units(step)], gain + float(reached @ (target - reached / 2)))


def step_up(surface: Surface, point: Point, outlook: Outlook) -> Point | None:
    """A better point along one of the outlook's steps, if there is one."""
    # A gain too small to show in the rounded log-likelihood still shows in the gradient.
    rounding = 1e-12 * (1 + abs(point.height))
    least = point.height - rounding if outlook.gain < rounding else point.height
    for step in outlook.steps:
        for share in 0.25 ** np.arange(10):
            trial = surface.at(point.values + share * step)
            if trial and trial.height > least:
                surface.count_iteration(trial)
                return trial
    return None
