"""Cuts one direction of the variables into cells, on each of which a kinked expression is a polynomial."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache, reduce
from itertools import combinations, pairwise
from typing import NamedTuple

import sympy as sp

from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Node, Rational
from gicodegen.language.expressions import AffineParts, Kind, Structure, subexpressions, whole_number

_Key = tuple[int, tuple[int, ...]]
Polynomial = dict[_Key, Node]
"""From (the power of u, the other variables that multiply it) to a coefficient that holds no variable."""

CONSTANT: _Key = (0, ())
UNDEFINED: _Key = (-1, ())
"""The key of a flag, which is 1 where no branch of a Piecewise applies."""

_MOST_MOVING_CUTS = 24
_MOST_CELLS = 2_000
_HIGHEST_POWER = 12
_OPPOSITES = {">=": "<", "<=": ">", "==": "!="}
_COMPARISONS = {"less": operator.lt, "less_equal": operator.le, "equal": operator.eq}


class NotAKink(Exception):
    """The expression is no piecewise polynomial along the direction, or has too many pieces."""


class Cell(NamedTuple):
    """The part of a span between fixed cuts that lies between two of the cuts that params move."""

    low: Fraction | None
    high: Fraction | None
    place: int
    """How many moving cuts lie below it."""


def switches(structure: Structure, expression: sp.Basic) -> Iterator[sp.Expr]:
    """The expressions of the variables whose signs choose between its pieces."""
    for part in subexpressions(expression):
        if not structure.kind(part):
            continue
        if isinstance(part, (sp.Abs, sp.sign, sp.Heaviside)):
            yield part.args[0]
        elif isinstance(part, (sp.Rel, sp.Min, sp.Max)):
            yield from (a - b for a, b in combinations(part.args, 2) if structure.kind(a - b))


class Pieces:
    """The cells that some expressions share along u, an affine function of the variables."""

    def __init__(self, lower: Lowering, u: AffineParts, expressions: Iterable[sp.Expr]) -> None:
        self.lower, self.graph, self.structure, self.u = lower, lower.graph, lower.structure, u
        self._affine = cache(self._affine_polynomial)
        self._on = cache(self._polynomial)
        self._limit = cache(self._upper_limit)
        self._fixed: set[Fraction] = set()
        self._moving: list[Node] = []
        for switch in dict.fromkeys(s for e in expressions for s in switches(self.structure, e)):
            self._cut_at_zeros(switch)
        ends = pairwise([None, *sorted(self._fixed), None])
        self.cells = [Cell(low, high, place) for low, high in ends for place in range(len(self._moving) + 1)]
        if len(self._moving) > _MOST_MOVING_CUTS or len(self.cells) > _MOST_CELLS:
            raise NotAKink
        self._ranks = {cut: self._rank(i) for i, cut in enumerate(self._moving)}
        self._sorted = [
            self.graph.sum(
                self._select(self._compare("equal", rank, k), cut, 0) for cut, rank in self._ranks.items()
            )
            for k in range(len(self._moving))
        ]

    def on(self, cell: Cell, expression: sp.Expr) -> Polynomial:
        return self._on(cell, expression)

    def is_in_u_alone(self, polynomial: sp.Expr) -> bool:
        try:
            return len(self._coefficients(self._on(self.cells[0], polynomial))) <= _HIGHEST_POWER // 2
        except NotAKink:
            return False

    def ends(self, cell: Cell) -> tuple[Node | None, Node | None]:
        """None where it has none."""
        fixed = [None if end is None else self.graph.node(end) for end in (cell.low, cell.high)]

        def end(place: int, otherwise: Node | None) -> Node | None:
            if not 0 <= place < len(self._sorted):
                return otherwise
            # At a tie the cut counts as just above the fixed one, so that its derivative counts once.
            cut = self._sorted[place]
            cut = cut if fixed[1] is None else self.graph.call("minimum", cut, fixed[1])
            return cut if fixed[0] is None else self.graph.call("maximum", fixed[0], cut)

        return end(cell.place - 1, fixed[0]), end(cell.place, fixed[1])

    def _rank(self, i: int) -> Node:
        cut = self._moving[i]
        before = [self._compare("less_equal", other, cut) for other in self._moving[:i]]
        return self.graph.sum(
            [*before, *(self._compare("less", other, cut) for other in self._moving[i + 1 :])]
        )

    def _cut_at_zeros(self, switch: sp.Expr) -> None:
        if self.structure.kind(switch) is Kind.AFFINE:
            pieces = [(Cell(None, None, 0), self._affine(switch))]
        else:
            inner = Pieces(self.lower, self.u, [switch])
            pieces = [(cell, inner.on(cell, switch)) for cell in inner.cells]
        for (low, high, _), polynomial in pieces:
            if UNDEFINED in polynomial:
                raise NotAKink
            for root in self._roots(self._coefficients(polynomial)):
                if root.op != "literal":
                    self._moving += [] if root in self._moving else [root]
                elif (low is None or low < root.value) and (high is None or root.value < high):
                    self._fixed.add(Fraction(root.value))

    def _coefficients(self, polynomial: Polynomial) -> list[Node]:
        if any(others for _, others in polynomial):
            raise NotAKink
        degree = max((power for power, _ in polynomial), default=0)
        return [polynomial.get((power, ()), self.graph.zero) for power in range(degree + 1)]

    def _roots(self, c: list[Node]) -> list[Node]:
        """Every zero of Σ c[k] uᵏ. A cut too many does no harm."""
        if len(c) <= 2:
            return [self._ratio(-c[0], slope) for slope in c[1:]]
        if all(coefficient.op == "literal" for coefficient in c):
            polynomial = sp.Poly([sp.Rational(coefficient.value) for coefficient in reversed(c)], sp.Dummy())
            return [self.graph.node(Fraction(float(root.evalf(30)))) for root in polynomial.real_roots()]
        if len(c) > 3:
            raise NotAKink
        call, discriminant = self.graph.call, c[1] * c[1] - 4 * c[2] * c[0]
        root = self._select(call("less", 0, discriminant), call("sqrt", discriminant), 0)
        half = (c[1] + self._select(self._compare("less", c[1], 0), -root, root)) * Fraction(-1, 2)
        return [self._ratio(half, c[2]), self._ratio(c[0], half)]

    def _ratio(self, top: Node, bottom: Node) -> Node:
        return self._select(self._compare("equal", bottom, 0), 0, top / bottom)

    def _sign(self, cell: Cell, switch: sp.Expr) -> Node:
        c = self._coefficients(self._on(cell, switch))
        if all(coefficient.op == "literal" for coefficient in c):
            inside = _inside(cell)
            value = sum(coefficient.value * inside**power for power, coefficient in enumerate(c))
            return self.graph.node((value > 0) - (value < 0))
        if len(c) == 2 and ((root := self._roots(c)[0]) in self._ranks or root.op == "literal"):
            below = self._compare("less", self._ranks[root], cell.place) if root in self._ranks else None
            below = self._compare("less", root, _inside(cell)) if below is None else below
            c = [self._select(self._compare("equal", c[1], 0), c[0], c[1] * (2 * below - 1))]
        probe = self._probe(cell.place)
        return self.graph.call(
            "sign", reduce(lambda total, coefficient: total * probe + coefficient, c[::-1])
        )

    def _probe(self, place: int) -> Node:
        """A point between two moving cuts."""
        cuts = self._sorted
        if 0 < place < len(cuts):
            return (cuts[place - 1] + cuts[place]) * Fraction(1, 2)
        if not cuts:
            return self.graph.zero
        last, outwards = (cuts[-1], 1) if place else (cuts[0], -1)
        return last + (1 + self.graph.call("fabs", last)) * outwards

    def _affine_polynomial(self, expression: sp.Expr) -> Polynomial:
        """In u and as few other variables as can be."""
        slopes, offset = self.structure.affine_parts(expression)
        along = self.u.slopes
        pivot = max(along, key=lambda i: abs(along[i]) if along[i].is_Number else -1)
        ratio = slopes.get(pivot, sp.S.Zero) / along[pivot]
        if not along[pivot].is_Number and not sp.denom(ratio).is_Number:
            ratio = sp.S.Zero
        terms: dict[_Key, sp.Expr] = {(1, ()): ratio, CONSTANT: offset - ratio * self.u.offset}
        terms |= {(0, (i,)): slopes.get(i, 0) - ratio * along.get(i, 0) for i in sorted({*slopes, *along})}
        return {key: node for key, term in terms.items() if (node := self.lower(term))}

    def _polynomial(self, cell: Cell, expression: sp.Expr) -> Polynomial:
        if self.structure.kind(expression) <= Kind.AFFINE:
            return self._affine(expression)
        if isinstance(expression, sp.Piecewise):
            return self._branches(cell, expression)
        parts = [self._on(cell, argument) for argument in expression.args]
        if expression.is_Add:
            return self._collect(term for part in parts for term in part.items())
        if expression.is_Mul:
            return reduce(self._product, parts)
        if expression.is_Pow and 0 < (power := whole_number(expression.exp) or 0) <= _HIGHEST_POWER:
            return reduce(self._product, parts[:1] * power)
        if isinstance(expression, (sp.Min, sp.Max)):
            result, relation = parts[-1], sp.Le if isinstance(expression, sp.Min) else sp.Ge
            for i in reversed(range(len(parts) - 1)):
                wins = (relation(expression.args[i], b, evaluate=False) for b in expression.args[i + 1 :])
                result = self._either(
                    self.graph.product(self._truth(cell, w) for w in wins), parts[i], result
                )
            return result
        if not isinstance(expression, (sp.Abs, sp.sign, sp.Heaviside)):
            raise NotAKink
        sign = self._sign(cell, expression.args[0])
        if isinstance(expression, sp.Heaviside):
            at_zero = self.lower(expression.args[1])
            sign = self._select(self._compare("equal", sign, 0), at_zero, self._compare("less", 0, sign))
        factor = self._collect([(CONSTANT, sign)])
        return self._product(factor, parts[0]) if isinstance(expression, sp.Abs) else factor

    def _branches(self, cell: Cell, piecewise: sp.Piecewise) -> Polynomial:
        possible = []
        for branch, condition in piecewise.args:
            if cell.low is not None and (limit := self._limit(condition)) is not None and limit <= cell.low:
                continue
            if holds := self._truth(cell, condition):
                possible.append((holds, self._on(cell, branch)))
            if holds is self.graph.one:
                break
        result = {UNDEFINED: self.graph.one}
        for holds, polynomial in reversed(possible):
            result = self._either(holds, polynomial, result)
        return result

    def _upper_limit(self, condition: sp.Basic) -> Rational | None:
        """A u above which it is plainly false. A long table is passed through quickly by this."""
        if isinstance(condition, sp.And):
            return min((limit for c in condition.args if (limit := self._limit(c)) is not None), default=None)
        if not isinstance(condition, (sp.Lt, sp.Le, sp.Gt, sp.Ge)):
            return None
        if self.structure.kind(difference := condition.lts - condition.gts) is not Kind.AFFINE:
            return None
        c = self._coefficients(self._affine(difference))
        is_plain = len(c) == 2 and c[0].op == c[1].op == "literal" and c[1].value > 0
        return self._roots(c)[0].value if is_plain else None

    def _truth(self, cell: Cell, condition: sp.Basic) -> Node:
        if not self.structure.kind(condition):
            return self.lower(condition)
        if isinstance(condition, sp.Rel):
            sign = self._sign(cell, condition.lhs - condition.rhs)
            below, above = self._compare("less", sign, 0), self._compare("less", 0, sign)
            strict = {"<": below, ">": above, "!=": below + above}
            return strict[op] if (op := condition.rel_op) in strict else 1 - strict[_OPPOSITES[op]]
        truths = [self._truth(cell, argument) for argument in sp.ordered(condition.args)]
        match condition:
            case sp.And():
                return self.graph.product(truths)
            case sp.Or():
                return 1 - self.graph.product(1 - truth for truth in truths)
            case sp.Not():
                return 1 - truths[0]
            case sp.ITE():
                return self._select(*(self._truth(cell, argument) for argument in condition.args))
        raise NotAKink

    def _either(self, holds: Node, first: Polynomial, second: Polynomial) -> Polynomial:
        keys = sorted({*first, *second})
        return self._collect(
            (key, self._select(holds, first.get(key, 0), second.get(key, 0))) for key in keys
        )

    def _product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        flags = [(UNDEFINED, factor[UNDEFINED]) for factor in (first, second) if UNDEFINED in factor]
        products = [
            ((j + k, tuple(sorted(a + b))), p * q)
            for (j, a), p in first.items()
            for (k, b), q in second.items()
            if min(j, k) >= 0
        ]
        return self._collect([*flags, *products])

    def _collect(self, terms: Iterable[tuple[_Key, Node]]) -> Polynomial:
        alike: Polynomial = defaultdict(lambda: self.graph.zero)
        for key, coefficient in terms:
            alike[key] += coefficient
        return {key: coefficient for key, coefficient in alike.items() if coefficient}

    def _select(self, holds: Node, first: Node | Rational, second: Node | Rational) -> Node:
        a, b = self.graph.node(first), self.graph.node(second)
        return a if a is b else self.graph.call("select", holds, a, b)

    def _compare(self, name: str, first: Node | Rational, second: Node | Rational) -> Node:
        """Settled now if both are numbers."""
        a, b = self.graph.node(first), self.graph.node(second)
        if a.op != "literal" or b.op != "literal":
            return self.graph.call(name, a, b)
        return self.graph.node(int(_COMPARISONS[name](a.value, b.value)))


def _inside(cell: Cell) -> Fraction:
    low, high, _ = cell
    if low is None:
        return Fraction(0) if high is None else high - 1 - abs(high)
    return low + 1 + abs(low) if high is None else (low + high) / 2
