"""The moments of the terms that are kinked along one direction. docs/mathematics.md derives the formulas."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp

from gicodegen.compiler.algebra.expansion import Expander
from gicodegen.compiler.algebra.gaussian import Gaussian, Monomial, divisors, removals
from gicodegen.compiler.algebra.kinks.finding import Kink, Term
from gicodegen.compiler.algebra.kinks.pieces import UNDEFINED, Pieces, Polynomial
from gicodegen.compiler.algebra.kinks.slices import Sliced, Slices, shifted
from gicodegen.compiler.graph.nodes import Node

NEGLIGIBLE_MASS = Fraction(1, 10**9)
"""Where more than this lies outside every branch of a Piecewise, the moments are undefined."""


class _Product(NamedTuple):
    """q(u) × p(x - mean)"""

    q: Sliced
    derivatives: list[Node]
    """q and its derivatives at the mean of u."""
    p: dict[Monomial, Node]


class _Given(Gaussian):
    """The same directions, less their regression on the standard one `z`."""

    def __init__(self, whole: Gaussian, z: int) -> None:
        super().__init__(whole.graph, whole.covariance)
        self._whole, self._z = whole, z

    def _covariance(self, a: int, b: int) -> Node:
        between = self._whole.covariance
        return between(a, b) - between(a, self._z) * between(b, self._z)


class KinkMoments:
    def __init__(self, kink: Kink, expand: Expander, mean: list[Node]) -> None:
        self.expand, self.gaussian, self.graph = expand, expand.gaussian, expand.graph
        lower, self._variables = expand.lower, list(expand.structure.index)
        self._form = tuple((i, lower(slope)) for i, slope in kink.u.slopes.items())
        self._mean = self.graph.sum(slope * mean[i] for i, slope in self._form) + lower(kink.u.offset)
        self._variance = self.gaussian.covariance_of_forms(self._form, self._form)
        self._pieces = Pieces(lower, kink.u, [term.kinked for term in kink.terms])
        self._ends = [self._pieces.ends(cell) for cell in self._pieces.cells]
        self._slices = Slices(self.graph, self._mean, self._variance, self._ends)
        self._z = self.gaussian.unscaled(tuple((i, slope * self._slices.inverse) for i, slope in self._form))
        self._given = _Given(self.gaussian, self._z)
        self._parts = cache(self._conditional_parts)
        self.hermite = cache(self._hermite)
        self._products: dict[int, list[_Product]] = defaultdict(list)
        for term in kink.terms:
            self._products[term.output] += self._products_of(term)

    @property
    def cells(self) -> int:
        return len(self._ends)

    def holds(self, output: int) -> bool:
        return bool(self._products.get(output))

    def _products_of(self, term: Term) -> Iterator[_Product]:
        graph, slices, lower = self.graph, self._slices, self.expand.lower
        # A factor that is a polynomial in u joins the pieces, as in v |v|.
        factors = sp.Mul.make_args(term.smooth)
        along = [f for f in factors if self.expand.structure.kind(f) and self._pieces.is_in_u_alone(f)]
        kinked = sp.Mul(term.kinked, *along, evaluate=False) if along else term.kinked
        smooth = sp.Mul(*(factor for factor in factors if factor not in along))
        cells = [self._pieces.on(cell, kinked) for cell in self._pieces.cells]
        gaps = [graph.call("select", cell.get(UNDEFINED, graph.zero), 1, 0) for cell in cells]
        lost = slices.integral((*((gap,) for gap in gaps), (graph.zero,)))
        fault = (
            graph.call("select", graph.call("less", NEGLIGIBLE_MASS, lost), lower.undefined(), 0)
            if lost
            else lost
        )

        keys = sorted({(), *(others for cell in cells for _, others in cell)})
        columns = {others: [self._in_u(cell, others) for cell in cells] for others in keys}
        derivatives = {others: self._derivatives(columns[others]) for others in keys}
        monomials = {others: sp.Mul(*(self._variables[i] for i in others)) for others in keys}
        # Exactly on a cut, only the expression itself knows its value.
        others_share = graph.sum(derivatives[others][0] * lower(monomials[others]) for others in keys[1:])
        derivatives[()][0] = lower(kinked) - others_share
        for others in keys:
            at_mean = derivatives[others][0]
            filled = [
                [c[0] + graph.call("select", gap, at_mean, 0) + fault, *c[1:]]
                for c, gap in zip(columns[others], gaps, strict=True)
            ]
            p = {monomial: c.re for (_, monomial), c in self.expand(smooth * monomials[others]).items()}
            yield _Product(slices.function(filled, at_mean), derivatives[others], p)

    def _in_u(self, cell: Polynomial, others: tuple[int, ...]) -> list[Node]:
        degree = max([0, *(power for power, key in cell if key == others)])
        return [cell.get((power, others), self.graph.zero) for power in range(degree + 1)]

    def _derivatives(self, polynomials: list[list[Node]]) -> list[Node]:
        """Those of the cell that holds the mean."""
        call, zero = self.graph.call, self.graph.zero
        chosen = [zero] * max(map(len, polynomials))
        for polynomial, (low, _) in zip(polynomials, self._ends, strict=True):
            is_reached = self.graph.one if low is None else call("less_equal", low, self._mean)
            padded = [*polynomial, *[zero] * (len(chosen) - len(polynomial))]
            chosen = [call("select", is_reached, new, old) for new, old in zip(padded, chosen, strict=True)]
        return [c * math.factorial(n) for n, c in enumerate(shifted(chosen, self._mean))]

    def _expected_derivative(self, product: _Product, order: int) -> Node:
        slices, value = self._slices, self._slices.hermite(product.q, order)
        for _ in range(order):
            value *= slices.inverse
        here, _, curvature = [*product.derivatives[order:], *[self.graph.zero] * 3][:3]
        # The second term is zero where it is used, but its derivative by a param is not.
        certain = here + curvature * self._variance * Fraction(1, 2)
        return self.graph.call("select", slices.is_spread, value, certain)

    def _expectation(self, product: _Product, monomial: Monomial, order: int) -> Node:
        """Of the monomial times a derivative of q, by Stein's lemma."""
        gaussian, terms = self.gaussian, []
        for paired, averaged, ways in divisors(monomial):
            if moment := gaussian.moment(averaged):
                links = (gaussian.covariance_of_forms(gaussian.directions[d], self._form) for d in paired)
                derivative = self._expected_derivative(product, order + len(paired))
                terms.append(self.graph.product([moment, derivative, *links]) * ways)
        return self.graph.sum(terms)

    def mean(self, output: int) -> Node:
        products = self._products[output]
        return self.graph.sum(c * self._expectation(q, a, 0) for q in products for a, c in q.p.items())

    def slopes(self, output: int) -> Iterator[tuple[int, Node]]:
        """Terms of E[∇g], each with its variable."""
        for product in self._products[output]:
            for monomial, c in product.p.items():
                along = c * self._expectation(product, monomial, 1)
                yield from ((i, slope * along) for i, slope in self._form)
                for direction, power, rest in removals(monomial):
                    across = c * self._expectation(product, rest, 0) * power
                    yield from ((i, slope * across) for i, slope in self.gaussian.directions[direction])

    def _wick_terms(
        self, p: dict[Monomial, Node], gaussian: Gaussian
    ) -> Iterator[tuple[Monomial, int, Node]]:
        """Each monomial split three ways: the factors kept, how many go with z, and the rest averaged."""
        for monomial, c in p.items():
            for rest, averaged, ways in divisors(monomial):
                for kept, paired, more_ways in divisors(rest) if gaussian.moment(averaged) else ():
                    self.graph.spend(1)
                    links = [self.gaussian.covariance(direction, self._z) for direction in paired]
                    weight = self.graph.product([c, gaussian.moment(averaged), *links])
                    yield kept, len(paired), weight * (ways * more_ways)

    def _conditional_parts(self, output: int) -> dict[Monomial, Sliced]:
        """The output's Hermite coefficients given z."""
        slices, parts = self._slices, defaultdict(list)
        for q, _, p in self._products[output]:
            for kept, power, weight in self._wick_terms(p, self._given):
                parts[kept].append(slices.product(q, slices.polynomial([self.graph.zero] * power + [weight])))
        return {kept: slices.sum(functions) for kept, functions in parts.items()}

    def residual(self, first: int, second: int) -> Node:
        """Ω between the terms of two outputs."""
        slices, terms = self._slices, []
        for a, left in self._parts(first).items():
            for b, right in self._parts(second).items():
                if len(a) == len(b):
                    # What the mean and A explain is taken out before squaring.
                    pair = (slices.centred(part, not a) if len(a) < 2 else part for part in (left, right))
                    terms.append(slices.integral(slices.product(*pair)) * self._given.pairings(a, b))
        return self.graph.sum(terms)

    def _hermite(self, output: int, degree: int) -> dict[Monomial, Node]:
        """The output's Hermite coefficients of one degree."""
        terms = defaultdict(list)
        for q, _, p in self._products[output]:
            for kept, paired, weight in self._wick_terms(p, self.gaussian):
                if (power := degree - len(kept)) >= 0:
                    coefficient = self._slices.hermite(q, power + paired) * Fraction(1, math.factorial(power))
                    terms[tuple(sorted((*kept, *[self._z] * power)))].append(weight * coefficient)
        return {monomial: self.graph.sum(parts) for monomial, parts in terms.items()}
