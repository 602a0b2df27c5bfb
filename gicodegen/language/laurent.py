"""Takes the factors δ out of an expression, where δ is the distance from a point.

All rests on one identity, g(δ) = g(0) + δ rest(δ), with a `rest` that subtracts no nearly equal numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import sympy as sp

from gicodegen.language.expressions import subexpressions, whole_number
from gicodegen.language.functions import FUNCTIONS, X, having

_HIGHEST_ORDER = 12
_HALF = sp.S.Half
_KINKED = having("kinked")


class Irregular(Exception):
    """The expression has no power series at the point, or none that is known here."""


class Point(NamedTuple):
    """Where `variable` = `value` + δ. With `squared`, it is δ² instead, as under a square root."""

    variable: sp.Expr
    value: sp.Expr
    squared: bool = False

    @property
    def distance(self) -> sp.Expr:
        return sp.sqrt(self.variable) if self.squared else self.variable - self.value


class _PowerSeries(NamedTuple):
    coefficient: Callable[[int], sp.Expr]
    radius: sp.Expr
    terms: int
    """So many reach double precision within the radius."""


_EXP, _EVEN, _ODD, _LOG, _ATAN, _ASIN, _ERF = range(7)
_SERIES = {
    _EXP: _PowerSeries(lambda n: 1 / sp.factorial(n), sp.S.One, 19),
    _EVEN: _PowerSeries(lambda n: 1 / sp.factorial(2 * n), sp.S.One, 10),
    _ODD: _PowerSeries(lambda n: 1 / sp.factorial(2 * n + 1), sp.S.One, 10),
    _LOG: _PowerSeries(lambda n: sp.Rational((-1) ** n, n + 1), _HALF**3, 19),
    _ATAN: _PowerSeries(lambda n: sp.Rational(1, 2 * n + 1), _HALF**4, 14),
    _ASIN: _PowerSeries(lambda n: sp.binomial(2 * n, n) / 4**n / (2 * n + 1), _HALF**4, 14),
    _ERF: _PowerSeries(lambda n: 1 / sp.factorial(n) / (2 * n + 1), _HALF**2, 13),
}
# f(u) = factor × u × series(sign × u²)
_ODD_FUNCTIONS = {
    sp.atan: (_ATAN, -1, 1),
    sp.atanh: (_ATAN, 1, 1),
    sp.asin: (_ASIN, 1, 1),
    sp.asinh: (_ASIN, -1, 1),
    sp.erf: (_ERF, -1, 2 / sp.sqrt(sp.pi)),
}
# f(u + ε) = f(u) even(sign × ε²) + f'(u) ε odd(sign × ε²)
_WAVES = {sp.sin: -1, sp.cos: -1, sp.sinh: 1, sp.cosh: 1}
_QUOTIENTS = {f: entry.formula for f, entry in FUNCTIONS.items() if entry.formula and entry.formula.is_Pow}
_QUOTIENTS |= {sp.tan: sp.sin(X) / sp.cos(X), sp.tanh: sp.sinh(X) / sp.cosh(X), sp.sinc: sp.sin(X) / X}


class Tail(sp.Function):
    """Tail(series, first, y) = Σ coefficient(first + n) yⁿ"""

    def reach(self) -> sp.Expr:
        """Below 1 where the sum may be used."""
        return (self.args[2] / _SERIES[int(self.args[0])].radius) ** 2

    @staticmethod
    def written_out(expression: sp.Expr, terms: int | None = None) -> sp.Expr:
        def horner(number: sp.Integer, first: sp.Integer, y: sp.Expr) -> sp.Expr:
            series, total = _SERIES[int(number)], sp.S.Zero
            for n in reversed(range(terms or series.terms)):
                total = series.coefficient(int(first) + n) + y * total
            return total

        return expression.replace(Tail, horner)


def sinc_near_zero(u: sp.Expr) -> sp.Expr:
    return Tail(_ODD, 0, -(u**2))


class Series:
    """Expressions about one point."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self._delta = sp.Dummy("delta", positive=True) if point.squared else sp.Dummy("delta")
        self._factored = cache(self._factor)
        self._split = cache(self._value_and_rest)
        self._holds = cache(self._holds_the_variable)
        self._sample = cache(self._sample_value)
        self._symbols: dict[sp.Symbol, int] = {}

    def order(self, expression: sp.Expr) -> int:
        """That of its zero at the point. A pole's is negative."""
        return self._factored(expression)[0]

    def cancelled(self, expression: sp.Expr) -> sp.Expr:
        order, unit = self._factored(expression)
        return (self._delta**order * unit).xreplace({self._delta: self.point.distance})

    def _holds_the_variable(self, expression: sp.Basic) -> bool:
        return expression in (self.point.variable, self._delta) or any(map(self._holds, expression.args))

    def _factor(self, expression: sp.Expr) -> tuple[int, sp.Expr]:
        """The expression as δ^order × unit."""
        delta = self._delta
        if not self._holds(expression):
            return 0, expression
        if expression == self.point.variable:
            return (2, sp.S.One) if self.point.squared else self._stripped(0, self.point.value + delta)
        if type(expression) in _QUOTIENTS:
            return self._factored(_QUOTIENTS[type(expression)].xreplace({X: expression.args[0]}))
        if expression.is_Mul:
            orders, units = zip(*map(self._factored, expression.args), strict=True)
            return sum(orders), sp.Mul(*units)
        if expression.is_Add:
            terms = [self._factored(term) for term in expression.args]
            lowest = min(order for order, _ in terms)
            parts = [delta ** (k - lowest) * unit for k, unit in terms]
            # Unevaluated, so that floats which cancel can still be compared with their sizes.
            order, unit = self._stripped(lowest, sp.Add(*parts, evaluate=False))
            return order, sp.Add(*parts) if order == lowest else unit
        if expression.is_Pow and expression.exp.is_Number:
            order, unit = self._factored(expression.base)
            total = whole_number(order * expression.exp)
            if total is None or (order and whole_number(expression.exp) is None and not self.point.squared):
                raise Irregular
            return total, unit**expression.exp
        if isinstance(expression, sp.Piecewise):
            return 0, expression
        arguments = [self._factored(argument) for argument in expression.args]
        if any(order < 0 for order, _ in arguments):
            raise Irregular
        if isinstance(expression, _KINKED):
            return 0, expression
        return self._stripped(0, expression.func(*(delta**order * unit for order, unit in arguments)))

    def _stripped(self, order: int, unit: sp.Expr) -> tuple[int, sp.Expr]:
        for _ in range(_HIGHEST_ORDER):
            try:
                value, rest = self._split(unit)
            except Irregular:
                break
            if value != 0 or rest == 0:
                break
            order, unit = order + 1, rest
        return order, unit

    def _value_and_rest(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if not self._holds(expression):
            return expression, sp.S.Zero
        if expression == self._delta:
            return sp.S.Zero, sp.S.One
        if expression.is_Add:
            values, rests = zip(*map(self._split, expression.args), strict=True)
            return self._sum(values), sp.Add(*rests)
        if expression.is_Mul:
            return self._product(*expression.as_two_terms())
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, Tail):
            number, first, y = expression.args
            value, rest = self._split(y)
            if value != 0:
                raise Irregular
            return _SERIES[int(number)].coefficient(int(first)), rest * Tail(number, first + 1, y)
        if len(expression.args) != 1:
            raise Irregular
        return self._function(type(expression), *self._split(expression.args[0]))

    def _product(self, first: sp.Expr, second: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        (a, rest_of_a), (b, rest_of_b) = self._split(first), self._split(second)
        return a * b, rest_of_a * (second if b != 0 else self._delta * rest_of_b) + a * rest_of_b

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        whole = whole_number(exponent)
        if whole is not None and whole > 0:
            return self._product(base ** (whole // 2), base ** (whole - whole // 2))
        value, rest = self._split(base)
        if value == 0:
            raise Irregular
        if exponent.is_Number and exponent < 0:
            value, rest = self._split(base**-exponent)
            return 1 / value, -rest / value * base**exponent
        if exponent == _HALF:
            return sp.sqrt(value), rest / (sp.sqrt(base) + sp.sqrt(value))
        power, rest_of_power = self._split(exponent)
        growth = rest_of_power * sp.log(value) + exponent * self._function(sp.log, value, rest)[1]
        return value**power, value**power * growth * Tail(_EXP, 1, self._delta * growth)

    def _function(self, function: type, u: sp.Expr, rest: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Of the argument u + δ rest."""
        step = self._delta * rest
        if function is sp.exp:
            return sp.exp(u), sp.exp(u) * rest * Tail(_EXP, 1, step)
        if function is sp.log and u != 0:
            return sp.log(u), rest / u * Tail(_LOG, 0, step / u)
        if function in _WAVES:
            sign, slope = _WAVES[function], function(self._delta).fdiff().xreplace({self._delta: u})
            y = sign * step**2
            return function(u), rest * (
                slope * Tail(_ODD, 0, y) + sign * function(u) * step * Tail(_EVEN, 1, y)
            )
        if function in _ODD_FUNCTIONS and u == 0:
            number, sign, factor = _ODD_FUNCTIONS[function]
            return u, factor * rest * Tail(number, 0, sign * step**2)
        raise Irregular

    def _sum(self, terms: Iterable[sp.Expr]) -> sp.Expr:
        """Exactly zero where the terms cancel, even in another form or only to the rounding of floats."""
        terms = list(terms)
        total, parts = sp.Add(*terms), list(subexpressions(*terms))
        if total == 0 or any(isinstance(part, (*_KINKED, sp.KroneckerDelta)) for part in parts):
            return total
        tolerance = 1e-13 if any(part.is_Float for part in parts) else 1e-40
        for spacing in (0.31, -0.47, 1.7):
            values = [self._sample(term, spacing) for term in terms]
            if not all(value.is_finite for value in values):
                return total
            if abs(sp.Add(*values)) > tolerance * max(map(abs, values)):
                return total
        return sp.S.Zero

    def _sample_value(self, expression: sp.Expr, spacing: float) -> sp.Expr:
        """At an arbitrary point."""
        if expression.is_Symbol:
            size = spacing * (self._symbols.setdefault(expression, len(self._symbols)) + 2.1) ** 0.5
            return sp.Float(abs(size) if expression.is_nonnegative else size, 50)
        args = [self._sample(argument, spacing) for argument in expression.args]
        return (expression.func(*args) if args else expression).evalf(50)
