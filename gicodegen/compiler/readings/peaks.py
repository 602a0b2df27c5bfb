"""Where along a latent a likelihood may peak or break off, which quadrature must not step over."""

from collections.abc import Iterator

import sympy as sp

from gicodegen.compiler.readings.logarithms import log_odds, log_of
from gicodegen.language.distributions.reading import LOCATED, Part, Reading
from gicodegen.language.expressions import Kind, Structure, subexpressions

MOST_PEAKS = 12


def find_peaks(reading: Reading, u: sp.Symbol) -> list[sp.Expr]:
    """Values of u. One that turns out not to be finite is passed over at run time."""
    structure, y = Structure([u]), reading.value
    found = (
        root
        for part in reading.parts
        for expression, target in _equations(part, y, structure)
        if structure.kind(expression) and not structure.kind(target)
        for root in _solve(expression, target, structure)
        if not root.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I)
    )
    return list(dict.fromkeys(found))[:MOST_PEAKS]


def _equations(part: Part, y: sp.Symbol, structure: Structure) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    given, zero = part.arguments, sp.S.Zero
    if part.family in LOCATED:
        scale = given.get("std", given.get("scale"))
        yield from ((part.mean, y), (scale, sp.Abs(y - part.mean, evaluate=False)), (scale, zero))
    elif part.family == "Binomial":
        p, n = given["probability"], given["trials"]
        if (odds := log_odds(p)) is not None:
            yield odds, sp.log((2 * y + 1) / (2 * (n - y) + 1))
        else:
            yield from ((p, (2 * y + 1) / (2 * n + 2)), (p, zero), (p, sp.S.One))
    elif part.family != "LogDensity":
        yield from ((part.mean, y + sp.S.Half), (part.mean, zero))
    else:
        for inner in subexpressions(given["density"]):
            if isinstance(inner, sp.Rel):
                yield inner.lhs - inner.rhs, zero
            elif isinstance(inner, sp.Abs | sp.log | sp.Pow):
                yield inner.args[0], zero


def _solve(expression: sp.Expr, target: sp.Expr, structure: Structure) -> Iterator[sp.Expr]:
    """By undoing one function after another. Nothing, if the latent stands in two places."""
    if structure.kind(expression) is Kind.AFFINE:
        slopes, offset = structure.affine_parts(expression)
        if slopes:
            yield (target - offset) / slopes[0]
        return
    inner = [argument for argument in expression.args if structure.kind(argument)]
    if len(inner) != 1:
        return
    others = [argument for argument in expression.args if not structure.kind(argument)]
    targets = []
    if expression.is_Add:
        targets = [target - sp.Add(*others)]
    elif expression.is_Mul:
        targets = [target / sp.Mul(*others)]
    elif isinstance(expression, sp.exp):
        targets = [sp.log(target)]
    elif isinstance(expression, sp.log):
        targets = [sp.exp(target)]
    elif isinstance(expression, sp.Abs):
        targets = [target, -target]
    elif expression.is_Pow and structure.kind(expression.exp):
        targets = [sp.log(target) / sp.log(expression.base)]
    elif expression.is_Pow and expression.exp.is_odd:
        targets = [sp.sign(target) * sp.Abs(target) ** (1 / expression.exp)]
    elif expression.is_Pow:
        root = target ** (1 / expression.exp)
        targets = [root, -root] if expression.exp.is_even else [root]
    for each in targets:
        yield from _solve(inner[0], each, structure)


def is_concave(reading: Reading, u: sp.Symbol) -> bool:
    """Whether the log-likelihood is known to be concave in u, so that it has no second peak to find."""
    (part, *others), kind = reading.parts, Structure([u]).kind
    given = part.arguments

    def is_log_affine(x: sp.Expr) -> bool:
        return kind(log_of(x)) <= Kind.AFFINE

    match "Mixture" if others else part.family:
        case "Normal" if kind(part.mean):
            return kind(part.mean) is Kind.AFFINE and not kind(given["std"])
        case "Normal":
            return is_log_affine(given["std"]) and not reading.limits
        case "Poisson":
            return is_log_affine(part.mean) or kind(part.mean) is Kind.AFFINE
        case "NegativeBinomial":
            return is_log_affine(part.mean) and not kind(given["size"])
        case "Binomial":
            odds = log_odds(given["probability"])
            return kind(given["probability"] if odds is None else odds) <= Kind.AFFINE
    return False
