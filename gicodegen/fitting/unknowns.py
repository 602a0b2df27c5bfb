"""Which params a fit may move, from where, and within what bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest, Param
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import ByName, Names

Interval: TypeAlias = Sequence[float | None]


@dataclass(frozen=True)
class Unknowns:
    """The arrays have an entry for each of `names`."""

    model: str
    params: dict[str, float | list[float]]
    """All the model's params at the start: a number each, or a list if they differ by series."""
    names: tuple[str, ...]
    indices: list[int]
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    positive: np.ndarray


def choose_unknowns(
    manifest: Manifest, params: np.ndarray, free: Names, bounds: ByName[Interval] | None = None
) -> Unknowns:
    """`params` is (series or 1, params), as in a `Problem`."""
    values = {
        param.name: float(column[0]) if (column == column[0]).all() else column.tolist()
        for param, column in zip(manifest.params, params.T, strict=True)
    }
    names = checks.param_names(manifest, free if np.iterable(free) else [] if free is None else [free])
    if not names:
        known = ", ".join(map(repr, values)) or "none: declare some with params="
        raise DataError(f"free names no params, so there is nothing to fit. The model has {known}.")
    for name in names:
        if isinstance(values[name], list):
            raise DataError(f"the series share the free param {name!r}, so give it one starting value.")
    indices = [list(values).index(name) for name in names]
    positive = np.array([manifest.params[i].positive for i in indices])
    given = _bounds_by_name(manifest, bounds, names)
    low, high = np.transpose(
        [
            _interval(name, given.get(name, (None, None)), manifest.params[i])
            for i, name in zip(indices, names, strict=True)
        ]
    )
    start = np.clip(params[0, indices], low, high)
    return Unknowns(manifest.name, values, tuple(names), indices, start, low, high, positive)


def _bounds_by_name(
    manifest: Manifest, bounds: ByName[Interval] | None, free: list[str]
) -> dict[str, Interval]:
    if bounds is None:
        return {}
    if not isinstance(bounds, Mapping):
        raise DataError("bounds must map names to pairs, as in bounds={'g': (0, 100), 'c': (0, None)}.")
    by_name = {name: pair for key, pair in bounds.items() for name in checks.param_names(manifest, [key])}
    for name in by_name:
        if name not in free:
            raise DataError(f"{name!r} has bounds but is not free. Free it, or drop its bounds.")
    return by_name


def _interval(name: str, pair: Interval, param: Param) -> tuple[float, float]:
    ends = checks.numbers(pair, f"the bounds of {name!r}")
    if ends.shape != (2,) or np.isnan(ends).sum() != sum(end is None for end in pair):
        raise DataError(f"the bounds of {name!r} must be (low, high), with None for no limit, not {pair!r}.")
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist()
    if low >= high:
        raise DataError(
            f"the lower bound of {name!r}, {low:g}, must be below its upper bound, {high:g}. "
            "To hold a param at one value, do not free it."
        )
    if param.chance and (high <= 0 or low >= 1):
        raise DataError(f"{name!r} is a chance, so its bounds must leave it some room from 0 to 1.")
    if param.positive and high <= 0:
        raise DataError(f"{name!r} is a variance or declared positive, so it cannot stay below {high:g}.")
    return max(low, 0.0) if param.positive or param.chance else low, min(high, 1.0) if param.chance else high
