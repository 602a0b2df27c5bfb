"""The terms without a closed form, as a function r(u) of a few directions u = D z."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis
from gicodegen.compiler.algebra.expansion import Expander, Expansion
from gicodegen.compiler.algebra.gaussian import Form, Monomial
from gicodegen.compiler.graph.calculus import gradients, substitute
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Graph, Node
from gicodegen.language.expressions import Kind

Slopes = tuple[tuple[int, sp.Expr], ...]
"""A linear form, as (variable, coefficient) pairs in order."""


@dataclass(frozen=True)
class Remainder:
    directions: list[Form]
    """The rows of D."""
    values: dict[int, Node]
    """r, by output, in terms of the array `u`."""


class _AffineLowering(Lowering):
    """Hands the linear part of each largest affine subexpression to `linear`."""

    linear: Callable[[Slopes], Node]

    def _lower(self, expression: sp.Basic) -> Node:
        if self.structure.kind(expression) is Kind.AFFINE:
            slopes, offset = self.structure.affine_parts(expression)
            return self(offset) + (self.linear(tuple(slopes.items())) if slopes else 0)
        if expression.is_Add and self.structure.kind(expression):
            affine, others = self.structure.split_sum(expression)
            return self.graph.sum(map(self, (affine, *others)))
        return super()._lower(expression)


def find_remainder(graph: Graph, analysis: Analysis, symbols: Mapping[sp.Symbol, Node]) -> Remainder:
    def lowered(linear: Callable[[Slopes], Node]) -> dict[int, Node]:
        lowering = _AffineLowering(graph, analysis.structure, symbols)
        lowering.linear = linear
        return {i: lowering(c.remainder) for i, c in enumerate(analysis.components) if c.has_remainder}

    forms: dict[Slopes, Node] = {}
    lowered(lambda form: forms.setdefault(form, graph.load("form", len(forms))))
    basis, coordinates = _basis(list(forms))

    lower = Lowering(graph, analysis.structure, symbols)
    values = lowered(lambda form: graph.sum(lower(c) * graph.load("u", j) for j, c in coordinates[form]))
    return Remainder([tuple((i, lower(slope)) for i, slope in row) for row in basis], values)


def _basis(forms: list[Slopes]) -> tuple[list[Slopes], dict[Slopes, Slopes]]:
    """Few directions that span the forms, and each form's coordinates. No param is ever divided by."""
    variables = sorted({i for form in forms for i, _ in form})
    shapes = {form: _shape(form) for form in forms}
    numeric = [dict(shape) for _, shape in shapes.values() if _is_numeric(shape)]
    matrix = sp.Matrix(
        len(numeric), len(variables), lambda r, c: sp.Rational(numeric[r].get(variables[c], 0))
    )
    echelon, pivots = matrix.rref()
    basis: list[Slopes] = [
        tuple((i, slope) for i, slope in zip(variables, echelon.row(r), strict=True) if slope)
        for r in range(len(pivots))
    ]
    leading = {row[0][0]: j for j, row in enumerate(basis)}
    alone = {row[0][0] for row in basis if len(row) == 1}

    coordinates: dict[Slopes, Slopes] = {}
    for form, (factor, shape) in shapes.items():
        if _is_numeric(shape) or all(i in alone for i, _ in form):
            coordinates[form] = tuple((leading[i], slope) for i, slope in form if i in leading)
        else:
            if shape not in basis:
                basis.append(shape)
            coordinates[form] = ((basis.index(shape), factor),)
    if len(basis) < len(variables):
        return basis, coordinates
    plain = {form: tuple((variables.index(i), slope) for i, slope in form) for form in forms}
    return [((i, sp.S.One),) for i in variables], plain


def _shape(form: Slopes) -> tuple[sp.Expr, Slopes]:
    """A factor and a simpler form, if the coefficients are multiples of one expression."""
    first = form[0][1]
    ratios = tuple((i, slope / first) for i, slope in form)
    if not _is_numeric(form) and _is_numeric(ratios):
        return first, ratios
    if first.could_extract_minus_sign():
        return sp.S.NegativeOne, tuple((i, -slope) for i, slope in form)
    return sp.S.One, form


def _is_numeric(form: Slopes) -> bool:
    return all(slope.is_Number for _, slope in form)


def taylor_series(
    remainder: Remainder, output: int, order: int, mean: list[Node], expand: Expander
) -> Expansion:
    """One output's remainder, expanded about the mean up to the given total degree."""
    graph = expand.graph
    u = [graph.load("u", j) for j in range(len(remainder.directions))]
    coefficients: dict[Monomial, Node] = {(): remainder.values[output]}
    for degree in range(order):
        last = [monomial for monomial in coefficients if len(monomial) == degree]
        for monomial, gradient in zip(last, gradients([coefficients[a] for a in last], u), strict=True):
            for j, slope in gradient.items():
                if j >= max(monomial, default=0):
                    coefficients[(*monomial, j)] = slope / (monomial.count(j) + 1)

    centre = [graph.sum(slope * mean[i] for i, slope in form) for form in remainder.directions]
    at_centre = substitute(list(coefficients.values()), dict(zip(u, centre, strict=True)))
    terms = []
    for monomial, coefficient in zip(coefficients, at_centre, strict=True):
        term = expand.constant(coefficient)
        for j in monomial:
            term = expand.product(term, expand.linear(remainder.directions[j]))
        terms.append(term)
    return expand.sum(terms)
