"""Each function of the language, at arguments inside its domain. Run `pytest -k every_function`."""

import sympy as sp
from sympy import atan2, log, sqrt

x, y, a, b, u = sp.symbols("x y a b u")
PARAMS = {a: 0.6, b: -1.3}

EVERY_FUNCTION = [
    *(f(x * y) for f in (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.sinc, sp.asin, sp.acos, sp.atan)),
    *(f(-x * y) for f in (sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch, sp.asinh, sp.atanh)),
    *(f(x - 3 * y) for f in (sp.exp, sp.erf, sp.erfc, sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.frac)),
    *(
        sp.acosh(2 + x),
        log(x),
        log(y, 3),
        atan2(-x, y),
        atan2(x - y, -y),
        sp.Mod(-5 * x, y),
        sp.Heaviside(x - y),
    ),
    *(sp.Min(x, y, 1), sp.Max(x, y), x**y, x**-1.5, y ** sp.Rational(1, 3), sqrt(x) ** 3, x / (1 + y) ** 2),
    *(x * sp.gamma(a), x * sp.loggamma(a), y * sp.factorial(a)),
    *(x + sp.KroneckerDelta(u, 3), x * (-1) ** u, abs(sp.exp(x))),
    sp.Piecewise((log(-x), x < 0), (x * y, (x >= y) & (y <= 1)), (x / y, (x > 5) | sp.Ne(u, 2)), (0, True)),
    sp.Piecewise((x, ~((x > 0) & sp.Eq(u, 3))), (y**2, True)),
]
