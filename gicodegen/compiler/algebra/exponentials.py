"""Gaussian expectations of complex exponentials, precise at tiny variances and finite at huge ones."""

from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple

from gicodegen.compiler.algebra.gaussian import Complex, Form, Gaussian
from gicodegen.compiler.graph.nodes import Node


class Argument(NamedTuple):
    """An affine function of the variables."""

    mean: Node
    form: Form


Exponent = tuple[tuple[int, int, int], ...]
"""Σ (p + iq) × argument, as (the argument's number, p, q) in order."""


def combined(first: Exponent, second: Exponent) -> Exponent:
    if not first or not second:
        return first or second
    sums: dict[int, tuple[int, int]] = {}
    for number, p, q in first + second:
        old_p, old_q = sums.get(number, (0, 0))
        sums[number] = (old_p + p, old_q + q)
    return tuple((number, p, q) for number, (p, q) in sorted(sums.items()) if p or q)


def multiplicity(exponent: Exponent) -> int:
    """In a real sum, one term of each conjugate pair counts twice and the other not at all."""
    frequency = next((q for _, _, q in exponent if q), 0)
    return 1 if not frequency else 2 if frequency > 0 else 0


class Exponentials:
    """For an exponent w, E[exp w] = exp(log_size) × phase."""

    def __init__(self, gaussian: Gaussian, careful: bool = True) -> None:
        """Without `careful`, formulas are the textbook's: for reading, not for floating point."""
        self.gaussian, self.graph, self.careful = gaussian, gaussian.graph, careful
        self._arguments: list[Argument] = []
        self._parts = cache(self._real_and_imaginary)
        self.phase = cache(self._phase)

    def number(self, argument: Argument) -> tuple[int, int]:
        """The argument as ±1 times a numbered one."""
        sign = argument.form[0][1].split_sign()[0] if argument.form else 1
        argument = Argument(argument.mean * sign, tuple((i, slope * sign) for i, slope in argument.form))
        if argument not in self._arguments:
            self._arguments.append(argument)
        return sign, self._arguments.index(argument)

    def _real_and_imaginary(self, exponent: Exponent) -> tuple[Argument, Argument]:
        return self._sum([(n, p) for n, p, _ in exponent]), self._sum([(n, q) for n, _, q in exponent])

    def _sum(self, multiples: list[tuple[int, int]]) -> Argument:
        slopes: dict[int, Node] = {}
        for number, multiple in multiples:
            for i, slope in self._arguments[number].form:
                slopes[i] = slopes.get(i, self.graph.zero) + slope * multiple
        mean = self.graph.sum(self._arguments[number].mean * multiple for number, multiple in multiples)
        return Argument(mean, tuple((i, slopes[i]) for i in sorted(slopes) if slopes[i]))

    def gradient(self, exponent: Exponent) -> list[tuple[int, Complex]]:
        real, imaginary = self._parts(exponent)
        zero = self.graph.zero
        return [(i, Complex(s, zero)) for i, s in real.form] + [
            (i, Complex(zero, s)) for i, s in imaginary.form
        ]

    def covariance(self, first: Exponent, second: Exponent) -> Complex:
        """Without conjugation."""
        (a, b), (c, d) = ([part.form for part in self._parts(w)] for w in (first, second))
        between = self.gaussian.covariance_of_forms
        return Complex(between(a, c) - between(b, d), between(a, d) + between(b, c))

    def shift(self, exponent: Exponent, direction: int) -> Complex:
        """How far the weight exp(w) moves the mean of a direction."""
        form = self.gaussian.directions[direction]
        return Complex(*(self.gaussian.covariance_of_forms(form, p.form) for p in self._parts(exponent)))

    def log_size(self, exponent: Exponent) -> Node:
        return self._parts(exponent)[0].mean + self.covariance(exponent, exponent).re * Fraction(1, 2)

    def size(self, exponent: Exponent) -> Node:
        return self.graph.call("exp", self.log_size(exponent))

    def _phase(self, exponent: Exponent) -> Complex:
        """From the sine and cosine of each argument, so that sums and multiples cost no further call."""
        turns = [self._turn(self.covariance(exponent, exponent).im * Fraction(1, 2))]
        for number, _, q in exponent:
            turn = self._turn(self._arguments[number].mean)
            turns += [turn if q > 0 else turn.conjugate()] * abs(q)
        return reduce(Complex.__mul__, turns)

    def _turn(self, angle: Node) -> Complex:
        return Complex(self.graph.call("cos", angle), self.graph.call("sin", angle))

    def joint_phase(self, first: Exponent, second: Exponent) -> Complex:
        a, b = self.phase(first), self.phase(second)
        return Complex.real(self.graph.one) if a == b.conjugate() else a * b

    def expectation(self, coefficients: dict[Exponent, Complex]) -> Node:
        """Σ coefficient × E[exp w], which is real."""
        graph = self.graph
        terms = {w: c * multiplicity(w) for w, c in coefficients.items() if multiplicity(w)}
        # As in 1 - cos x or sinh x, the terms cancel near zero. Each then gives only its distance from 1.
        vanishes = (
            self.careful
            and not graph.sum(c.re for c in terms.values())
            and (() in terms or all(tuple((n, -p, -q) for n, p, q in w) in coefficients for w in terms))
        )
        values = []
        for w, c in terms.items():
            mean = self.phase(w) * self.size(w)
            if vanishes:
                angle = self._parts(w)[1].mean + self.covariance(w, w).im * Fraction(1, 2)
                growth = graph.call("expm1", self.log_size(w))
                mean = Complex(growth * self.phase(w).re - self._versine(angle), mean.im)
            values.append((c * mean).re)
        return graph.sum(values)

    def _versine(self, angle: Node) -> Node:
        return 2 * self.graph.call("sin", angle * Fraction(1, 2)) ** 2

    def tail(self, first: Exponent, second: Exponent) -> Complex:
        """size(first) × size(second) × (exp s - 1 - s), where s is their covariance."""
        s, size = self.covariance(first, second), self.size(first) * self.size(second)
        real_tail = self._real_tail(first, second, s.re, size)
        if not s.im:
            return Complex.real(real_tail)
        growth = real_tail + size * s.re
        return Complex(
            real_tail - (growth + size) * self._versine(s.im),
            growth * self.graph.call("sin", s.im) - size * self.graph.call("sin_tail", s.im),
        )

    def _real_tail(self, first: Exponent, second: Exponent, s: Node, size: Node) -> Node:
        """One call of exp_tail, on the side where it cannot overflow, serves both s and -s."""
        call = self.graph.call
        if not s or not self.careful:
            return size * call("exp_tail", s)
        scale, rest = s.split()
        sign_is_known = rest in self.gaussian.variances
        distance = s.split_sign()[1] if sign_is_known else call("fabs", s)
        below = call("exp_tail", -distance)
        if sign_is_known and scale < 0:
            return size * below

        decay = call("maximum", 1 - distance + below, Fraction(1, 4))  # exp(-distance) wherever it is used
        above = (distance * distance - below * (1 + distance)) / decay
        if sign_is_known:
            joint = self.size(combined(first, second))
        else:
            joint = call("exp", self.log_size(first) + self.log_size(second) + distance)
        rising = call("select", call("less", distance, 1), size * above, joint - size * (1 + distance))
        return rising if sign_is_known else call("select", call("less", s, 0), size * below, rising)
