"""Derives what a package computes about each reading with a distribution, as nodes of the graph."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from gicodegen.compiler.algebra.analysis import analyse
from gicodegen.compiler.algebra.moments import Derivation, known_symbols
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Graph, Node, Stage
from gicodegen.compiler.readings import families
from gicodegen.compiler.readings.cut import Cut, cut
from gicodegen.compiler.readings.families import within
from gicodegen.compiler.readings.logarithms import log_odds, log_of, log_sum
from gicodegen.compiler.readings.peaks import find_peaks, is_concave
from gicodegen.errors import ModelError
from gicodegen.language.definition import Definition
from gicodegen.language.distributions.reading import SLACK, Reading
from gicodegen.language.expressions import Structure
from gicodegen.language.singularities import with_limits
from gicodegen.package import manifest


class ReadingNodes(NamedTuple):
    name: str
    record: manifest.Reading
    """All but its `terms`."""
    functions: dict[str, tuple[str, list[Node]]]
    """By name: what each gives, and its values."""


def derive_readings(
    graph: Graph, model: Definition, options: Options
) -> tuple[Derivation | None, list[ReadingNodes]]:
    """And the moments of u, which holds the latents of them all."""
    outputs: dict[str, sp.Expr] = {}
    readings, known = [], known_symbols(graph, model)
    for name, written in model.distributions.items():
        found = cut(written, (*model.states, *model.noises), name, name in model.angles)
        first, latents = len(outputs), list(found.latents)
        for j, latent in enumerate(found.latents.values()):
            # Under the reading's own name, a latent turns with it.
            is_mean = found.located and j == len(latents) - 1
            outputs[name if is_mean else f"{name}, latent {first + j}"] = latent

        reading = found.reading.mapped(with_limits)
        peaks = [] if found.located else find_peaks(reading, latents[-1])
        record = manifest.Reading(
            sensor=list(model.h).index(name),
            families=tuple(part.family for part in reading.parts),
            discrete=reading.parts[0].discrete,
            censored=bool(reading.limits),
            latents=tuple(range(first, len(outputs))),
            located=found.located,
            concave=len(latents) == 1 and not found.located and is_concave(reading, latents[0]),
            peaks=len(peaks),
            terms=0,
        )
        if options.fallback == "error" and not record.exact:
            raise ModelError(f'h[{name!r}] has no closed-form moments. Use fallback="quadrature".')
        symbols = known | {u: graph.load("u", j) for j, u in enumerate(latents)}
        lower = Lowering(graph, Structure(()), symbols | {reading.value: graph.load("y", 0, Stage.ROW)})
        functions = _functions(found._replace(reading=reading), record, peaks)
        nodes = {key: (summary, [lower(sp.S(e)) for e in values]) for key, summary, values in functions}
        readings.append(ReadingNodes(name, record, nodes))
    return Derivation(graph, model, analyse(model, "u", outputs), options) if readings else None, readings


def _functions(
    found: Cut, record: manifest.Reading, peaks: list[sp.Expr]
) -> Iterator[tuple[str, str, list[sp.Expr]]]:
    reading, latents = found.reading, list(found.latents)
    parts, y, limits, of_state = reading.parts, reading.value, reading.limits, Structure(latents).kind
    rules = list(_rules(reading))
    fixed, varying = ([rule for rule in rules if bool(of_state(rule)) is wanted] for wanted in (False, True))
    supports = [families.support(part, y, limits) for part in parts]
    yield (
        "checks",
        "Whether the reading is in the support, the fixed arguments are valid, and the others are at u.",
        [sp.Add(*(within(each, 1, 0) for each in supports)), within(fixed, 1, 0), within(varying, 1, 0)],
    )

    if found.located:
        along, values = Structure(latents[-1:]), []
        shifts = [along.affine_parts(part.mean) for part in parts]
        for part, (slopes, offset) in zip(parts, shifts, strict=True):
            log_weight, variance, df = families.gaussian_terms(part)
            values += [within(varying, log_weight), y - offset, slopes.get(0, 0), variance, df]
        summary = "For each part: its log weight, y less its offset, its slope, its variance and its df or 0."
        yield "likelihood", summary, values
    else:
        # The checks have seen to the support of a part that is alone.
        logs = [
            within(inside * (len(parts) > 1), families.log_density(part, y, limits)) + log_of(weight)
            for part, inside, weight in zip(parts, supports, reading.arguments_called("weight"), strict=True)
        ]
        yield (
            "likelihood",
            "The log-density of the reading, given the latents.",
            [within(varying, log_sum(logs))],
        )
    if peaks:
        yield "peaks", "Values of the last latent near which the likelihood may change abruptly.", peaks
    if record.has_tails:
        sides = [families.tails(part, y, limits) for part in parts]
        weights = reading.arguments_called("weight")
        sums = [sp.Add(*(w * side[k] for w, side in zip(weights, sides, strict=True))) for k in (0, 1)]
        summary = (
            "The chances of a lower reading and of a higher, and whether this one has a chance of its own."
        )
        yield (
            "tails",
            summary,
            [*(within(varying, e, 0) for e in sums), families.is_atom(parts[0], y, limits)],
        )
    yield "arguments", "Four numbers for each part, then the lower limit and the upper.", _arguments(reading)


def _rules(reading: Reading) -> Iterator[sp.Basic]:
    """What the arguments must satisfy, where that is not plain already."""
    for part in reading.parts:
        for name, value, test, _ in part.rules():
            if not (value.is_number or _is_valid_by_form(name, value)):
                yield test(value)
    if not (total := sp.Add(*reading.arguments_called("weight"))).is_number:
        yield sp.Le(sp.Abs(total - 1, evaluate=False), SLACK, evaluate=False)
    if len(limits := reading.limits) == 2:
        yield limits["lower"] < limits["upper"]


def _is_valid_by_form(name: str, value: sp.Expr) -> bool:
    """Testing these would only trip over overflow."""
    if name == "probability":
        return log_odds(value) is not None
    return name not in ("weight", "trials") and isinstance(value, sp.exp)


def _arguments(reading: Reading) -> list[sp.Expr]:
    """For drawing readings: the weight, and then the family's own arguments or a log-density's limits."""
    values = []
    for part in reading.parts:
        given = part.arguments
        own = list(given.values())
        if part.family == "LogDensity":
            own = [given["weight"], given.get("lower", sp.nan), given.get("upper", sp.nan)]
        elif part.family == "Binomial" and (odds := log_odds(given["probability"])) is not None:
            own[-1] = 1 / (1 + sp.exp(-odds))
        values += [*own, *[sp.S.Zero] * (4 - len(own))]
    return [*values, *(reading.limits.get(end, sp.nan) for end in ("lower", "upper"))]
