"""The second derivatives of the log-likelihood, by differences of its exact gradient.

A param's *spread* is how far it can move alone before the curvature costs half a unit of log-likelihood.
Everything here is measured in spreads, so that the user's units never matter.
"""

from dataclasses import dataclass

import numpy as np

from gicodegen.fitting.surface import Point, Surface

STEP = 1e-3
"""The step of a difference, in spreads."""

FLAT = 1e-6
"""Differences cannot tell a smaller curvature from none."""

_TRIES = 12


@dataclass(frozen=True)
class Curvature:
    spreads: np.ndarray
    information: np.ndarray
    """Minus the Hessian, in spreads. It is NaN for a param that cannot move without the filter failing."""

    @property
    def idle(self) -> np.ndarray:
        """Which params change no derivative."""
        return np.count_nonzero(self.information, axis=0) == 0

    def covariance(self, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of the params `inner`, the others held, and which of them have none as they lie on a ridge."""
        size, block = len(inner), np.ix_(inner, inner)
        covariance, on_ridge = np.full((size, size), np.nan), np.zeros(size, bool)
        if np.isfinite(self.information[block]).all():
            curvatures, directions = np.linalg.eigh(self.information[block])
            firm = curvatures > FLAT
            scaled = self.spreads[inner, None] * directions[:, firm] / np.sqrt(curvatures[firm])
            covariance[block] = scaled @ scaled.T
            on_ridge[inner] = np.linalg.norm(directions[:, ~firm], axis=1) > np.sqrt(FLAT)
            covariance[on_ridge] = covariance[:, on_ridge] = np.nan
        return covariance, on_ridge


def guess_spreads(point: Point) -> np.ndarray:
    return np.where(point.values == 0, 1.0, 0.1 * np.abs(point.values))


def measure_curvature(surface: Surface, point: Point, guesses: np.ndarray) -> Curvature:
    steps = np.diag(STEP * guesses)
    surface.foresee(point.values + np.vstack([steps, -steps]))
    probes = [_probe(surface, point, i, guess) for i, guess in enumerate(guesses)]
    spreads = np.array([spread for spread, _ in probes])
    scaled = -np.array([spread * row * spreads for spread, row in probes])
    return Curvature(spreads, (scaled + scaled.T) / 2)


def _probe(surface: Surface, point: Point, i: int, guess: float) -> tuple[float, np.ndarray]:
    """Param i's spread and its row of the Hessian. The step is adjusted until it suits what it measures."""
    least = 1e-13 * abs(point.values[i])
    most = (surface.unknowns.high[i] - surface.unknowns.low[i]) / 4
    step, first, curved = STEP * guess, None, None
    for _ in range(_TRIES):
        step = min(max(step, least), most)
        row = _difference(surface, point, i, step)
        if row is None:
            most = step / 30
        elif row[i] == 0:
            first = first or (guess, row)
            if step == most:
                break
            step *= 1e3
        else:
            curved = (abs(row[i]) ** -0.5, row)
            wanted = min(max(STEP * curved[0], least), most)
            if step / 5 <= wanted <= step * 5:
                break
            step = wanted
    return curved or first or (guess, np.full(len(point.values), np.nan))


def _difference(surface: Surface, point: Point, i: int, step: float) -> np.ndarray | None:
    """How the gradient changes with param i: from both sides if there is room, and else from one."""

    def slope(offset: float) -> np.ndarray | None:
        values = point.values.copy()
        values[i] += offset
        inside = surface.unknowns.low[i] < values[i] < surface.unknowns.high[i]
        if not (inside and values[i] != point.values[i] and (other := surface.at(values))):
            return None
        row = (other.gradient - point.gradient) / (values[i] - point.values[i])
        return row if np.isfinite(row).all() else None

    ahead, behind = slope(step), slope(-step)
    if ahead is not None and behind is not None:
        return (ahead + behind) / 2
    near, far = (ahead, slope(2 * step)) if ahead is not None else (behind, slope(-2 * step))
    return None if near is None or far is None else 2 * near - far
