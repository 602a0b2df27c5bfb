"""The moments of a polynomial as the paper's sums over the eigenvectors S and the eigenvalues c."""

import math
from collections import Counter
from functools import cache

import sympy as sp
from sympy.polys.rings import PolyElement

from gicodegen.compiler.algebra.expansion import Expansion
from gicodegen.compiler.algebra.gaussian import Gaussian, Monomial, removals
from gicodegen.compiler.graph.horner import factored_sum
from gicodegen.compiler.graph.nodes import Node


class EigenForm:
    """Theorem 1, applied to powers of x - mean = S z. The expansion's coefficients stay opaque."""

    def __init__(self, gaussian: Gaussian, size: int) -> None:
        self.gaussian, self.graph, self.size = gaussian, gaussian.graph, size
        self._outputs: list[dict[Monomial, Node]] = []
        self._ring = cache(self._make_ring)
        self._integral = cache(self._theorem_1)
        self._mean_of = cache(lambda monomial: self._node(self._integral(monomial)))
        self._residual_of = cache(self._residual_of_monomials)

    def add(self, expansion: Expansion) -> None:
        """Every direction is a single variable."""
        self._outputs.append(
            {
                tuple(sorted(self.gaussian.directions[direction][0][0] for direction in monomial)): c.re
                for (_, monomial), c in expansion.items()
            }
        )

    def mean(self, output: int) -> Node:
        return self.graph.sum(c * self._expectation(a) for a, c in self._outputs[output].items())

    def slopes(self, output: int) -> dict[int, Node]:
        """Theorem 1 on the gradient. P times this is Theorem 2's cross-covariance."""
        terms: dict[int, list[Node]] = {}
        for monomial, coefficient in self._outputs[output].items():
            for i, power, rest in removals(monomial):
                terms.setdefault(i, []).append(coefficient * self._expectation(rest) * power)
        return {i: self.graph.sum(terms[i]) for i in sorted(terms)}

    def residual(self, first: int, second: int) -> Node:
        left, right = ([(a, c) for a, c in self._outputs[i].items() if len(a) > 1] for i in (first, second))
        self.graph.spend(len(left) * len(right))
        return self.graph.sum(
            p * self.graph.sum(q * self._residual_of(*sorted((a, b))) for b, q in right) for a, p in left
        )

    def _expectation(self, monomial: Monomial) -> Node:
        if len(monomial) % 2:
            return self.graph.zero
        return self._mean_of(monomial) if monomial else self.graph.one

    def _residual_of_monomials(self, a: Monomial, b: Monomial) -> Node:
        """E[ab] - E[a] E[b] - E[∇a] P E[∇b], subtracted in exact arithmetic."""
        if (len(a) + len(b)) % 2:
            return self.graph.zero
        integral = self._integral
        total = integral(tuple(sorted(a + b))) - integral(a) * integral(b)
        for i, p, rest_of_a in removals(a):
            for j, q, rest_of_b in removals(b):
                total -= p * q * integral(rest_of_a) * integral((min(i, j), max(i, j))) * integral(rest_of_b)
        return self._node(total)

    def _make_ring(self) -> sp.polys.rings.PolyRing:
        """In the n² entries of S and then the n eigenvalues."""
        generators = self.size * (self.size + 1)
        self.graph.spend(generators**2 / 10)
        return sp.ring([f"s{i}" for i in range(generators)], sp.ZZ)[0]

    def _theorem_1(self, monomial: Monomial) -> PolyElement:
        """Expand Π (Σⱼ Sᵢⱼ zⱼ) multinomially. Odd powers of zⱼ vanish, and E[zⱼ²ᵖ] = (2p - 1)!! cⱼᵖ."""
        ring, n = self._ring(), self.size
        if len(monomial) % 2:
            return ring.zero
        powers = Counter(monomial)
        terms = math.prod(math.comb(power + n - 1, power) for power in powers.values())
        self.graph.spend(terms * (1 + n * n / 50))
        z = ring.gens[n * n :]  # The eigenvalues' generators stand for z until it is integrated.
        expanded = ring.one
        for i, power in powers.items():
            expanded *= sum(ring.gens[i * n + j] * z[j] for j in range(n)) ** power
        integrated = {}
        for exponents, multinomial in expanded.items():
            of_S, of_z = exponents[: n * n], exponents[n * n :]
            if not any(power % 2 for power in of_z):
                moment = math.prod(math.prod(range(power - 1, 0, -2)) for power in of_z)
                integrated[of_S + tuple(power // 2 for power in of_z)] = multinomial * moment
        return ring(integrated)

    def _node(self, polynomial: PolyElement) -> Node:
        graph, n = self.graph, self.size
        graph.spend(len(polynomial) * (1 + n * n / 50))
        loads = [graph.load("S", i) for i in range(n * n)] + [graph.load("eigenvalues", j) for j in range(n)]
        products = (
            [graph.node(int(coefficient)), *(loads[i] for i, k in enumerate(exponents) for _ in range(k))]
            for exponents, coefficient in polynomial.terms()
        )
        return factored_sum(graph, products)
