"""Logarithms in forms that neither overflow nor underflow far out in a tail."""

import sympy as sp

from gicodegen.language.expressions import piecewise, subexpressions

NO_CHANCE = sp.Integer(-(10**30))
"""The logarithm of zero, as far as a float holds it. The drivers know it by this size."""


def either(condition: sp.Basic, if_true: sp.Expr | int, if_false: sp.Expr | int) -> sp.Expr:
    if condition in (sp.true, sp.false):
        return sp.S(if_true if condition else if_false)
    return piecewise([(sp.S(if_true), condition), (sp.S(if_false), sp.true)])


def log_of(x: sp.Expr) -> sp.Expr:
    """With the logarithm of each factor that is sure to be positive taken by hand."""
    if x.is_zero:
        return NO_CHANCE
    known, rest = [], []
    for factor in sp.Mul.make_args(x):
        base, exponent = (factor, sp.S.One) if isinstance(factor, sp.exp) else factor.as_base_exp()
        if isinstance(base, sp.exp):
            known.append(exponent * base.args[0])
        elif isinstance(base, sp.gamma | sp.factorial):
            known.append(exponent * log_gamma(base.args[0] + int(isinstance(base, sp.factorial))))
        elif base.is_positive and factor != base:
            known.append(exponent * log_of(base))
        elif not exponent.is_number:
            known.append(times_log(exponent, log_of(base)))
        else:
            rest.append(factor)
    return sp.Add(*known, sp.log(sp.Mul(*rest)))


def with_careful_logs(expression: sp.Expr) -> sp.Expr:
    logs = [part for part in subexpressions(expression) if isinstance(part, sp.log)]
    return expression.xreplace({part: log_of(part.args[0]) for part in logs})


def log_gamma(x: sp.Expr) -> sp.Expr:
    """sympy would write that of a million out as a factorial."""
    return sp.loggamma(sp.Float(x, 30) if x.is_Number else x)


def times_log(count: sp.Expr, logarithm: sp.Expr) -> sp.Expr:
    """Zero times the logarithm of zero is zero."""
    return either(sp.Eq(count, 0, evaluate=False), 0, count * logarithm)


def softplus(x: sp.Expr) -> sp.Expr:
    """log(1 + exp(x))"""
    return either(x > 36, x, sp.log(1 + sp.exp(x)))


def log_odds(probability: sp.Expr) -> sp.Expr | None:
    """The argument of a logistic function, however that is written."""
    p = probability.rewrite(sp.tanh, sp.exp)
    powers = {part: sp.Dummy(positive=True) for part in subexpressions(p) if isinstance(part, sp.exp)}
    if not 0 < len(powers) <= 2 or p.count_ops() > 200:
        return None
    exponents = {symbol: power.args[0] for power, symbol in powers.items()}
    if len(powers) == 2 and sp.Add(*exponents.values()) == 0:
        (first, symbol), (second, _) = powers.items()
        powers = {first: symbol, second: 1 / symbol}
    in_powers = sp.nsimplify(p.xreplace(powers), rational=True)
    factor, odds = sp.cancel(in_powers / (1 - in_powers)).as_coeff_Mul()
    orders = odds.as_powers_dict()
    if factor <= 0 or not orders.keys() <= exponents.keys():
        return None
    return sp.log(factor) + sp.Add(*(order * exponents[symbol] for symbol, order in orders.items()))


def normal_cdf(z: sp.Expr) -> sp.Expr:
    return sp.erfc(-z / sp.sqrt(2), evaluate=False) / 2


def log_normal_cdf(z: sp.Expr) -> sp.Expr:
    """Far out, by Laplace's continued fraction for Mills' ratio."""
    fraction = -z
    for k in range(8, 0, -1):
        fraction = -z + k / fraction
    return either(z < -10, -(z**2) / 2 - sp.log(fraction) - sp.log(2 * sp.pi) / 2, sp.log(normal_cdf(z)))


def log_sum(logarithms: list[sp.Expr]) -> sp.Expr:
    if len(logarithms) == 1:
        return logarithms[0]
    top = NO_CHANCE
    for each in logarithms:
        top = either(sp.Gt(each, top, evaluate=False), each, top)
    return top + sp.log(sp.Add(*(sp.exp(each - top, evaluate=False) for each in logarithms)), evaluate=False)
