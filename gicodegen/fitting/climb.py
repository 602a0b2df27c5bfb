"""The long way up: SciPy's L-BFGS-B, in coordinates that suit it."""

import numpy as np

from gicodegen.fitting.surface import Point, Surface

_CLIFF = 1e3
"""A trial that falls this many times further than it was expected to rise counts as a failure."""


class _Coordinates:
    """Zero at `origin`, with a spread as the unit. A positive param moves by factors."""

    def __init__(self, surface: Surface, origin: np.ndarray, spreads: np.ndarray) -> None:
        self.origin, self.logged = origin, surface.unknowns.positive & (origin > 0)
        self.units = np.where(self.logged, np.minimum(spreads / origin, 1), spreads)

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(values / self.origin), values - self.origin) / self.units

    def values(self, position: np.ndarray) -> np.ndarray:
        moved = position * self.units
        values = np.where(self.logged, self.origin * np.exp(moved), self.origin + moved)
        return np.where(self.logged & (values < 1e-300), np.nan, values)

    def gradient(self, point: Point) -> np.ndarray:
        return point.gradient * self.units * np.where(self.logged, point.values, 1)


def climb(surface: Surface, start: Point, spreads: np.ndarray, iterations: int) -> Point:
    """The highest point found in at most so many iterations."""
    from scipy.optimize import Bounds, minimize

    coordinates = _Coordinates(surface, start.values, spreads)
    best = start

    def cost(position: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = surface.at(coordinates.values(position)) if position.any() else start
        slope = coordinates.gradient(best)
        rise = abs(slope @ (position - coordinates.of(best.values)))
        if point is None or point.height < best.height - _CLIFF * (1 + rise):
            # L-BFGS-B gives up at NaN or a huge cost. This parabola sends it back to a fifth of its step.
            return start.height - best.height + 1.5 * rise, 4 * slope
        if point.height > best.height:
            best = point
        return start.height - point.height, -coordinates.gradient(point)

    minimize(
        cost,
        np.zeros(len(spreads)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(coordinates.of(surface.floor(start, spreads)), coordinates.of(surface.unknowns.high)),
        callback=lambda _: surface.count_iteration(best),
        options={
            "maxiter": iterations,
            "maxcor": 40,
            "ftol": 1e-13,
            "gtol": 1e-4,
            "maxls": 5 if surface.is_rough else 20,
        },
    )
    return best
