"""The formulas of each family, for one part of a reading whose value is y."""

import sympy as sp

from gicodegen.compiler.readings.logarithms import (
    NO_CHANCE,
    either,
    log_gamma,
    log_normal_cdf,
    log_odds,
    log_of,
    normal_cdf,
    softplus,
    times_log,
    with_careful_logs,
)
from gicodegen.language.distributions.reading import Part

_THIRD = sp.Rational(1, 3)
_LOG_ROOT_TAU = sp.log(2 * sp.pi) / 2


def log_density(part: Part, y: sp.Symbol, limits: dict[str, sp.Expr]) -> sp.Expr:
    """At a limit, the logarithm of the chance of lying beyond it."""
    given = part.arguments
    match part.family:
        case "Normal":
            log_std = log_of(given["std"])
            z = (y - given["mean"]) / given["std"]
            density = -(z**2) / 2 - log_std - _LOG_ROOT_TAU
            for end, limit in limits.items():
                beyond = log_normal_cdf(z if end == "lower" else -z)
                density = either(_reaches(y, end, limit), beyond, density)
            return density
        case "StudentT":
            df, z = given["df"], (y - given["mean"]) / given["scale"]
            constant = log_gamma((df + 1) / 2) - log_gamma(df / 2) - sp.log(sp.pi * df) / 2
            return constant - log_of(given["scale"]) - (df + 1) / 2 * sp.log(1 + z**2 / df)
        case "Poisson":
            return times_log(y, log_of(given["rate"])) - given["rate"] - log_gamma(y + 1)
        case "NegativeBinomial":
            size, odds = given["size"], log_of(given["mean"]) - log_of(given["size"])
            ways = log_gamma(y + size) - log_gamma(size) - log_gamma(y + 1)
            return ways - times_log(y, softplus(-odds)) - size * softplus(odds)
        case "Binomial":
            n, (success, failure) = given["trials"], _log_chances(given["probability"])
            ways = log_gamma(n + 1) - log_gamma(y + 1) - log_gamma(n - y + 1)
            return ways + times_log(y, success) + times_log(n - y, failure)
    return with_careful_logs(given["density"])


def _reaches(y: sp.Symbol, end: str, limit: sp.Expr) -> sp.Basic:
    return y <= limit if end == "lower" else y >= limit


def _log_chances(probability: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if (odds := log_odds(probability)) is not None:
        return -softplus(-odds), -softplus(odds)
    return log_of(probability), log_of(1 - probability)


def support(part: Part, y: sp.Symbol, limits: dict[str, sp.Expr]) -> list[sp.Basic]:
    """What y must satisfy."""
    ends = {**limits, **part.arguments}
    if part.discrete and part.family != "LogDensity":
        ends |= {"lower": sp.S.Zero} | ({"upper": ends["trials"]} if "trials" in ends else {})
    return [
        *([sp.Le(y, sp.floor(y), evaluate=False)] if part.discrete else []),
        *([y >= ends["lower"]] if "lower" in ends else []),
        *([y <= ends["upper"]] if "upper" in ends else []),
    ]


def is_atom(part: Part, y: sp.Symbol, limits: dict[str, sp.Expr]) -> sp.Expr:
    """1 if the value y has a chance of its own, and not a density."""
    atom = sp.Integer(part.discrete)
    for end, limit in limits.items():
        atom = either(_reaches(y, end, limit), 1, atom)
    return atom


def tails(part: Part, y: sp.Symbol, limits: dict[str, sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    """The chances of a reading below y and of one above it.

    They serve the residuals alone, so but for the normal's they are the classical approximations.
    """
    given = part.arguments
    if part.discrete:
        lowest, highest = y <= 0, y >= given["trials"] if "trials" in given else sp.false
        below, above = _up_to(part, y - 1, sign=1), _up_to(part, y, sign=-1)
        return either(lowest, 0, below), either(highest, 0, above)
    if part.family == "Normal":
        z = (y - given["mean"]) / given["std"]
    else:
        z = _student_score((y - given["mean"]) / given["scale"], given["df"])
    # One tail is worked out, and the other is the rest.
    less = normal_cdf(-sp.Abs(z, evaluate=False))
    negative = sp.Lt(z, 0, evaluate=False)
    found = {"lower": either(negative, less, 1 - less), "upper": either(negative, 1 - less, less)}
    found |= {end: either(_reaches(y, end, limit), 0, found[end]) for end, limit in limits.items()}
    return found["lower"], found["upper"]


def _student_score(t: sp.Expr, df: sp.Expr) -> sp.Expr:
    """The normal deviate with the same tail, after Wallace (1959)."""
    u = sp.sqrt(df * sp.log(1 + t**2 / df))
    s = sp.Rational(184, 1000) * (8 * df + 3) / (sp.sqrt(df) * u)
    return sp.sign(t, evaluate=False) * u * (1 - 2 * sp.sqrt(1 - sp.exp(-(s**2))) / (8 * df + 3))


def _up_to(part: Part, k: sp.Expr, sign: int) -> sp.Expr:
    """The chance of a count of at most k, or with a negative `sign` of more."""
    given = part.arguments
    if part.family == "Poisson":  # Wilson and Hilferty's cube root
        z = 3 * sp.sqrt(k + 1) * (1 - 1 / (9 * (k + 1)) - _cube_root(given["rate"] / (k + 1)))
        return sp.Integer(sign > 0) if given["rate"].is_zero else normal_cdf(sign * z)
    if part.family == "Binomial":
        success, failure = map(sp.exp, _log_chances(given["probability"]))
        inside = normal_cdf(sign * _beta_score(given["trials"] - k, k + 1, failure, success))
        return either(k >= given["trials"], int(sign > 0), inside)
    # The approximation needs a size of 1 or more, so it is taken one up. The difference is known exactly.
    mean, size = given["mean"], given["size"]
    step = sp.exp(log_density(part, k, {}), evaluate=False) * (k + size) / size * mean / (mean + size)
    return normal_cdf(sign * _beta_score(size + 1, k + 1, size, mean)) + sign * step


def _beta_score(a: sp.Expr, b: sp.Expr, x: sp.Expr, rest: sp.Expr) -> sp.Expr:
    """The normal deviate of the incomplete beta function at x / (x + rest), after Camp and Paulson."""
    first, second = _cube_root(b * x), _cube_root(a * rest)
    return (
        3 * (first * (1 - 1 / (9 * b)) - second * (1 - 1 / (9 * a))) / sp.sqrt(first**2 / b + second**2 / a)
    )


def _cube_root(x: sp.Expr) -> sp.Expr:
    return sp.exp(log_of(x) * _THIRD, evaluate=False)


def gaussian_terms(part: Part) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Of a Normal or a StudentT: the log of its weight and normalising factor, its variance, and its df.

    Student's t is a normal whose precision has a gamma distribution, and the factor is that one's too.
    """
    given, log_weight = part.arguments, log_of(part.arguments["weight"]) - _LOG_ROOT_TAU
    if part.family == "Normal":
        return log_weight, given["std"] ** 2, sp.S.Zero
    shape = given["df"] / 2
    return log_weight + shape * (sp.log(shape) - 1) - log_gamma(shape), given["scale"] ** 2, given["df"]


def within(conditions: list[sp.Basic], value: sp.Expr | int, otherwise: sp.Expr | int = NO_CHANCE) -> sp.Expr:
    """The value where all the conditions hold."""
    for condition in conditions:
        value = either(condition, value, otherwise)
    return sp.S(value)
