"""The moments of an expansion in the entries of P, through its Hermite coefficients.

docs/mathematics.md derives the formulas.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce

from gicodegen.compiler.algebra.expansion import DEGREE_LIMIT, Expansion
from gicodegen.compiler.algebra.exponentials import Exponent, Exponentials, combined, multiplicity
from gicodegen.compiler.algebra.gaussian import Complex, Monomial, divisors, removals
from gicodegen.compiler.graph.nodes import Node

Polynomial = tuple[tuple[Monomial, Complex], ...]

Side = tuple[int, Exponent, Exponent]
"""One side of a product: its polynomial's number, the exponent that tilts it, and the other side's."""

_ANY_ORDER = 2 * DEGREE_LIMIT + 1


class CovarianceForm:
    """Add each output's expansion, then ask for its moments by number."""

    def __init__(self, exponentials: Exponentials) -> None:
        self.exponentials, self.gaussian = exponentials, exponentials.gaussian
        self.graph = self.gaussian.graph
        self._polynomials: list[Polynomial] = []
        self._outputs: list[dict[Exponent, int]] = []
        """For each output, the number of the polynomial that multiplies each exponential."""
        self._moment = cache(self._tilted_moment)
        self._hermite = cache(self._hermite_coefficients)
        self._graded = cache(self._graded_coefficients)
        self._paired_with = cache(self._weighted_pairings)

    def add(self, expansion: Expansion) -> None:
        terms = defaultdict(list)
        for (exponent, monomial), coefficient in expansion.items():
            terms[exponent].append((monomial, coefficient))
        self._outputs.append({w: len(self._polynomials) + i for i, w in enumerate(terms)})
        self._polynomials += map(tuple, terms.values())

    def mean(self, output: int) -> Node:
        constants = {w: self._hermite(p, w).get(()) for w, p in self._outputs[output].items()}
        return self.exponentials.expectation({w: c for w, c in constants.items() if c})

    def slopes(self, output: int) -> dict[int, Node]:
        """E[∇g]: each term's polynomial is differentiated, and then its exponential."""
        terms: dict[int, dict[Exponent, list[Complex]]] = defaultdict(lambda: defaultdict(list))
        for w, polynomial in self._outputs[output].items():
            for monomial, coefficient in self._hermite(polynomial, w).items():
                if len(monomial) == 1:
                    for i, slope in self.gaussian.directions[monomial[0]]:
                        terms[i][w].append(coefficient * slope)
                elif not monomial:
                    for i, rate in self.exponentials.gradient(w):
                        terms[i][w].append(coefficient * rate)
        return {
            i: self.exponentials.expectation({w: self._sum(parts) for w, parts in terms[i].items()})
            for i in sorted(terms)
        }

    def residual(self, first: int, second: int) -> Node:
        """One entry of Ω."""
        terms = []
        self.graph.spend(len(self._outputs[first]) * len(self._outputs[second]) - 1)
        for v, p in self._outputs[first].items():
            for w, q in self._outputs[second].items():
                if multiplicity(v):
                    terms.append(self._residual_of_terms(p, v, q, w).re * multiplicity(v))
        return self.graph.sum(terms)

    def is_polynomial(self, output: int) -> bool:
        return not any(self._outputs[output])

    def degree(self, output: int) -> int:
        """The highest of its polynomials'."""
        return max(
            (len(a) for p in self._outputs[output].values() for a, _ in self._polynomials[p]), default=0
        )

    def covariance_with(self, output: int, hermite: dict[Monomial, Node]) -> Node:
        """With the function that has these Hermite coefficients."""
        terms: dict[Exponent, list[Complex]] = defaultdict(list)
        for w, polynomial in self._outputs[output].items():
            for monomial, coefficient in hermite.items():
                for kept, paired, ways in divisors(monomial) if w else [(monomial, (), 1)]:
                    if (len(kept), 0) in self._graded((polynomial, w, ())):
                        shifts = [self.exponentials.shift(w, direction) for direction in paired]
                        pairs = self._paired_with(kept, (polynomial, w, ()), (len(kept), 0))
                        terms[w].append(reduce(Complex.__mul__, shifts, pairs) * (coefficient * ways))
        return self.exponentials.expectation({w: self._sum(parts) for w, parts in terms.items()})

    def _residual_of_terms(self, p: int, v: Exponent, q: int, w: Exponent) -> Complex:
        """Eᵥ E_w [Z (eˢ - 1 - s) + Z₁ s + Z₂ (1 + s)], where Z₂ gathers the orders from 2 up."""
        higher = self._contraction((p, v, w), (q, w, v), range(2, _ANY_ORDER))
        if not v and not w:
            return higher
        exponentials = self.exponentials
        size = exponentials.size(v) * exponentials.size(w)
        if s := exponentials.covariance(v, w):
            first_order = self._contraction((p, v, w), (q, w, v), range(1, 2))
            # Z is taken under the joint weight, where its large terms have already cancelled.
            joint = combined(v, w)
            whole = self._contraction((p, joint, ()), (q, joint, ()), range(_ANY_ORDER))
            total = whole * exponentials.tail(v, w) + ((first_order + higher) * s + higher) * size
        else:
            total = higher * size
        return total * exponentials.joint_phase(v, w)

    def _tilted_moment(self, monomial: Monomial, tilt: Exponent) -> Complex:
        """Isserlis's recursion, for the Gaussian that the weight exp(tilt) has shifted."""
        if not monomial or (not tilt and len(monomial) % 2):
            return Complex.real(self.graph.zero if monomial else self.graph.one)
        first, others = monomial[0], monomial[1:]
        terms = [
            self._moment(rest, tilt) * (self.gaussian.covariance(first, second) * count)
            for second, count, rest in removals(others)
        ]
        if tilt:
            terms.append(self._moment(others, tilt) * self.exponentials.shift(tilt, first))
        return self._sum(terms)

    def _hermite_coefficients(self, polynomial: int, tilt: Exponent) -> dict[Monomial, Complex]:
        """H_a = E[∂ᵃp] / a!"""
        terms = defaultdict(list)
        for monomial, coefficient in self._polynomials[polynomial]:
            for kept, averaged, ways in divisors(monomial):
                self.graph.spend(0.5)
                if moment := self._moment(averaged, tilt):
                    terms[kept].append(coefficient * moment * ways)
        return {monomial: total for monomial, parts in terms.items() if (total := self._sum(parts))}

    def _graded_coefficients(self, side: Side) -> dict[tuple[int, int], dict[Monomial, Complex]]:
        """Hermite coefficients by (degree, how many factors were paired with the other side's exponent)."""
        polynomial, tilt, other = side
        terms: dict[tuple[int, int], dict[Monomial, list[Complex]]] = defaultdict(lambda: defaultdict(list))
        for monomial, coefficient in self._hermite(polynomial, tilt).items():
            for kept, paired, ways in divisors(monomial) if other else [(monomial, (), 1)]:
                self.graph.spend(len(paired))
                shifts = [self.exponentials.shift(other, direction) for direction in paired]
                terms[len(kept), len(paired)][kept].append(
                    reduce(Complex.__mul__, shifts, coefficient) * ways
                )
        return {grade: {a: self._sum(parts) for a, parts in group.items()} for grade, group in terms.items()}

    def _contraction(self, left: Side, right: Side, orders: range) -> Complex:
        """Σ H_a W(a, b) H_b over the terms whose count of covariances between the sides is in `orders`."""
        terms = []
        for (degree, left_pairs), coefficients in self._graded(left).items():
            for grade in self._graded(right):
                if grade[0] != degree or degree + left_pairs + grade[1] not in orders:
                    continue
                if left == right and left_pairs == grade[1]:
                    terms += self._symmetric_terms(coefficients)
                else:
                    terms += [h * self._paired_with(a, right, grade) for a, h in coefficients.items()]
        return self._sum(terms)

    def _weighted_pairings(self, a: Monomial, side: Side, grade: tuple[int, int]) -> Complex:
        return self._sum(h * self.gaussian.pairings(a, b) for b, h in self._graded(side)[grade].items())

    def _symmetric_terms(self, coefficients: dict[Monomial, Complex]) -> list[Complex]:
        """The same sum from half of W."""
        items, pairings = list(coefficients.items()), self.gaussian.pairings
        self.graph.spend(len(items) ** 2 / 4)
        return [
            h * (h * pairings(a, a) + self._sum(other * pairings(a, b) for b, other in items[:i]) * 2)
            for i, (a, h) in enumerate(items)
        ]

    def _sum(self, terms: Iterable[Complex]) -> Complex:
        return Complex.sum(self.graph, terms)
