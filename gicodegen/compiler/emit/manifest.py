"""What a package says about itself: its manifest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from gicodegen.compiler.algebra.moments import Derivation
from gicodegen.compiler.program.naming import package_name
from gicodegen.compiler.program.routines import Routine
from gicodegen.compiler.readings.nodes import ReadingNodes
from gicodegen.language.angles import has_seam
from gicodegen.language.definition import Definition
from gicodegen.language.distributions.reading import CHANCES, POSITIVE
from gicodegen.language.expressions import Kind, Structure, brief, symbols_in
from gicodegen.package.manifest import (
    Bound,
    Constraint,
    Distributions,
    Forcing,
    Function,
    Manifest,
    Modes,
    Output,
    Param,
    Rotation,
    Sensor,
    Settings,
)


def manifest_of(
    model: Definition,
    f: Derivation,
    h: Derivation,
    routines: Sequence[Routine],
    forcing: Forcing | None,
    settings: Settings,
    latents: Derivation | None = None,
    readings: Sequence[ReadingNodes] = (),
) -> Manifest:
    slots = {routine.name: len(routine.stores) for routine in routines}
    variances = {entry for m in (model.Q, model.R, model.P0) for (i, j), entry in m.todok().items() if i == j}
    variances.update(model.noises.values())
    chances = {p for chain in model.modes.values() for chance in chain.chances for p in (chance, 1 - chance)}
    sizes = tuple(len(chain.transition) for chain in model.modes.values())
    used = symbols_in(*model.f, *model.h.values(), *model.Q.values(), *model.R.values())
    used |= symbols_in(*f.analysis.noises.values(), *h.analysis.noises.values())
    distributions = None
    if latents:
        records = (replace(each.record, terms=slots[f"reading{k}_terms"]) for k, each in enumerate(readings))
        distributions = Distributions(_function(model, latents, slots["u_terms"]), tuple(records))
        used |= symbols_in(*latents.analysis.noises.values())
    for reading in model.distributions.values():
        used |= reading.symbols
        variances.update(reading.arguments_called(*POSITIVE, "rate"))
        chances.update(p for chance in reading.arguments_called(*CHANCES) for p in (chance, 1 - chance))
    return Manifest(
        name=package_name(model),
        form=f.options.form,
        fallback=f.options.fallback,
        states=tuple(axis.name for axis in model.axes),
        measurements=tuple(model.h),
        inputs=tuple(symbol.name for symbol in model.inputs),
        params=tuple(
            Param(symbol.name, default, bool(symbol.is_positive) or symbol in variances, symbol in chances)
            for symbol, default in model.params.items()
        ),
        constants=slots["constants"],
        predict_first=model.predict_first,
        uses_time=model.time in used or model.dt in used,
        uses_step=model.step in used,
        continuous=model.continuous,
        noises_in_Q=model.noises_in_Q,
        max_step=model.max_step,
        f=_function(model, f, slots["f_terms"]),
        h=_function(model, h, slots["h_terms"]),
        settings=settings,
        forcing=forcing,
        modes=Modes(tuple(symbol.name for symbol in model.modes), sizes) if sizes else None,
        bounds=tuple(Bound(model.states.index(state), *ends) for state, ends in model.bounds.items()),
        distributions=distributions,
        diffuse=model.diffuse,
        sensors=tuple(
            Sensor(name, tuple(map(list(model.h).index, members))) for name, members in model.sensors.items()
        ),
        constraints=tuple(_constraint(model, expression) for expression in model.constraints),
        fixed_states=tuple(
            i
            for i, (state, entry) in enumerate(zip(model.states, model.f, strict=True))
            if model.constraints and entry == (0 if model.continuous else state) and model.Q[i, i] == 0
        ),
        rotations=tuple(_rotation(model, each.axes[0], each.parts) for each in model.rotations),
        rotation_readings=tuple(list(model.h).index(names[0]) for names in model.rotation_readings),
        written_states=tuple(state.name for state in model.states if model.rotations),
    )


def _rotation(model: Definition, first_axis: sp.Symbol, parts: Sequence[sp.Symbol]) -> Rotation:
    w, x, y, z = map(model.states.index, parts)
    return Rotation(model.axes.index(first_axis), (w, x, y, z))


def _depends_on(derivation: Derivation, output: int) -> tuple[int, ...]:
    index, component = derivation.analysis.structure.index, derivation.analysis.components[output]
    columns = {index[symbol] for symbol in symbols_in(component.expression) if symbol in index}
    return tuple(sorted(columns.union(derivation.tangent[1][output] if component.is_rotated else ())))


def _constraint(model: Definition, expression: sp.Expr) -> Constraint:
    bent = Structure(model.states).nonlinear_in(expression)
    return Constraint(brief(expression), tuple(i for i, state in enumerate(model.states) if state in bent))


def _function(model: Definition, derivation: Derivation, terms: int) -> Function:
    analysis, structure = derivation.analysis, derivation.analysis.structure
    keys = model.axes if analysis.name == "f" else tuple(each.name for each in analysis.components)
    outputs = tuple(
        Output(
            name=component.name,
            exact=component.is_exact,
            affine=structure.kind(component.expression) <= Kind.AFFINE and not component.is_rotated,
            angle=i < analysis.size and keys[i] in model.angles,
            period=model.periods.get(keys[i], math.tau) if i < analysis.size else math.tau,
            seam=has_seam(component.expression, structure),
            remainder=i in derivation.remainder.values,
            depends_on=_depends_on(derivation, i),
        )
        for i, component in enumerate(analysis.components)
    )
    in_noise = symbols_in(*analysis.covariance.values(), *analysis.noises.values())
    nonlinear = symbols_in(*(component.expression for component in analysis.components[analysis.size :]))
    nonlinear = nonlinear.union(*(structure.nonlinear_in(part.expression) for part in analysis.components))
    return Function(
        outputs=outputs,
        noises=len(analysis.noises),
        terms=terms,
        directions=len(derivation.remainder.directions),
        coupled=derivation.coupled,
        noise_varies=not in_noise <= model.params.keys(),
        noise_diagonal=all(i == j for i, j in (*analysis.covariance, *analysis.diffusion)),
        diffusion=analysis.diffusion,
        hazards=tuple(each.hazard for each in derivation.hazards),
        nonlinear=tuple(i for i, state in enumerate(model.axes) if state in nonlinear),
    )
