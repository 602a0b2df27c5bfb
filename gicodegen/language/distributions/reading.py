"""Reduces a distribution to a flat list of weighted parts, or says what is wrong with it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.distributions import families
from gicodegen.language.distributions.families import Censored, Distribution, LogDensity, Mixture
from gicodegen.language.expressions import brief, symbols_in
from gicodegen.language.symbols import Symbols

LOCATED = ("Normal", "StudentT")
"""The families whose first argument shifts them and whose second scales them."""
POSITIVE = ("std", "scale", "df", "size")
CHANCES = ("weight", "probability")
_COUNTS = ("Poisson", "NegativeBinomial", "Binomial")
_FAMILIES = tuple(getattr(families, name) for name in (*LOCATED, *_COUNTS))
SLACK = 1e-6
"""By which weights may miss a sum of 1."""


@dataclass(frozen=True)
class Part:
    family: str
    arguments: dict[str, sp.Expr]
    """By the family's own names for them, and its "weight"."""
    discrete: bool

    @property
    def mean(self) -> sp.Expr:
        """Or its centre, if it has no mean. Nothing is known of a log-density's."""
        given = self.arguments
        if self.family == "Binomial":
            return given["trials"] * given["probability"]
        return given.get("mean", given.get("rate", sp.S.Zero))

    def rules(self) -> Iterator[tuple[str, sp.Expr, Callable[[sp.Expr], sp.Basic], str]]:
        """Each restricted argument's name and value, its test, and that in words."""
        for name, value in self.arguments.items():
            if name in POSITIVE:
                yield name, value, lambda x: sp.Gt(x, 0, evaluate=False), "above 0"
            elif name in CHANCES:
                yield name, value, lambda x: sp.Ge(x * (1 - x), 0, evaluate=False), "from 0 to 1"
            elif name == "trials":
                yield name, value, lambda x: sp.Le(abs(x), sp.floor(x), evaluate=False), "a whole number"
            elif name in ("rate", "mean") and self.discrete:
                yield name, value, lambda x: sp.Ge(x, 0, evaluate=False), "0 or more"


@dataclass(frozen=True)
class Reading:
    parts: tuple[Part, ...]
    limits: dict[str, sp.Expr]
    """The "lower" and "upper" at which it is censored."""
    value: sp.Symbol
    """Stands for the reading."""
    written_values: frozenset[sp.Symbol] = frozenset()
    """The user's own symbols for it."""

    @property
    def expressions(self) -> list[sp.Expr]:
        return [*(e for part in self.parts for e in part.arguments.values()), *self.limits.values()]

    @property
    def symbols(self) -> set[sp.Symbol]:
        return symbols_in(*self.expressions) - {self.value}

    @property
    def mean(self) -> sp.Expr:
        """Before any censoring. What the parts' means share stands once."""
        first, *others = self.parts
        return first.mean + sp.Add(*(part.arguments["weight"] * (part.mean - first.mean) for part in others))

    def arguments_called(self, *names: str) -> list[sp.Expr]:
        return [part.arguments[name] for part in self.parts for name in names if name in part.arguments]

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Reading":
        parts = (replace(p, arguments={k: change(e) for k, e in p.arguments.items()}) for p in self.parts)
        return Reading(tuple(parts), {k: change(e) for k, e in self.limits.items()}, self.value)


def read_distribution(written: Distribution, where: str, symbols: Symbols) -> Reading:
    def expression(given: object, name: str) -> sp.Expr:
        return checks.as_expression(symbols.plain(given), f"the {name} of {where}")

    def limits_of(given: Censored | LogDensity) -> dict[str, sp.Expr]:
        ends = {"lower": (given.lower, -math.inf), "upper": (given.upper, math.inf)}
        return {k: expression(e, k) for k, (e, far) in ends.items() if e not in (None, far, sp.S(far))}

    def parts_of(given: object, weight: sp.Expr) -> Iterator[Part]:
        if isinstance(given, Mixture):
            for share, component in _weighted(given, where):
                yield from parts_of(component, weight * expression(share, "weight"))
        elif isinstance(given, LogDensity):
            density, own = expression(given.expression, "log-density"), given.value
            if not (isinstance(own, sp.Symbol) and own in symbols_in(density)):
                raise ModelError(f"the log-density of {where} must hold the symbol given as its value.")
            own_values.add(own)
            arguments = {"weight": weight, "density": density.xreplace({own: value}), **limits_of(given)}
            yield Part("LogDensity", arguments, bool(given.discrete))
        elif isinstance(given, _FAMILIES):
            arguments = {f.name: expression(getattr(given, f.name), f.name) for f in fields(given)}
            family = next(kind.__name__ for kind in _FAMILIES if isinstance(given, kind))
            yield Part(family, {"weight": weight, **arguments}, family in _COUNTS)
        elif isinstance(given, Censored):
            raise ModelError(f"in {where}, Censored must be outermost: Censored(Mixture(...), lower=...).")
        else:
            raise ModelError(f"{where} holds {given!r} where a distribution belongs, such as Normal(x, 1).")

    value, limits = sp.Dummy("reading", real=True), {}
    own_values: set[sp.Symbol] = set()
    if isinstance(written, Censored):
        limits = limits_of(written)
        written = written.distribution
        if not limits:
            raise ModelError(f"{where} is Censored, which needs lower= or upper=.")
    parts = tuple(parts_of(written, sp.S.One))
    if limits and (others := {part.family for part in parts} - {"Normal"}):
        raise ModelError(
            f"{where} is a Censored {min(others)}, but only a Normal or a Mixture of them can be censored. "
            "For heavy tails, mix a narrow Normal with a wide one."
        )
    if len({part.discrete for part in parts}) > 1:
        raise ModelError(f"{where} mixes counts with continuous readings. Its components must be one kind.")
    return Reading(parts, limits, value, frozenset(own_values))


def _weighted(mixture: Mixture, where: str) -> Iterator[tuple[object, object]]:
    weights, components = (checks.as_list(x, where) for x in (mixture.weights, mixture.components))
    if not weights or len(weights) != len(components) or any(isinstance(w, Distribution) for w in weights):
        raise ModelError(
            f"the Mixture of {where} takes a list of weights and then as many components, such as "
            "Mixture([0.9, 0.1], [Normal(x, 1), Normal(x, 10)])."
        )
    return zip(weights, components, strict=True)


def check_reading(
    reading: Reading, where: str, roles: Mapping[sp.Symbol, str], defaults: Mapping[sp.Symbol, float]
) -> None:
    """What the params' defaults settle. What changes by row or with the state is left to the run."""
    if declared := reading.written_values & roles.keys():
        raise ModelError(
            f"{min(map(str, declared))} stands for the reading in {where}, so do not declare it."
        )
    known = set(roles.values()) - {"states", "noises"}
    checks.check_symbols(reading.symbols, where, roles, set(roles.values()))
    fixed = [*reading.arguments_called("trials", "lower", "upper"), *reading.limits.values()]
    checks.check_symbols(fixed, f"a limit or the trials of {where}", roles, known, "Pass it as an input.")

    def at_defaults(expression: sp.Expr, name: str) -> float:
        return checks.value_at_defaults(expression, f"the {name} of {where}", defaults)

    for part in reading.parts:
        for name, expression, test, wanted in part.rules():
            if not math.isnan(x := at_defaults(expression, name)) and not test(sp.Rational(x)).doit():
                raise ModelError(f"the {name} of {where}, {brief(expression)}, must be {wanted}, not {x:g}.")
    if abs((total := at_defaults(sp.Add(*reading.arguments_called("weight")), "weights")) - 1) > SLACK:
        raise ModelError(f"the weights of {where} must sum to 1, not {total:g}.")
    for limits in (reading.limits, *(part.arguments for part in reading.parts)):
        if {"lower", "upper"} <= limits.keys() and at_defaults(
            limits["lower"] - limits["upper"], "span"
        ) >= 0:
            raise ModelError(f"the lower limit of {where} must be below its upper.")


def nominal_variance(reading: Reading, defaults: Mapping[sp.Symbol, float]) -> sp.Expr:
    """What stands in R for it. No estimate depends on this: it only gives a rough size."""
    scale = next(iter(reading.arguments_called("std", "scale")), sp.S.One)
    return scale**2 if symbols_in(scale) <= defaults.keys() else sp.S.One
