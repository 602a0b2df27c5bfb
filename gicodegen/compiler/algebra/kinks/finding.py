"""Finds the terms that are piecewise polynomials along one direction, and groups them by direction."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from gicodegen.compiler.algebra.kinks.pieces import NotAKink, Pieces, switches
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Graph, Stage
from gicodegen.language.expressions import AffineParts, Kind, Structure, subexpressions, symbols_in

_Shape = tuple[tuple[int, sp.Expr], ...]


class Term(NamedTuple):
    """whole = kinked × smooth, in one output."""

    output: int
    whole: sp.Expr
    kinked: sp.Expr
    smooth: sp.Expr
    """A polynomial."""


@dataclass(frozen=True)
class Kink:
    """Terms whose pieces are all chosen by one affine function u of the variables."""

    u: AffineParts
    terms: tuple[Term, ...]


def find_kinks(structure: Structure, candidates: Iterable[tuple[int, sp.Expr]]) -> list[Kink]:
    """Of the (output, product) pairs, those that have closed-form moments."""
    by_shape: dict[_Shape, list[Term]] = defaultdict(list)
    for output, product in candidates:
        factors = sp.Mul.make_args(product)
        kinked = sp.Mul(*(factor for factor in factors if structure.kind(factor) > Kind.POLYNOMIAL))
        smooth = sp.Mul(*(factor for factor in factors if structure.kind(factor) <= Kind.POLYNOMIAL))
        if (arguments := _arguments(structure, kinked)) and not _is_guarded(structure, kinked):
            by_shape[_shape(arguments[0].slopes)].append(Term(output, product, kinked, smooth))
    kinks = []
    for terms in by_shape.values():
        if together := _kink(structure, terms):
            kinks.append(together)
        elif len(terms) > 1 and (apart := [kink for term in terms if (kink := _kink(structure, [term]))]):
            together = _kink(structure, [kink.terms[0] for kink in apart])
            kinks += [together] if together else apart
    return kinks


def _arguments(structure: Structure, expression: sp.Expr) -> list[AffineParts]:
    """The affine functions on which its innermost kinks depend."""
    found = []
    for switch in dict.fromkeys(switches(structure, expression)):
        if structure.kind(switch) <= Kind.POLYNOMIAL:
            affine = (part for part in subexpressions(switch) if structure.kind(part) is Kind.AFFINE)
            found.append(structure.affine_parts(next(affine)))
    return [argument for argument in found if argument.slopes]


def _is_guarded(structure: Structure, expression: sp.Expr) -> bool:
    """Whether a kink's place may be undefined, in a branch that an input then turns off."""
    return any(
        (inner.is_Pow and not (inner.exp.is_Integer and inner.exp > 0)) or isinstance(inner, sp.log)
        for part in subexpressions(expression)
        if isinstance(part, sp.Piecewise) and not all(structure.kind(c) for _, c in part.args[:-1])
        for branch, _ in part.args
        for inner in subexpressions(*switches(structure, branch))
    )


def _shape(slopes: dict[int, sp.Expr]) -> _Shape:
    """What all multiples of a direction have in common."""
    first = slopes[min(slopes)]
    return tuple((i, slope / first) for i, slope in slopes.items())


def _kink(structure: Structure, terms: list[Term]) -> Kink | None:
    arguments = [argument for term in terms for argument in _arguments(structure, term.kinked)]
    symbols = sorted(symbols_in(*(term.kinked for term in terms)) - structure.index.keys(), key=str)
    graph = Graph()
    lower = Lowering(graph, structure, {s: graph.load("row", i, Stage.ROW) for i, s in enumerate(symbols)})
    for u in _choices_of_u(arguments):
        try:
            pieces = Pieces(lower, u, [term.kinked for term in terms])
            for cell in pieces.cells:
                for term in terms:
                    pieces.on(cell, term.kinked)
        except NotAKink:
            continue
        return Kink(u, tuple(terms))
    return None


def _choices_of_u(arguments: list[AffineParts]) -> list[AffineParts]:
    """First one that holds the params, if the cuts are then numbers, as for a table of a x + b."""
    slopes, offset = arguments[0]
    size = slopes[min(slopes)].as_coeff_Mul()[0]
    scaled = {i: slope / size for i, slope in slopes.items()}
    own = AffineParts(scaled, offset.as_coeff_Add()[1] / size)
    shape = dict(_shape(slopes))
    plain = AffineParts(shape if all(s.is_Number for s in shape.values()) else scaled, sp.S.Zero)

    def is_fixed(argument: AffineParts) -> bool:
        ratio = argument.slopes.get(min(scaled), sp.nan) / scaled[min(scaled)]
        return ratio.is_Number and (argument.offset - ratio * own.offset).is_Number

    return [own, plain] if own != plain and all(map(is_fixed, arguments)) else [plain]
