"""Symbols that switch among a few values, each by a Markov chain of its own."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple, Protocol, Self, TypeVar

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.expressions import whole_number
from gicodegen.language.symbols import Symbols
from gicodegen.package.manifest import MOST_MODES

_SLACK = 1e-9


class Arithmetic(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...


Number = TypeVar("Number", bound=Arithmetic)
"""A float, or a node of the compiler's graph."""


class Chain(NamedTuple):
    transition: tuple[tuple[sp.Expr, ...], ...]
    """[i][j] is the chance of going from i to j."""
    first: tuple[sp.Expr, ...] | None
    """The chances at row 0, unless they are the stationary ones."""

    @property
    def chances(self) -> list[sp.Expr]:
        return [chance for row in (*self.transition, self.first or ()) for chance in row]


def read_chains(modes: object, first_mode: object, symbols: Symbols) -> dict[sp.Symbol, Chain]:
    if modes is not None and not isinstance(modes, Mapping):
        raise ModelError("modes must be a dict such as {s: [[0.9, 0.1], [0.2, 0.8]]}.")
    matrices = {symbols.declare(key, "modes"): matrix for key, matrix in (modes or {}).items()}
    if isinstance(first_mode, Mapping):
        firsts = {symbols.plain(key): first for key, first in first_mode.items()}
    elif first_mode is None or len(matrices) == 1:
        firsts = dict.fromkeys(matrices, first_mode)
    else:
        raise ModelError("first_mode needs modes=. With several symbols there, it is a dict by symbol.")
    if unknown := firsts.keys() - matrices.keys():
        raise ModelError(f"first_mode holds {min(map(str, unknown))}, which is not a key of modes.")

    chains = {}
    for symbol, matrix in matrices.items():
        if symbol.is_zero is not None or symbol.is_integer is False:
            raise ModelError(f"the mode {symbol.name!r} counts 0, 1, ... Create it without assumptions.")
        transition = _square(symbols.plain(matrix), f"modes[{symbol.name!r}]")
        chains[symbol] = Chain(transition, _first(symbols.plain(firsts.get(symbol)), len(transition)))
    if (count := math.prod(len(chain.transition) for chain in chains.values())) > MOST_MODES:
        raise ModelError(f"the model has {count:,} modes in all, and the limit is {MOST_MODES}.")
    return chains


def _square(matrix: object, where: str) -> tuple[tuple[sp.Expr, ...], ...]:
    rows = checks.as_rows(matrix, where)
    if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        raise ModelError(
            f"{where} must be a square matrix of chances, with a row for each of 2 or more modes."
        )
    return tuple(checks.as_vector(row, f"{where}[{i}]", len(rows)) for i, row in enumerate(rows))


def _first(given: object, size: int) -> tuple[sp.Expr, ...] | None:
    if given is None:
        return None
    entries = [checks.as_expression(entry, "first_mode") for entry in checks.as_list(given, "first_mode")]
    if len(entries) == size:
        return tuple(entries)
    if len(entries) != 1 or whole_number(entries[0]) not in range(size):
        raise ModelError(f"first_mode must be a mode from 0 to {size - 1}, or {size} chances, not {given}.")
    return tuple(sp.Integer(mode == whole_number(entries[0])) for mode in range(size))


def check_chances(symbol: sp.Symbol, chain: Chain, defaults: Mapping[sp.Symbol, float]) -> None:
    def checked(row: Sequence[sp.Expr], where: str) -> list[float]:
        chances = [checks.value_at_defaults(entry, where, defaults) for entry in row]
        if min(chances) < -_SLACK or abs(sum(chances) - 1) > _SLACK:
            raise ModelError(
                f"{where} is [{', '.join(f'{chance:.10g}' for chance in chances)}], but must be chances from "
                "0 to 1 that sum to 1. Entry [i][j] of modes is the chance of going from i to j."
            )
        return chances

    matrix = [checked(row, f"row {i} of modes[{symbol.name!r}]") for i, row in enumerate(chain.transition)]
    if chain.first:
        checked(chain.first, "first_mode")
    elif not any(stationary_weights(matrix, 1.0, lambda a, b: a / b if b else 0.0)):
        raise ModelError(
            f"some modes of {symbol.name!r} never lead to the others, so the long run does not say where "
            "it starts. Give first_mode=."
        )


def stationary_weights(
    matrix: Sequence[Sequence[Number]], one: Number, ratio: Callable[[Number, Number], Number]
) -> list[Number]:
    """A multiple of the stationary distribution, and all zeros if there are several.

    Grassmann, Taksar and Heyman's elimination, which never subtracts. `ratio` gives 0 for 0 / 0.
    """
    if len(matrix) == 1:
        return [one]
    *others, (*back, _) = matrix
    leaving = reduce(add, back)
    shares = [ratio(chance, leaving) for chance in back]
    without_last = [[row[j] + row[-1] * share for j, share in enumerate(shares)] for row in others]
    weights = stationary_weights(without_last, one, ratio)
    arriving = reduce(add, (weight * row[-1] for weight, row in zip(weights, others, strict=True)))
    return [*(weight * leaving for weight in weights), arriving]
