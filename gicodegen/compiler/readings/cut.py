"""Cuts a distribution at the few expressions, its latents, through which it depends on the state.

The drivers take the latents to be jointly Gaussian with the state, which is true of affine ones. So a cut
goes as deep as it can without adding a latent: exp(a + b) is cut at a + b, and exp(a b) at a b.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language.distributions.reading import LOCATED, Reading
from gicodegen.language.expressions import Kind, Structure, brief, piecewise, symbols_in

MOST_BY_QUADRATURE = 2


class Cut(NamedTuple):
    latents: dict[sp.Symbol, sp.Expr]
    reading: Reading
    """In terms of the latents' symbols."""
    located: bool
    """The last latent only shifts parts that are normal or Student's."""


def cut(reading: Reading, variables: Sequence[sp.Symbol], name: str, is_angle: bool) -> Cut:
    structure = Structure(variables)
    cutter = _Cutter(structure, reading.value)
    means = [part.mean for part in reading.parts if part.family in LOCATED and structure.kind(part.mean)]
    if is_angle and means:
        # Whole, so that a turn of the reading is a turn of the latent.
        cutter.keep(means[0], whole=True)
    for mean in means:
        # As for a plain reading. A range, say, is far more nearly Gaussian than its square.
        if any(structure.kind(latent) > Kind.AFFINE for latent in cutter.latents_of(mean)):
            cutter.keep(mean)
    found = _located(cutter.used, reading.mapped(cutter.rewrite))

    own = [variable for variable in variables if variable in reading.symbols]
    if len(own) < len(found.latents):
        symbols = {variable: _latent(i) for i, variable in enumerate(own)}
        found = _located({u: x for x, u in symbols.items()}, reading.mapped(lambda e: e.xreplace(symbols)))
    if len(found.latents) - found.located > MOST_BY_QUADRATURE:
        raise ModelError(
            f"h[{name!r}] depends on the state through {', '.join(map(brief, found.latents.values()))}. "
            f"The limit is {MOST_BY_QUADRATURE} such expressions, besides the mean of a Normal or StudentT. "
            "Make some of them params."
        )
    if is_angle and means and not (found.located and [*found.latents.values()][-1] == means[0]):
        raise ModelError(
            f"h[{name!r}] is an angle, so it cannot be censored, and the states in its mean cannot set its "
            "spread too. Write a periodic LogDensity."
        )
    return found if found.latents else _located({_latent(0): sp.S.Zero}, reading)


def _latent(index: int) -> sp.Symbol:
    return sp.Dummy(f"u{index}", real=True)


def _located(latents: dict[sp.Symbol, sp.Expr], reading: Reading) -> Cut:
    """With a latent that only shifts the parts, if there is one, in the last place."""
    if all(part.family in LOCATED for part in reading.parts) and not reading.limits:
        elsewhere = symbols_in(*reading.arguments_called("weight", "std", "scale", "df"))
        for u in latents:
            if u not in elsewhere and all(Structure([u]).kind(p.mean) <= Kind.AFFINE for p in reading.parts):
                return Cut({v: g for v, g in latents.items() if v != u} | {u: latents[u]}, reading, True)
    return Cut(latents, reading, False)


class _Cutter:
    def __init__(self, structure: Structure, value: sp.Symbol) -> None:
        self._structure, self._of_value = structure, Structure([value])
        self._kept: set[sp.Expr] = set()
        self._whole: tuple[sp.Expr, sp.Expr] | None = None
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self.used: dict[sp.Symbol, sp.Expr] = {}
        self.latents_of, self.rewrite = cache(self._latents_of), cache(self._rewrite)

    def keep(self, expression: sp.Expr, whole: bool = False) -> None:
        """Cut here and no deeper. If `whole`, its offset and factor are part of the latent."""
        self._kept.add(core := self._core(expression)[0])
        if whole:
            self._whole = core, expression
        self.latents_of.cache_clear()

    def _core(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """As core × factor + offset, with the same core for all multiples of one expression."""
        kind = self._structure.kind
        terms = [term for term in sp.Add.make_args(expression) if kind(term)]
        offset = sp.Add(*(term for term in sp.Add.make_args(expression) if not kind(term)))
        if len(terms) > 1:
            numbers = {rest: number for number, rest in (term.as_coeff_Mul() for term in terms)}
            factor = numbers[min(numbers, key=sp.default_sort_key)]
            return sp.Add(*(sp.Rational(n / factor) * rest for rest, n in numbers.items())), factor, offset
        factor, factors = self._structure.split_product(terms[0])
        if len(factors) == 1 and factors[0].is_Add:
            core, inner_factor, inner_offset = self._core(factors[0])
            return core, factor * inner_factor, offset + factor * inner_offset
        return sp.Mul(*factors), factor, offset

    def _is_cut_at(self, expression: sp.Basic) -> bool:
        if not isinstance(expression, sp.Expr) or self._of_value.kind(expression):
            return False
        if self._structure.kind(expression) is Kind.AFFINE or self._core(expression)[0] in self._kept:
            return True
        return len(self._union(self._children(expression))) > 1

    def _children(self, expression: sp.Basic) -> Sequence[sp.Basic]:
        """What stands beside the reading's value in a sum or a product stays together."""
        if (expression.is_Add or expression.is_Mul) and self._of_value.kind(expression):
            beside = expression.func(*(a for a in expression.args if not self._of_value.kind(a)))
            return [beside, *(a for a in expression.args if self._of_value.kind(a))]
        return expression.args

    def _union(self, expressions: Iterable[sp.Basic]) -> frozenset[sp.Expr]:
        return frozenset().union(*map(self.latents_of, expressions))

    def _latents_of(self, expression: sp.Basic) -> frozenset[sp.Expr]:
        if not self._structure.kind(expression):
            return frozenset()
        if self._is_cut_at(expression := self._with_one_exponential(expression)):
            return frozenset([self._core(expression)[0]])
        return self._union(self._children(expression))

    def _rewrite(self, expression: sp.Basic) -> sp.Basic:
        if not self._structure.kind(expression):
            return expression
        if self._is_cut_at(expression := self._with_one_exponential(expression)):
            core, factor, offset = self._core(expression)
            return self._in_latents(core) * factor + offset
        if isinstance(expression, sp.Piecewise):
            return piecewise((self.rewrite(value), self.rewrite(where)) for value, where in expression.args)
        return expression.func(*map(self.rewrite, self._children(expression)))

    def _in_latents(self, core: sp.Expr) -> sp.Expr:
        u = self._symbols.setdefault(core, _latent(len(self._symbols)))
        self.used[u] = self._whole[1] if self._whole and core == self._whole[0] else core
        if self.used[u] is core:
            return u
        _, factor, offset = self._core(self.used[u])
        return (u - offset) / factor

    def _with_one_exponential(self, expression: sp.Basic) -> sp.Basic:
        """exp(a) exp(b) is exp(a + b), whose exponent is Gaussian."""
        factors = [
            a for a in sp.Mul.make_args(expression) if isinstance(a, sp.exp) and self._structure.kind(a)
        ]
        if len(factors) < 2:
            return expression
        others = (a for a in expression.args if a not in factors)
        return sp.Mul(*others, sp.exp(sp.Add(*(factor.args[0] for factor in factors))))
