"""The functions that generated NumPy modules call; `c/real.h` gathers their compiled twins.

A complex argument is a value with a tiny multiple of its derivative as the imaginary part, which is how the
NumPy back end differentiates. Each function is evaluated on the real part, so its domain stays the real one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gicodegen.runtime.elementary import normal_slices

Number = Any
"""A float or an array, real or complex."""


def _chain(derivative: Number, argument: Number) -> Number:
    slope = np.imag(argument)
    return 1j * np.where(slope == 0, 0, derivative * slope)


def _unary(function: Callable, derivative: Callable[[Number, Number], Number]) -> Callable[[Number], Number]:
    """`derivative` takes the argument and the value."""

    def apply(x: Number) -> Number:
        if not np.iscomplexobj(x):
            return function(x)
        y = function(x.real)
        return y + _chain(derivative(x.real, y), x)

    return apply


def _binary(function: Callable, derivatives: Callable) -> Callable[[Number, Number], Number]:
    def apply(a: Number, b: Number) -> Number:
        if not (np.iscomplexobj(a) or np.iscomplexobj(b)):
            return function(a, b)
        y = function(np.real(a), np.real(b))
        by_a, by_b = derivatives(np.asarray(np.real(a)), np.asarray(np.real(b)), y)
        return y + _chain(by_a, a) + _chain(by_b, b)

    return apply


def _special(name: str) -> Callable[[Number], Number]:
    def apply(x: Number) -> Number:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return apply


def _exp_tail(x: Number) -> Number:
    series = np.polyval([1 / math.factorial(k) for k in range(15, 1, -1)], x) * x * x
    return np.where(np.abs(x) > 0.5, np.expm1(x) - x, series)


def _sin_tail(x: Number) -> Number:
    series = np.polyval([(-1) ** k / math.factorial(2 * k + 3) for k in range(8, -1, -1)], x * x) * x**3
    return np.where(np.abs(x) > 1, x - np.sin(x), series)


def _value(x: Number) -> Number:
    """Two imaginary steps multiply to a trace in the real part, which must not count as above zero."""
    return np.where(np.abs(x.real) < np.abs(x.imag), 0, x.real) if np.iscomplexobj(x) else x


def _comparison(holds: Callable) -> Callable[[Number, Number], Number]:
    def apply(a: Number, b: Number) -> Number:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds(_value(a), _value(b)))

    return apply


sin = _unary(np.sin, lambda x, y: np.cos(x))
cos = _unary(np.cos, lambda x, y: -np.sin(x))
tan = _unary(np.tan, lambda x, y: 1 + y * y)
asin = _unary(np.arcsin, lambda x, y: 1 / np.sqrt(1 - x * x))
acos = _unary(np.arccos, lambda x, y: -1 / np.sqrt(1 - x * x))
atan = _unary(np.arctan, lambda x, y: 1 / (1 + x * x))
sinh = _unary(np.sinh, lambda x, y: np.cosh(x))
cosh = _unary(np.cosh, lambda x, y: np.sinh(x))
tanh = _unary(np.tanh, lambda x, y: 1 - y * y)
asinh = _unary(np.arcsinh, lambda x, y: 1 / np.sqrt(x * x + 1))
acosh = _unary(np.arccosh, lambda x, y: 1 / np.sqrt(x * x - 1))
atanh = _unary(np.arctanh, lambda x, y: 1 / (1 - x * x))
exp = _unary(np.exp, lambda x, y: y)
expm1 = _unary(np.expm1, lambda x, y: y + 1)
log = _unary(np.log, lambda x, y: 1 / x)
log1p = _unary(np.log1p, lambda x, y: 1 / (1 + x))
sqrt = _unary(np.sqrt, lambda x, y: 0.5 / y)
erf = _unary(_special("erf"), lambda x, y: 2 / math.sqrt(math.pi) * np.exp(-x * x))
erfc = _unary(_special("erfc"), lambda x, y: -2 / math.sqrt(math.pi) * np.exp(-x * x))
gamma = _unary(_special("gamma"), lambda x, y: y * _special("digamma")(x))
lgamma = _unary(_special("gammaln"), lambda x, y: _special("digamma")(x))
floor = _unary(np.floor, lambda x, y: 0)
ceil = _unary(np.ceil, lambda x, y: 0)
sign = _unary(np.sign, lambda x, y: 0)
fabs = _unary(np.abs, lambda x, y: np.sign(x))
exp_tail = _unary(_exp_tail, lambda x, y: y + x)
sin_tail = _unary(_sin_tail, lambda x, y: 2 * np.sin(x / 2) ** 2)

atan2 = _binary(np.arctan2, lambda a, b, y: (b / (a * a + b * b), -a / (a * a + b * b)))
pow = _binary(np.float_power, lambda a, b, y: (b * a ** (b - 1.0), np.where(y == 0, 0, y * np.log(a))))
mod = _binary(np.mod, lambda a, b, y: (1, -np.floor(a / b)))
minimum = _binary(np.minimum, lambda a, b, y: (a < b, a >= b))
maximum = _binary(np.maximum, lambda a, b, y: (a > b, a <= b))

less = _comparison(np.less)
less_equal = _comparison(np.less_equal)
equal = _comparison(np.equal)


def normal_slice(power: float, low: Number, high: Number) -> Number:
    a, b = np.broadcast_arrays(np.atleast_1d(np.real(low)), np.real(high))
    value = normal_slices.moment(int(power), a, b)
    if not (np.iscomplexobj(low) or np.iscomplexobj(high)):
        return value
    by_low, by_high = normal_slices.derivatives(int(power), a, b)
    return value + _chain(by_low, low) + _chain(by_high, high)


def constant(x: float) -> Number:
    return np.float64(x)


def select(condition: Number, if_true: Number, if_false: Number) -> Number:
    value = np.real(condition)
    return np.where(value > 0, if_true, np.where(value == 0, if_false, np.nan))
