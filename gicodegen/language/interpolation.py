"""A table as a sympy expression."""

from collections.abc import Iterable
from itertools import pairwise

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language.checks import as_expression, as_list
from gicodegen.language.expressions import piecewise


def interpolate(x: sp.Expr | float, xs: Iterable[sp.Expr | float], ys: Iterable[sp.Expr | float]) -> sp.Expr:
    """Straight between the points (xs, ys) and level outside them, as `numpy.interp`.

    `x` is any expression. `xs` must rise, and a value given twice makes a step. Both may hold params.
    """
    x = as_expression(x, "interpolate's x")
    knots, values = _column(xs, "xs"), _column(ys, "ys")
    if not knots or len(knots) != len(values):
        raise ModelError(
            f"interpolate needs one of ys for each of xs, and at least one, but has {len(knots)} of xs and "
            f"{len(values)} of ys."
        )
    branches = [(values[0], sp.Lt(x, knots[0], evaluate=x.is_number))]
    for (left, start), (right, end) in pairwise(zip(knots, values, strict=True)):
        width = right - left
        if width.is_negative:
            raise ModelError(
                f"interpolate needs xs to rise, but {right} follows {left}. Sort the table by xs."
            )
        if not width.is_zero:
            # Multiplied out, the line would lose its digits where xs are large.
            line = start + sp.Mul((end - start) / width, x - left, evaluate=x.is_number or end == start)
            branches.append((line, sp.Lt(x, right, evaluate=x.is_number)))
    branches.append((values[-1], sp.true))
    return sp.Piecewise(*branches) if x.is_number else piecewise(branches)


def _column(entries: Iterable[sp.Expr | float], name: str) -> list[sp.Expr]:
    where = f"interpolate's {name}"
    return [as_expression(entry, f"{where}[{i}]") for i, entry in enumerate(as_list(entries, where))]
