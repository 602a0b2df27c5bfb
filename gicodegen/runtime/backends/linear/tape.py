"""Reverse-mode differentiation of a package's NumPy functions, which are straight lines of arithmetic."""

from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import TypeAlias

import numpy as np

from gicodegen.runtime import elementary
from gicodegen.runtime.backends.vectorised.backend import TINY_STEP
from gicodegen.runtime.elementary import Number

Tape: TypeAlias = "list[Traced]"


class Traced:
    """A value that depends on a free param: a number, or an array of (series or 1, rows or 1)."""

    __slots__ = ("parents", "slope", "tape", "value")
    __array_ufunc__ = None

    def __init__(self, tape: Tape, value: Number, *parents: tuple[Number, Number]) -> None:
        """Each parent comes with the derivative by it."""
        self.tape, self.value, self.parents = tape, value, parents
        self.slope: Number = None
        tape.append(self)

    def add_slope(self, slope: Number) -> None:
        """It keeps an axis of series, if it has one."""
        if isinstance(slope, np.ndarray) and slope.shape[1] > 1 and not varies(self.value):
            slope = slope.sum(axis=1, keepdims=True)
        self.slope = slope if self.slope is None else self.slope + slope

    def __add__(self, other: Number) -> "Traced":
        return Traced(self.tape, self.value + value_of(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Number) -> "Traced":
        return Traced(self.tape, self.value - value_of(other), (self, 1.0), (other, -1.0))

    def __rsub__(self, other: Number) -> "Traced":
        return Traced(self.tape, other - self.value, (self, -1.0))

    def __neg__(self) -> "Traced":
        return Traced(self.tape, -self.value, (self, -1.0))

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, float) and other == 0:
            return other  # As every state is, in finding the offsets.
        return Traced(self.tape, self.value * value_of(other), (self, value_of(other)), (other, self.value))

    def __truediv__(self, other: Number) -> "Traced":
        quotient = self.value / (divisor := value_of(other))
        return Traced(self.tape, quotient, (self, 1 / divisor), (other, -quotient / divisor))

    def __rtruediv__(self, other: Number) -> "Traced":
        return Traced(self.tape, quotient := other / self.value, (self, -quotient / self.value))

    __radd__, __rmul__ = __add__, __mul__


def value_of(x: Number) -> Number:
    return x.value if isinstance(x, Traced) else x


def varies(value: Number) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] > 1


def run_backward(tape: Tape) -> None:
    """Hand each slope on to the parents. This empties the tape."""
    while tape:
        if (slope := (node := tape.pop()).slope) is None:
            continue
        for parent, derivative in node.parents:
            if not isinstance(parent, Traced):
                continue
            if isinstance(derivative, float) and derivative == 1:
                parent.add_slope(slope)
            elif isinstance(slope, np.ndarray):
                # An empty input, or a branch that is not taken, may be NaN where it does not count.
                parent.add_slope(np.where(slope == 0, 0, slope * derivative))
            elif slope != 0:
                parent.add_slope(slope * derivative)


@lru_cache(maxsize=16)
def traceable(source: str) -> ModuleType:
    """A package's NumPy module, whose elementary functions take traced values too."""
    module = ModuleType("traceable")
    exec(source, names := vars(module))
    for name in [
        name for name, value in vars(elementary).items() if callable(value) and names.get(name) is value
    ]:
        names[name] = _traced(names[name])
    return module


def _traced(function: Callable[..., Number]) -> Callable[..., Number]:
    def apply(*arguments: Number) -> Number:
        values, parents = [value_of(argument) for argument in arguments], []
        for i, argument in enumerate(arguments):
            if isinstance(argument, Traced):
                nudged = function(*values[:i], values[i] + 1j * TINY_STEP, *values[i + 1 :])
                parents.append((argument, np.imag(nudged) / TINY_STEP))
        value = np.asarray(function(*values))[()]
        return Traced(parents[0][0].tape, value, *parents) if parents else value

    return apply
