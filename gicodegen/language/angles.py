"""Which states and readings live on a circle, and how long its turn is."""

import math
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.expressions import Kind, Structure, subexpressions
from gicodegen.language.functions import having

Periods = dict[sp.Symbol | str, float]
"""By a state's symbol or a measurement's name."""


def find_periods(angles: object, states: Sequence[sp.Symbol], h: Mapping[str, sp.Expr]) -> Periods:
    """Those that the user listed, then those of the readings that turn with them."""
    periods = _listed(angles)
    for angle in periods:
        if angle not in (tuple(h) if isinstance(angle, str) else states):
            raise ModelError(
                f"angles holds {angle!r}, which is neither a state's symbol nor a measurement's name. "
                f"The states are {list(states)} and the measurements {list(h)}."
            )
    turning = {Structure([state]): periods[state] for state in states if state in periods}
    for name, reading in h.items():
        if not (jumps := list(_jumps(reading, turning))):
            continue
        period = periods.get(name, min(jumps))
        if all(math.isclose(jump / period, round(jump / period)) for jump in jumps):
            periods[name] = period
        elif isinstance(angles, Mapping):
            raise ModelError(
                f"h[{name!r}] jumps by {' and '.join(f'{jump:g}' for jump in jumps)} when its angles go "
                f"round, which a period of {period:g} cannot hide. Convert them to the reading's unit in h, "
                "and give the reading its period in angles."
            )
    return periods


def has_seam(expression: sp.Expr, structure: Structure) -> bool:
    """Whether it may jump by a turn as the variables move."""
    return any(_may_jump(part, structure) for part in subexpressions(expression) if structure.kind(part))


def _may_jump(part: sp.Basic, structure: Structure) -> bool:
    if isinstance(part, sp.atan):  # across a pole of its argument
        return any(
            isinstance(inner, sp.tan | sp.cot) or (inner.is_Pow and not inner.exp.is_positive)
            for inner in subexpressions(part)
            if structure.kind(inner)
        )
    return isinstance(part, having("jumps"))


def _listed(angles: object) -> Periods:
    if not isinstance(angles, Mapping):
        listed = checks.as_list(angles, "angles")
        # What is not hashable is refused by name later.
        return {angle if isinstance(angle, sp.Basic) else str(angle): math.tau for angle in listed}
    periods = {angle: checks.as_number(turn, f"the period of {angle!r}") for angle, turn in angles.items()}
    for angle, period in periods.items():
        if period <= 0:
            raise ModelError(f"the period of {angle!r} must be above 0, such as 360, not {period:g}.")
    return periods


def _jumps(reading: sp.Expr, turning: Mapping[Structure, float]) -> Iterator[float]:
    """How far the reading jumps as each angle in it passes its seam. A sine of one does not."""
    for structure, period in turning.items():
        affine, _ = structure.split_sum(reading)
        if structure.kind(affine) is Kind.AFFINE:
            slope = structure.affine_parts(affine).slopes.get(0, sp.S.Zero)
            if slope.is_number and not slope.is_zero:
                yield float(abs(slope)) * period
    yield from _bearings(reading, 1.0)


def _bearings(expression: sp.Expr, scale: float) -> Iterator[float]:
    if isinstance(expression, sp.atan2):
        yield scale * math.tau
    elif expression.is_Add:
        for term in expression.args:
            yield from _bearings(term, scale)
    elif expression.is_Mul:
        number, rest = expression.as_independent(*expression.free_symbols)
        if not rest.is_Mul:
            yield from _bearings(rest, scale * float(abs(number)))
