"""Runs the compiler's stages.

1. Analysis: a Model → f and h, each output split into an exact part and a remainder.
2. Moments: those → the mean, A and Ω, as nodes of one expression graph.
3. Program: the nodes → the routines of docs/package-format.md, and the manifest.
4. Rendering: routines → each back end's procedures → source text.
"""

from collections.abc import Callable
from typing import NamedTuple

from gicodegen.compiler.algebra.analysis import analyse
from gicodegen.compiler.algebra.moments import Derivation
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.emit.manifest import manifest_of
from gicodegen.compiler.emit.render import render_package
from gicodegen.compiler.emit.report import costs, exactness, integration
from gicodegen.compiler.graph.nodes import Graph
from gicodegen.compiler.program.routines import Routine, routines
from gicodegen.compiler.readings.nodes import derive_readings
from gicodegen.errors import ModelError
from gicodegen.language.definition import Definition
from gicodegen.package.manifest import Manifest, Settings

Report = Callable[[str], object]


def silent(line: str) -> None:
    """Report nothing."""


class Program(NamedTuple):
    """All that a back end needs."""

    manifest: Manifest
    routines: list[Routine]


def compile_model(
    model: Definition,
    *,
    form: str = "covariance",
    fallback: str = "quadrature",
    order: int | None = None,
    settings: Settings = Settings(),  # noqa: B008 (it is frozen)
    report: Report = silent,
) -> dict[str, str]:
    """The model's package, from file name to text. `order` is the Taylor series' degree, 3 by default."""
    program = derive_program(model, Options.checked(form, fallback, order), settings, report)
    report("Writing Cython and NumPy")
    return render_package(*program)


def derive_program(
    model: Definition, options: Options, settings: Settings, report: Report = silent
) -> Program:
    """Stages 1 to 3."""
    try:
        report("Analysing the model")
        graph = Graph()
        f, h = (Derivation(graph, model, analyse(model, name), options) for name in "fh")
        for line in (*exactness(f.analysis, options), *exactness(h.analysis, options, model.distributions)):
            report(line)

        latents, readings = derive_readings(graph, model, options)
        for line in integration(latents, readings):
            report(line)

        report(f"Deriving the moments in {options.form} form")
        derived = [(each, each.moments()) for each in (f, h, latents) if each]
        functions, forcing = routines(graph, model, derived, readings)
    except RecursionError:
        raise ModelError(
            "an expression of the model is nested too deeply. Give an inner part of it a state of its own."
        ) from None
    for derivation in (f, h):
        report(costs(derivation, functions))
    return Program(manifest_of(model, f, h, functions, forcing, settings, latents, readings), functions)
