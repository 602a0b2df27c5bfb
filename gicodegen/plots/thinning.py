"""Reduce many rows to what a screen can show, losing no extreme. In all of these x never decreases."""

import numpy as np

COLUMNS = 1400
"""About one for each pixel of a panel's width."""
FEW = 3 * COLUMNS
"""Up to this many rows are drawn as they are."""


def outline(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line through the lowest and the highest value of each column."""
    if len(x) <= FEW:
        return x, values
    first, last = _columns(x)
    low, high = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    falls = values[last] < values[first]
    return _pairs(x[first], x[last]), _pairs(np.where(falls, high, low), np.where(falls, low, high))


def envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band that holds the whole of the given one in each column."""
    if len(x) <= FEW:
        return x, low, high
    first, last = _columns(x)
    low, high = np.fmin.reduceat(low, first), np.fmax.reduceat(high, first)
    return _pairs(x[first], x[last]), low.repeat(2), high.repeat(2)


def extreme_rows(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows at which each column has its lowest and its highest value."""
    first, last = _columns(x)
    found = []
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(values == extreme.reduceat(values, first).repeat(last - first + 1))
        found.append(hits[np.diff(np.searchsorted(first, hits, side="right"), prepend=0) > 0])
    return np.concatenate(found)


def distinct_points(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of one point in each occupied cell of a grid finer than a dot, so that a stray one stays."""
    if len(x) <= FEW:
        return np.arange(len(x))
    across, up = COLUMNS // 2, 160
    owners = np.full(across * up, -1)
    owners[_cells(x, across) * up + _cells(values, up)] = np.arange(len(x))
    return np.union1d(owners[owners >= 0], [values.argmin(), values.argmax()])


def _cells(values: np.ndarray, count: int) -> np.ndarray:
    shares = (values - values.min()) / (np.ptp(values) or 1)
    return np.minimum((shares * count).astype(int), count - 1)


def _columns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row of each column that has any."""
    first = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], COLUMNS, endpoint=False)))
    return first, np.append(first[1:], len(x)) - 1


def _pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a, b]).ravel()
