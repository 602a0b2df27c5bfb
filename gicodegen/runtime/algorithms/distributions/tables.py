"""A log-density as a table of cells, since nothing else is known of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CELLS = 256
"""On each side of the mode. They widen with their distance from it."""
SLACK = 0.02
"""By which their chances may miss a sum of 1."""
_DISTANCES = np.outer([-1, 1], 4.0 ** np.arange(-16, 25)).ravel()

LogDensity = Callable[[np.ndarray], np.ndarray]
"""Of (cases, points) values. It is far below zero outside the support."""


class Table(NamedTuple):
    edges: np.ndarray
    values: np.ndarray
    chances: np.ndarray
    whole: np.ndarray
    """False if they had to be scaled to a sum of 1: the density is not normalised, or a part was missed."""

    def quantile(self, share: np.ndarray) -> np.ndarray:
        total = self.chances.cumsum(axis=1)
        case, cell = np.arange(len(share)), (total < share[:, None]).sum(axis=1).clip(max=2 * CELLS - 1)
        start, end = self.edges[case, cell], self.edges[case, cell + 1]
        return end - (end - start) * (total[case, cell] - share) / self.chances[case, cell]

    def beyond(self, y: np.ndarray, side: int) -> np.ndarray:
        """The chance of a value above y, or on the side -1 below it."""
        widths = np.diff(self.edges)
        shares = 0.5 + side * (self.values - y[:, None]) / np.where(widths > 0, widths, 1)
        return (self.chances * shares.clip(0, 1)).sum(axis=1)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = (self.chances * self.values).sum(axis=1)
        return mean, (self.chances * (self.values - mean[:, None]) ** 2).sum(axis=1)


def tabulate(log_density: LogDensity, hints: np.ndarray, discrete: bool) -> Table:
    """`hints` are (cases, points) values near which the density may lie, and then its limits or NaN."""

    def heights(y: np.ndarray) -> np.ndarray:
        return log_density(np.round(y) if discrete else y)

    lower, upper = np.fmax(hints[:, -2:-1], -np.inf), np.fmin(hints[:, -1:], np.inf)
    starts = np.nan_to_num(np.hstack([hints, (lower + upper) / 2]), posinf=0, neginf=0)
    mode, width = _find_mode(heights, np.hstack([starts, starts[:, -3:-2] + _DISTANCES]), discrete)
    if discrete:
        mode, lower, upper = np.round(mode), np.ceil(lower) - 0.5, np.floor(upper) + 0.5

    # Each side ends at four times the last distance that holds any mass to speak of.
    masses = heights(mode + width * _DISTANCES) + np.log(width * np.abs(_DISTANCES))
    reached = np.where(masses > -18, 4 * _DISTANCES, 0)
    # A density that repeats may rise again at the far limit.
    limits = np.hstack([lower, upper])
    rises = heights(limits + (mode - limits) * 1e-9) > heights(mode) - 18
    reached = np.hstack([reached, np.where(rises, (limits - mode) / width, 0)])
    ends = (
        np.minimum(reached.min(axis=1, keepdims=True), -1),
        np.maximum(reached.max(axis=1, keepdims=True), 1),
    )
    left, right = (np.arcsinh(np.clip(end, (lower - mode) / width, (upper - mode) / width)) for end in ends)
    shares = np.linspace(0, 1, CELLS + 1)
    edges = mode + width * np.sinh(np.hstack([left * shares[:0:-1], right * shares]))
    if discrete:
        edges = np.round(edges - 0.5) + 0.5
    values = (edges[:, 1:] + edges[:, :-1]) / 2
    chances = np.exp(heights(values)) * np.diff(edges)
    total = chances.sum(axis=1, keepdims=True)
    return Table(edges, values, chances / total, np.abs(total[:, 0] - 1) < SLACK)


def _find_mode(heights: LogDensity, starts: np.ndarray, discrete: bool) -> tuple[np.ndarray, np.ndarray]:
    """And a distance from it over which the density changes little, both as columns."""
    mode = np.take_along_axis(starts, heights(starts).argmax(axis=1, keepdims=True), axis=1)
    step, active = np.maximum(np.abs(mode), 1), np.ones(mode.shape, dtype=bool)
    for _ in range(30):
        points = mode + step * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])
        found = heights(points)
        best, ranked = found.argmax(axis=1, keepdims=True), np.sort(found, axis=1)
        mode = np.where(active, np.take_along_axis(points, best, axis=1), mode)
        active &= (best > 6) | (ranked[:, -1:] - ranked[:, -3:-2] > 1) & (step > 0.5 * discrete)
        if not active.any():
            break
        step = np.where(active, step * np.where(best > 6, 4, 0.25), step)
    return mode, step
