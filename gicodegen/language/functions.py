"""The functions that a model may use. To add one, add a line to FUNCTIONS.

That is all for one with a `formula`. One with a `call` must also exist under that name in runtime/elementary,
and with the prefix gi_ in runtime/backends/native/c/numbers: in arithmetic.h, or else in each kind of number.
Give it each quality below that is true of it, whether or not it has a formula.
"""

import math
from typing import NamedTuple

import sympy as sp

X, Y, VALUE = sp.Dummy("x"), sp.Dummy("y"), sp.Dummy("value")
"""In the table: a function's first and second arguments, and its value."""


class Function(NamedTuple):
    call: str = ""
    """Its name in generated code."""
    slopes: tuple[sp.Expr | int, ...] = ()
    """The call's derivative by each argument."""
    formula: sp.Expr | None = None
    """In place of a call: the same in terms of other functions."""
    partial: bool = False
    """It is not defined everywhere, so an error may have to name it. See compiler/algebra/hazards.py."""
    kinked: bool = False
    """It is made of pieces, and has no power series where they meet. See laurent.py."""
    jumps: bool = False
    """Its value can leap, so an angle that holds it may be wrapping by hand. See angles.py."""
    of_states: bool = True
    """False if its argument may hold neither a state nor a noise."""


_BELL = 2 / math.sqrt(math.pi) * sp.exp(-(X**2))
_NUDGE = sp.Rational(1, 2**17)
# Only ever by the time, to find where a drift switches, for which ten digits are enough.
_GAMMA_SLOPE = (sp.gamma(X + _NUDGE) - sp.gamma(X - _NUDGE)) / (2 * _NUDGE)

FUNCTIONS: dict[type[sp.Function], Function] = {
    sp.exp: Function("exp", (VALUE,)),
    sp.log: Function("log", (1 / X,), partial=True),
    sp.sin: Function("sin", (sp.cos(X),)),
    sp.cos: Function("cos", (-sp.sin(X),)),
    sp.tan: Function("tan", (1 + VALUE**2,)),
    sp.cot: Function(formula=1 / sp.tan(X), partial=True),
    sp.sec: Function(formula=1 / sp.cos(X)),
    sp.csc: Function(formula=1 / sp.sin(X), partial=True),
    sp.sinc: Function(formula=sp.Piecewise((1, sp.Eq(X, 0)), (sp.sin(X) / X, True))),
    sp.asin: Function("asin", (1 / sp.sqrt((1 - X) * (1 + X)),), partial=True),
    sp.acos: Function("acos", (-1 / sp.sqrt((1 - X) * (1 + X)),), partial=True),
    sp.atan: Function("atan", (1 / (1 + X**2),)),
    sp.atan2: Function("atan2", (Y / (X**2 + Y**2), -X / (X**2 + Y**2)), jumps=True),
    sp.sinh: Function("sinh", (sp.cosh(X),)),
    sp.cosh: Function("cosh", (sp.sinh(X),)),
    sp.tanh: Function("tanh", (1 - VALUE**2,)),
    sp.coth: Function(formula=1 / sp.tanh(X), partial=True),
    sp.sech: Function(formula=1 / sp.cosh(X)),
    sp.csch: Function(formula=1 / sp.sinh(X), partial=True),
    sp.asinh: Function("asinh", (1 / sp.sqrt(X**2 + 1),)),
    sp.acosh: Function("acosh", (1 / sp.sqrt((X - 1) * (X + 1)),), partial=True),
    sp.atanh: Function("atanh", (1 / ((1 - X) * (1 + X)),), partial=True),
    sp.erf: Function("erf", (_BELL,)),
    sp.erfc: Function("erfc", (-_BELL,)),
    sp.gamma: Function("gamma", (_GAMMA_SLOPE,), partial=True, of_states=False),
    sp.loggamma: Function("lgamma", (_GAMMA_SLOPE / sp.gamma(X),), partial=True, of_states=False),
    sp.factorial: Function(formula=sp.gamma(X + 1), of_states=False),
    sp.Abs: Function("fabs", (sp.sign(X),), kinked=True),
    sp.sign: Function("sign", (0,), kinked=True, jumps=True),
    sp.floor: Function("floor", (0,), kinked=True, jumps=True),
    sp.ceiling: Function("ceil", (0,), kinked=True, jumps=True),
    sp.frac: Function(formula=sp.Mod(X, 1), kinked=True, jumps=True),
    sp.Mod: Function("mod", (1, -sp.floor(X / Y)), partial=True, kinked=True, jumps=True),
    sp.Heaviside: Function(
        formula=sp.Piecewise((Y, sp.Eq(X, 0)), (1, X > 0), (0, True)), kinked=True, jumps=True
    ),
    sp.KroneckerDelta: Function("equal", (0, 0)),
    # These take any number of arguments, and the compiler knows them by name.
    sp.Min: Function("minimum", kinked=True),
    sp.Max: Function("maximum", kinked=True),
    sp.Piecewise: Function(kinked=True, jumps=True),
}

CALLED = {entry.call: function for function, entry in FUNCTIONS.items() if entry.call}
"""From a name in generated code to sympy's function."""


def having(quality: str) -> tuple[type[sp.Function], ...]:
    """The functions for which that field of the table is set."""
    return tuple(function for function, entry in FUNCTIONS.items() if getattr(entry, quality))
