"""Finds the terms that are not defined everywhere, so that a run which leaves a domain can name the term."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Node
from gicodegen.language.expressions import brief, symbols_in, whole_number
from gicodegen.language.functions import having
from gicodegen.package.manifest import Hazard

_PARTIAL = having("partial")
_MOST_IN_AN_OUTPUT = 32


class HazardNodes(NamedTuple):
    hazard: Hazard
    value: Node
    """Zero in a branch that is not taken."""
    argument: Node


def find_hazards(analysis: Analysis, lower: Lowering) -> list[HazardNodes]:
    """Each after those inside it, so the first that is not finite is the cause."""
    call, index = lower.graph.call, analysis.structure.index

    @cache
    def holds_any(expression: sp.Basic) -> bool:
        return _is_partial(expression) or any(map(holds_any, expression.args))

    def walk(expression: sp.Basic, taken: Node, seen: set[sp.Basic]) -> Iterator[tuple[sp.Basic, Node]]:
        if expression in seen or not holds_any(expression):
            return
        seen.add(expression)
        if isinstance(expression, sp.Piecewise):
            undecided = taken
            for branch, condition in expression.args:
                yield from walk(condition, undecided, set(seen))
                yield from walk(branch, call("select", undecided, lower(condition), 0), set(seen))
                undecided = call("select", undecided, 1 - lower(condition), 0)
        else:
            for argument in expression.args:
                yield from walk(argument, taken, seen)
        if _is_partial(expression):
            yield expression, taken

    found = []
    for output, component in enumerate(analysis.components):
        for term, taken in islice(walk(component.expression, lower.graph.one, set()), _MOST_IN_AN_OUTPUT):
            states = tuple(sorted(index[s] for s in symbols_in(term) if s in analysis.states))
            branching = isinstance(term, sp.Piecewise)
            argument = lower.graph.zero if branching else lower(term.args[isinstance(term, sp.Mod)])
            hazard = Hazard(brief(term, 100), output, states, branching)
            found.append(HazardNodes(hazard, call("select", taken, lower(term), 0), argument))
    return found


def _is_partial(expression: sp.Basic) -> bool:
    if isinstance(expression, sp.Piecewise):
        return expression.args[-1][1] is not sp.true
    if expression.is_Pow:
        return not expression.base.is_number and (whole_number(expression.exp) or 0) <= 0
    return isinstance(expression, _PARTIAL) and not expression.is_number
