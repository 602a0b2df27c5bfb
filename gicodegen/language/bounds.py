"""The range that a state stays inside."""

import math
from collections.abc import Collection, Mapping

import sympy as sp

from gicodegen.common.symbol_names import entries_of
from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.symbols import Symbols

Range = tuple[float | None, float | None]


def read_bounds(
    bounds: object, symbols: Symbols, states: Collection[sp.Symbol], angles: Collection[object]
) -> dict[sp.Symbol, Range]:
    """In the states' order, without those that are open at both ends."""
    if bounds is not None and not isinstance(bounds, Mapping):
        raise ModelError(f"bounds must be a dict such as {{x: (0, None)}}, not a {type(bounds).__name__}.")
    found = {}
    for key, ends in (bounds or {}).items():
        for state in map(symbols.plain, entries_of(key)):
            if state not in states:
                raise ModelError(f"bounds holds {state!r}, which is not one of the states {list(states)}.")
            if state in angles:
                raise ModelError(f"{state} is an angle, and a circle has no ends. Take it out of bounds.")
            found[state] = _range(ends, f"the bounds of {state}")
    return {state: found[state] for state in states if found.get(state, (None, None)) != (None, None)}


def _range(given: object, where: str) -> Range:
    ends = checks.as_list(given, where)
    if len(ends) != 2:
        raise ModelError(f"{where} must be (lower, upper), with None for an open end, not {given!r}.")
    lower, upper = (
        None if end in (None, infinity, sp.S(infinity)) else checks.as_number(end, f"each of {where}")
        for end, infinity in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if lower is not None and upper is not None and lower >= upper:
        raise ModelError(f"{where} are ({lower:g}, {upper:g}), but the lower must be below the upper.")
    return lower, upper
