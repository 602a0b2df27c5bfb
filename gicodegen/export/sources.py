"""Puts the export together: the model's functions, the runtime's own C driver, and an interface to both."""

import re
from collections.abc import Mapping

from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.emit.render import BackEnd, render, render_functions
from gicodegen.compiler.program.layout import for_compiler
from gicodegen.compiler.program.naming import hints
from gicodegen.compiler.stages import Report, derive_program, silent
from gicodegen.errors import ModelError
from gicodegen.export.c_text import identifiers
from gicodegen.export.preprocess import preprocess
from gicodegen.export.printer import CPrinter
from gicodegen.export.prune import prune
from gicodegen.language.definition import Definition
from gicodegen.package.manifest import Settings
from gicodegen.runtime.backends.faults import OF_DISTRIBUTIONS, Fault
from gicodegen.runtime.backends.native.config import shape
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.data.rotations import plain_states
from gicodegen.runtime.method.plan import make_plan

EXAMPLE_FILE = "example.c"

# A header of the same name would hide one of C's own wherever its folder is on the include path.
_STANDARD_HEADERS = re.compile(
    "assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|setjmp|signal|"
    "std(arg|bool|def|int|io|lib)|strings?|tgmath|time|wchar|wctype"
)


def export_model(
    model: Definition,
    options: Options = Options(),  # noqa: B008 (it is frozen)
    settings: Settings = Settings(),  # noqa: B008
    *,
    float32: bool = False,
    params: Mapping[str, float] | None = None,
    recover: int | None = None,
    report: Report = silent,
) -> dict[str, str]:
    """The header, the source and an example, from file name to text. `params` become the defaults."""
    if model.modes:
        raise ModelError("a model with modes= cannot be exported to C, which carries one Gaussian.")
    if model.distributions and float32:
        raise ModelError("readings with a distribution need double precision. Export without --float32.")
    if model.diffuse:
        name = model.states[model.diffuse[0]].name
        raise ModelError(
            f"P0 is infinite for {name!r}, which the C export cannot hold. Give it a finite variance.",
            name=name,
        )
    if recover and model.distributions:
        raise ModelError("--recover cannot go with readings that have a distribution. Leave it out.")
    manifest, routines = derive_program(model, options, settings, report)
    name, printer = manifest.name, CPrinter(float32)
    if not name.isascii() or _STANDARD_HEADERS.fullmatch(name.lower()) or f"{name.lower()}.c" == EXAMPLE_FILE:
        raise _unusable(name, "its files or functions could not be called that")
    if manifest.max_step:
        printer.check(manifest.max_step, "max_step")
    defaults = checks.param_values(manifest, params, None)[0].tolist()
    for param, default in zip(manifest.params, defaults, strict=True):
        printer.check(default, f"the param {param.name!r}")

    absent = [fault.name for fault in (Fault.BAD_CHANCES, *(() if manifest.readings else OF_DISTRIBUTIONS))]
    absent += [] if manifest.constraints else [Fault.CONSTRAINT_UNMET.name]
    context = {
        "manifest": manifest,
        "printer": printer,
        "name": name,
        "NAME": name.upper(),
        "defaults": defaults,
        "timed": needs_time(manifest),
        "has_clock": manifest.uses_time and model.time is not None,
        "driver_faults": [fault.name for fault in Fault if fault and fault.name not in absent],
        "absent_faults": absent,
        "hints": hints,
        "recover": recover or 0,
        "plain_states": plain_states(manifest),
    }
    header = render("c/header.h.jinja", **context)
    interface = render("c/interface.c.jinja", **context)
    functions = render_functions(BackEnd("c", "functions.c", for_compiler, printer), manifest, routines)
    whole = render(
        "c/internals.c.jinja", **context, shape=shape(make_plan(manifest, settings)), functions=functions
    )
    internals = printer.in_precision(prune(preprocess(whole), used_by=interface))

    public = {word for word in identifiers(header) if word.startswith((f"{name}_", f"{name.upper()}_"))}
    if clashes := public & identifiers(internals):
        raise _unusable(name, f"the source has its own use for {min(clashes)}")
    return {
        f"{name}.h": header,
        f"{name}.c": render("c/source.c.jinja", **context, internals=internals, interface=interface),
        EXAMPLE_FILE: render("c/example.c.jinja", **context),
    }


def _unusable(name: str, reason: str) -> ModelError:
    return ModelError(
        f"a model named {name!r} cannot be exported to C: {reason}. Give the Model another name=, in ASCII."
    )
