"""Expands an expression about the mean, into polynomials times complex exponentials."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, reduce

import sympy as sp

from gicodegen.compiler.algebra.exponentials import Argument, Exponent, Exponentials, combined
from gicodegen.compiler.algebra.gaussian import Complex, Form, Monomial
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Node, OverBudget
from gicodegen.language.expressions import Kind, whole_number

Expansion = dict[tuple[Exponent, Monomial], Complex]
"""Σ coefficient × monomial × exp(exponent). Monomials are centred, so a large mean cancels nothing."""

DEGREE_LIMIT = 64

_HALF = Fraction(1, 2)
# Each function of u as Σ (a + ib) exp((p + iq) u), in rows of (a, b, p, q).
_EULER: dict[type, list[tuple[Fraction | int, Fraction | int, int, int]]] = {
    sp.exp: [(1, 0, 1, 0)],
    sp.cosh: [(_HALF, 0, 1, 0), (_HALF, 0, -1, 0)],
    sp.sinh: [(_HALF, 0, 1, 0), (-_HALF, 0, -1, 0)],
    sp.cos: [(_HALF, 0, 0, 1), (_HALF, 0, 0, -1)],
    sp.sin: [(0, -_HALF, 0, 1), (0, _HALF, 0, -1)],
}


class Expander:
    def __init__(self, at_mean: Lowering, exponentials: Exponentials, grouped: bool) -> None:
        """With `grouped`, an affine subexpression such as x - y is one variable of the polynomial."""
        self.lower, self.exponentials, self.grouped = at_mean, exponentials, grouped
        self.graph, self.structure, self.gaussian = at_mean.graph, at_mean.structure, exponentials.gaussian
        self._expand = cache(self._expand_where)

    def __call__(self, expression: sp.Expr) -> Expansion:
        return self._expand(expression, self.graph.one)

    def _expand_where(self, expression: sp.Expr, active: Node) -> Expansion:
        """`active` is 0 in a branch that is not taken, whose coefficients may be NaN and must not count."""
        structure = self.structure
        if structure.kind(expression) <= Kind.AFFINE:
            mean, form = self._argument(expression, active)
            return self.sum([self.constant(mean), self.linear(form)])
        if expression.is_Add:
            affine, others = structure.split_sum(expression)
            return self.sum(self._expand(term, active) for term in (affine, *others))
        if expression.is_Mul:
            coefficient, factors = structure.split_product(expression)
            return reduce(self.product, (self._expand(factor, active) for factor in (coefficient, *factors)))
        if isinstance(expression, sp.Piecewise):
            return self._branches(expression, active)
        if not expression.is_Pow:
            return self._exponential(type(expression), expression.args[0], active)
        if (power := whole_number(expression.exp) or 0) > DEGREE_LIMIT:
            raise OverBudget
        if power > 0:
            return reduce(self.product, [self._expand(expression.base, active)] * power)
        return self._exponential(sp.exp, structure.as_exponent(expression), active)

    def _argument(self, expression: sp.Expr, active: Node) -> Argument:
        def guarded(part: sp.Expr) -> Node:
            return self.graph.call("select", active, self.lower(part), 0)

        slopes = self.structure.affine_parts(expression).slopes
        return Argument(guarded(expression), tuple((i, guarded(s)) for i, s in slopes.items() if guarded(s)))

    def _exponential(self, function: type, argument: sp.Expr, active: Node) -> Expansion:
        sign, number = self.exponentials.number(self._argument(argument, active))
        return {
            (((number, sign * p, sign * q),), ()): Complex(self.graph.node(a), self.graph.node(b))
            for a, b, p, q in _EULER[function]
        }

    def _branches(self, piecewise: sp.Piecewise, active: Node) -> Expansion:
        call, terms, undecided = self.graph.call, [], active
        for branch, condition in piecewise.args:
            holds = self._on_average(condition) if self.structure.kind(condition) else self.lower(condition)
            taken = call("select", undecided, holds, 0)
            undecided = call("select", undecided, 1 - holds, 0)
            terms.append(self.product(self.constant(taken), self._expand(branch, taken)))
        return self.sum([*terms, self.constant(call("select", undecided, self.lower.undefined(), 0))])

    def _on_average(self, condition: sp.Lt) -> Node:
        """Whether a polynomial's mean is below a number: how a removable singularity's form is chosen."""
        terms = (c.re * self.gaussian.moment(monomial) for (_, monomial), c in self(condition.lhs).items())
        return self.graph.call("less", self.graph.sum(terms), self.lower(condition.rhs))

    def constant(self, value: Node) -> Expansion:
        return {((), ()): Complex.real(value)} if value else {}

    def linear(self, form: Form) -> Expansion:
        pieces = [form] if self.grouped and form else [(pair,) for pair in form]
        multiples = map(self.gaussian.direction, pieces)
        return {((), (direction,)): Complex.real(factor) for factor, direction in multiples}

    def sum(self, expansions: Iterable[Expansion]) -> Expansion:
        return self._collect(term for expansion in expansions for term in expansion.items())

    def product(self, left: Expansion, right: Expansion) -> Expansion:
        self.graph.spend(len(left) * len(right))
        if sum(max((len(monomial) for _, monomial in e), default=0) for e in (left, right)) > DEGREE_LIMIT:
            raise OverBudget
        return self._collect(
            ((combined(v, w), tuple(sorted(a + b))), p * q)
            for (v, a), p in left.items()
            for (w, b), q in right.items()
        )

    def _collect(self, terms: Iterable[tuple[tuple[Exponent, Monomial], Complex]]) -> Expansion:
        alike = defaultdict(list)
        for key, coefficient in terms:
            alike[key].append(coefficient)
        sums = {key: Complex.sum(self.graph, coefficients) for key, coefficients in alike.items()}
        return {key: coefficient for key, coefficient in sums.items() if coefficient}
