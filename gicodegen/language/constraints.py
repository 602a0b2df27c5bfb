"""Expressions of the states that are zero at every row."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.expressions import Kind, Structure, brief, symbols_in
from gicodegen.language.symbols import Symbols


def read_constraints(constraints: object, symbols: Symbols) -> tuple[sp.Expr, ...]:
    """An equation stands for the difference of its sides."""
    if constraints is None:
        return ()
    found = []
    for given in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if isinstance(given, bool):
            raise ModelError(
                f"a constraint is {given}, since == compares at once. Write a - b, or sympy.Eq(a, b)."
            )
        if isinstance(given, sp.Rel) and not isinstance(given, sp.Eq):
            raise ModelError(
                f"the constraint {brief(given)} is no equality. For a state's range, use bounds=."
            )
        entries = symbols.vector(given.lhs - given.rhs if isinstance(given, sp.Eq) else given, "constraints")
        found += [checks.as_expression(entry, "a constraint") for entry in entries]
    return tuple(found)


def check_constraints(
    constraints: Sequence[sp.Expr],
    states: Sequence[sp.Symbol],
    angles: Collection[object],
    params: Mapping[sp.Symbol, float],
) -> None:
    structure, rows = Structure(states), []
    for constraint in constraints:
        if not structure.kind(constraint):
            raise ModelError(f"the constraint {brief(constraint)} = 0 holds no state. Leave it out.")
        bare = symbols_in(
            constraint.replace(lambda e: isinstance(e, sp.sin | sp.cos | sp.tan), lambda _: sp.Dummy())
        )
        for angle in (state for state in states if state in angles and state in bare):
            raise ModelError(
                f"{angle} is an angle, which wraps, so the constraint {brief(constraint)} = 0 would jump. "
                "Write it with the angle's sine and cosine.",
                name=angle.name,
            )
        if structure.kind(constraint) is Kind.AFFINE:
            slopes, offset = structure.affine_parts(constraint)
            entries = [*(slopes.get(i, sp.S.Zero) for i in range(len(states))), offset]
            rows.append([checks.value_at_defaults(entry, "a constraint", params) for entry in entries])
            if _contradict(np.array(rows)):
                raise ModelError(
                    f"the constraint {brief(constraint)} = 0 contradicts those before it. Leave one out."
                )


def _contradict(rows: np.ndarray) -> bool:
    """Each row is an affine constraint's slopes and then its offset."""
    for axis in (0, 1):  # So that no unit matters.
        rows = rows / np.maximum(np.abs(rows).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.matrix_rank(rows, 1e-10) > np.linalg.matrix_rank(rows[:, :-1], 1e-14))
