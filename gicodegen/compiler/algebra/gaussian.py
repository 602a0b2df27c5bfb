"""Linear forms of a Gaussian vector, and the moments of their products."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

from gicodegen.compiler.graph.nodes import Graph, Node, Rational

Form = tuple[tuple[int, Node], ...]
"""Σ coefficient × (variable - its mean), as (variable, coefficient) pairs in order."""

Monomial = tuple[int, ...]
"""A product of directions, as their numbers in order, with repeats."""


@dataclass(frozen=True, slots=True)
class Complex:
    re: Node
    im: Node

    @staticmethod
    def real(value: Node) -> Complex:
        return Complex(value, value.graph.zero)

    @staticmethod
    def sum(graph: Graph, terms: Iterable[Complex]) -> Complex:
        listed = list(terms)
        if len(listed) == 1:
            return listed[0]
        return Complex(graph.sum(z.re for z in listed if z.re), graph.sum(z.im for z in listed if z.im))

    def __bool__(self) -> bool:
        return bool(self.re or self.im)

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __mul__(self, other: Complex | Node | Rational) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im and self.im * other)
        if not other.im:
            return self * other.re
        return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def conjugate(self) -> Complex:
        return Complex(self.re, -self.im)


class Gaussian:
    """The variables' distribution. A direction is a form that polynomials use as one of their variables."""

    def __init__(self, graph: Graph, entry: Callable[[int, int], Node]) -> None:
        """`entry(i, j)` is the covariance of variables i >= j."""
        self.graph = graph
        self.directions: list[Form] = []
        self.variances: set[Node] = set()
        """The nodes that are known not to be negative."""
        self._entry = entry
        self._numbers: dict[Form, int] = {}
        self.covariance = cache(self._covariance)
        self.pairings = cache(self._pairings)
        self.moment = cache(self._moment)
        self._with_variable = cache(self._covariance_with_variable)

    def direction(self, form: Form) -> tuple[Node, int]:
        """The form as a multiple of a direction."""
        if len(form) == 1:
            ((variable, factor),) = form
            form = ((variable, self.graph.one),)
        else:
            scale, form = self._primitive(form)
            factor = self.graph.node(scale)
        if form not in self._numbers:
            self._numbers[form] = len(self.directions)
            self.directions.append(form)
        return factor, self._numbers[form]

    def unscaled(self, form: Form) -> int:
        """The form as a direction of its own, whose powers hold no powers of a factor."""
        self.directions.append(form)
        return len(self.directions) - 1

    def _primitive(self, form: Form) -> tuple[Rational, Form]:
        scales = [coefficient.split()[0] for _, coefficient in form]
        size = math.gcd(*(s.numerator for s in scales))
        scale = size if scales[0] > 0 else -size
        inverse = self.graph.one / scale
        return scale, tuple((variable, coefficient * inverse) for variable, coefficient in form)

    def _covariance(self, a: int, b: int) -> Node:
        """Of two directions."""
        first, second = self.directions[a], self.directions[b]
        if (len(first), a) > (len(second), b):
            return self.covariance(b, a)
        result = self.graph.sum(coefficient * self._with_variable(b, i) for i, coefficient in first)
        scale, size = result.split()
        if a == b and scale > 0:
            self.variances.add(size)
        return result

    def _covariance_with_variable(self, direction: int, i: int) -> Node:
        form = self.directions[direction]
        return self.graph.sum(coefficient * self._entry(max(i, j), min(i, j)) for j, coefficient in form)

    def covariance_of_forms(self, first: Form, second: Form) -> Node:
        if not first or not second:
            return self.graph.zero
        (p, a), (q, b) = self.direction(first), self.direction(second)
        result = p * q * self.covariance(a, b)
        scale, size = result.split()
        if first == second and scale > 0:
            self.variances.add(size)
        return result

    def _moment(self, monomial: Monomial) -> Node:
        """Isserlis's recursion."""
        if not monomial or len(monomial) % 2:
            return self.graph.zero if monomial else self.graph.one
        pairs = removals(monomial[1:])
        return self.graph.sum(self.covariance(monomial[0], b) * self.moment(rest) * n for b, n, rest in pairs)

    def _pairings(self, left: Monomial, right: Monomial) -> Node:
        """Wick's sum over the ways to pair each factor on the left with one on the right."""
        if not left:
            return self.graph.one
        if left > right:
            return self.pairings(right, left)
        self.graph.spend(len(right) / 4)
        return self.graph.sum(
            self.covariance(left[0], b) * self.pairings(left[1:], rest) * count
            for b, count, rest in removals(right)
            if self.covariance(left[0], b)
        )


def removals(monomial: Monomial) -> Iterator[tuple[int, int, Monomial]]:
    """Each distinct factor, its power, and the monomial with one of it less."""
    for position, factor in enumerate(monomial):
        if not position or monomial[position - 1] != factor:
            yield factor, monomial.count(factor), monomial[:position] + monomial[position + 1 :]


def divisors(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial, int]]:
    """Each way to write the monomial as a product of two, with its binomial coefficient."""
    powers = Counter(monomial)
    for taken in product(*(range(power + 1) for power in powers.values())):
        shares = list(zip(powers, powers.values(), taken, strict=True))
        yield (
            tuple(factor for factor, _, k in shares for _ in range(k)),
            tuple(factor for factor, power, k in shares for _ in range(power - k)),
            math.prod(math.comb(power, k) for _, power, k in shares),
        )
