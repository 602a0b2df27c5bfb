"""The header that instantiates the C driver for one model, method and number type."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gicodegen.package.manifest import Manifest, Reading
from gicodegen.runtime.backends.jobs import (
    ChainJob,
    CrossingJob,
    GradientJob,
    Job,
    MixtureJob,
    MomentsJob,
    SimulationJob,
    SmootherJob,
)
from gicodegen.runtime.method import mixing, panels
from gicodegen.runtime.method.integration import forcing_of, is_linear
from gicodegen.runtime.method.plan import FunctionPlan, Plan
from gicodegen.runtime.method.rules import unit_interval

DRIVERS = {
    SmootherJob: "jobs/smoother.h",
    GradientJob: "jobs/gradient.h",
    MomentsJob: "jobs/moments.h",
    ChainJob: "jobs/chain.h",
    CrossingJob: "jobs/crossing.h",
}
MIXTURE_DRIVERS = {MixtureJob: "jobs/mixture.h", GradientJob: "jobs/mixture_gradient.h"}

MOST_UNROLLED = 6
"""Up to this many variables and measurements, every loop is unrolled."""
LEAST_IN_ROWS = 4
"""From this many states, one series takes its matrices' rows in vectors."""
MOST_UNROLLED_IN_ROWS = 12
"""Which shortens its code so much that this many can be unrolled."""
LONGEST_FLATTENED = 50_000
"""In characters of a model's source. The time to compile one function grows with the square of its length."""


@dataclass(frozen=True)
class Variant:
    job: type[Job | SimulationJob] = SmootherJob
    lanes: int = 1
    register: int = 1
    """How many doubles a vector register holds."""
    slopes: int = 0
    """How many derivatives each number carries."""
    anchored: bool = False
    """Whether it linearises about given distributions, as the iterated smoother does."""
    iterated: bool = False
    """Whether each update takes several passes."""
    recovers: bool = False
    """Whether the gate opens after many rejections."""
    libmvec: bool = False
    mixed: bool = False
    """Whether it carries a mixture, whose components then fill the lanes."""

    @property
    def moments_only(self) -> bool:
        return self.job in (MomentsJob, ChainJob, CrossingJob)

    @property
    def number_bytes(self) -> int:
        return 8 * self.lanes * max(1, 2 * self.slopes)


def _parts(plan: Plan) -> dict[str, FunctionPlan]:
    return {"f": plan.f, "h": plan.h} | ({"u": plan.u} if plan.u else {})


def widest(plan: Plan) -> int:
    return max(size for part in _parts(plan).values() for size in part.pattern.shape)


def width(plan: Plan, variant: Variant) -> int:
    """How many entries of a row a product takes at once."""
    states = len(plan.manifest.states)
    if variant.lanes > 1 or variant.slopes or variant.moments_only or states < LEAST_IN_ROWS:
        return 1
    return min(variant.register, 8 if states >= 8 else 4)


def unrolls(plan: Plan, variant: Variant) -> bool:
    most = MOST_UNROLLED_IN_ROWS if width(plan, variant) > 1 else MOST_UNROLLED
    if plan.manifest.has_rotation and (variant.slopes or variant.lanes > 1):
        return False  # Their long functions would take the compiler minutes.
    return widest(plan) <= most and not _skips_missing(plan) and not variant.moments_only


def flattens(plan: Plan, variant: Variant, source: str) -> bool:
    """Whether the model's functions are compiled into the driver's loops."""
    return unrolls(plan, variant) and len(source) <= LONGEST_FLATTENED


def _skips_missing(plan: Plan) -> bool:
    return len(plan.manifest.measurements) > MOST_UNROLLED


def stack_bytes(plan: Plan, variant: Variant, source: str) -> int:
    """A generous bound on what the locals of the driver and of the model's `source` need."""
    samples = sum(len(part.rule.weights) * len(part.sampled) for part in _parts(plan).values() if part.rule)
    constants = plan.manifest.constants + len(plan.manifest.params)
    return variant.number_bytes * 2 * (40 * widest(plan) ** 2 + samples + 2 * constants + len(source) // 40)


def switches(plan: Plan, variant: Variant, source: str) -> str:
    """The macros that real.h needs."""
    return _defines(
        GI_FLOAT32=0,
        GI_LANES=variant.lanes,
        GI_WIDTH=width(plan, variant),
        GI_DUAL=variant.slopes,
        GI_REGISTER=variant.register,
        GI_ANCHORED=variant.anchored,
        GI_ITERATED=variant.iterated,
        GI_RECOVERS=variant.recovers,
        GI_COUNTS_STEPS=variant.job is CrossingJob,
        GI_LIBMVEC=variant.libmvec,
        GI_QUICK_LIBM=unrolls(plan, variant) and variant.lanes == 1 and not variant.slopes,
        GI_DRIVER=f'"{(MIXTURE_DRIVERS if variant.mixed else DRIVERS)[variant.job]}"',
        GI_MIXED=variant.mixed,
        GI_FORCE_INLINE=1,
        GI_UNROLL=unrolls(plan, variant),
        GI_FLATTEN=", flatten" if flattens(plan, variant, source) else "",
    )


def shape(plan: Plan) -> str:
    """The sizes and tables that recursion/steps.h needs."""
    manifest = plan.manifest
    states = len(manifest.states)
    macros = _defines(
        STATES=states,
        SENSORS=len(manifest.measurements),
        READINGS=len(manifest.readings),
        LATENTS=len(plan.u.sampled) if plan.u else 0,
        INPUTS=len(manifest.inputs),
        MODES=manifest.mode_count,
        PARAMS=len(manifest.params),
        CONSTANTS=manifest.constants,
        USES_TIME=manifest.uses_time,
        MAX_STEP=manifest.max_step or 0,
        SKIP_MISSING=_skips_missing(plan),
        BOUNDS=len(manifest.bounds),
        CONSTRAINTS=len(manifest.constraints),
        GI_CONTINUOUS=manifest.continuous,
        GI_SQUARE_ROOT=plan.settings.square_root,
        GI_CLOSED_FORMS=plan.closed_forms,
        GI_EIGEN_FORM=manifest.form == "eigen",
        GI_F_SAMPLED=plan.f.rule is not None,
        GI_H_SAMPLED=plan.h.rule is not None,
    )
    tables = [_table("int", "all_rows", range(max(len(part.sampled) for part in _parts(plan).values())))]
    if manifest.continuous:
        tables.append(
            _table("int", "diffusion_entries", [i * states + j for i, j in manifest.f.diffusion] or [0])
        )
        macros += _drift(manifest)
        tables.append(_columns("transition", _reach(plan.f.pattern[:states])))
    if manifest.bounds:
        tables.append(_bounds(manifest))
    if plan.f.rotations or plan.h.rotations:
        tables.append(_rotations(plan))
    if manifest.constraints:
        tables.append(_constraints(manifest))
    tables.append(_sensors(manifest))
    functions = ["".join(_function(name, part, plan)) for name, part in _parts(plan).items()]
    return "\n".join([macros, "".join(tables), *functions, *_readings(plan)])


def _readings(plan: Plan) -> Iterator[str]:
    """What readings/update.h needs."""
    if not plan.u:
        return
    readings, latents = plan.manifest.readings, plan.u.function
    yield _defines(
        GI_U_SAMPLED=plan.u.rule is not None,
        LATENTS_AFFINE=all(output.affine for output in latents.outputs) and not latents.noises,
        DEPTH=max(len(each.latents) for each in readings),
        READING_TERMS=max(each.terms for each in readings),
        MOST_PARTS=max(len(each.families) for each in readings),
        MOST_PEAKS=max(each.peaks for each in readings),
        ANY_LOCATED=any(each.located for each in readings),
        ANY_IN_PANELS=any(len(each.latents) > each.located for each in readings),
        EACH_READING=", ".join(_reading(k, each) for k, each in enumerate(readings)),
        PANEL_TOLERANCE=panels.TOLERANCE,
        SPENT=panels.SPENT,
        FARTHEST=panels.FARTHEST,
        MOST_CLIMBS=panels.MOST_CLIMBS,
        MOST_PANELS=panels.MOST_PANELS,
        PANEL_NODES=len(panels.NODES),
        TAIL_NODES=len(panels.TAIL_NODES),
        PRIOR_STOPS=len(panels.PRIOR_STOPS),
    )
    tables = {
        "panel_nodes": panels.NODES,
        "panel_weights": panels.WEIGHTS,
        "panel_errors": panels.ERRORS,
        "tail_nodes": panels.TAIL_NODES,
        "tail_weights": panels.TAIL_WEIGHTS,
        "prior_stops": panels.PRIOR_STOPS,
    }
    yield "".join(_table("scalar", name, values.tolist()) for name, values in tables.items())


def _reading(k: int, reading: Reading) -> str:
    """A `reading` of readings/reading.h."""
    sizes = reading.sensor, reading.latents[0], len(reading.latents), len(reading.families), reading.peaks
    has = {
        "terms": True,
        "checks": True,
        "likelihood": True,
        "peaks": reading.peaks,
        "tails": reading.has_tails,
    }
    functions = (f"MODEL(reading{k}_{name})" if there else "NULL" for name, there in has.items())
    numbers = (str(int(number)) for number in (*sizes, reading.located, reading.concave))
    return f"{{{', '.join([*numbers, *functions])}}}"


def mixture_shape(plan: Plan) -> str:
    """What mixture/filter.h needs besides."""
    curved = {name: mixing.curved_states(plan, name).tolist() for name in "fh"}
    macros = _defines(F_CURVED=len(curved["f"]), H_CURVED=len(curved["h"]), GI_BLIND=mixing.is_blind(plan))
    macros += _defines(**{name: value for name, value in vars(mixing).items() if name.isupper()})
    return macros + "".join(_table("int", f"{name}_curved", states or [0]) for name, states in curved.items())


def _drift(manifest: Manifest) -> str:
    forcing = forcing_of(manifest)
    return _defines(
        GI_LINEAR=is_linear(manifest),
        GI_FORCED=manifest.forcing is not None,
        GI_DIFFUSION=bool(manifest.f.diffusion),
        DRIFT_VARIES=forcing.varies,
        SWITCHES=forcing.switches,
        SWITCH_PACES=forcing.switch_paces,
        PACES=forcing.paces,
    )


def _constraints(manifest: Manifest) -> str:
    states = range(len(manifest.states))
    bent = [int(i in constraint.bent) for constraint in manifest.constraints for i in states]
    return (
        _defines(CURVED=any(bent))
        + _table("unsigned char", "bent_states", bent)
        + _table("unsigned char", "movable_states", [int(i not in manifest.fixed_states) for i in states])
        + _columns("dense", np.ones((len(states), len(states)), dtype=bool))
    )


def _sensors(manifest: Manifest) -> str:
    groups = [sensor.measurements for sensor in manifest.sensors if len(sensor.measurements) > 1]
    text = _defines(GROUPS=len(groups)) + _table("int", "first_of_sensor", manifest.first_of_sensor)
    if groups:
        text += _defines(LARGEST_GROUP=max(map(len, groups))) + _table(
            "int", "first_of_group", map(min, groups)
        )
    return text


def _bounds(manifest: Manifest) -> str:
    (places, weights), ends = unit_interval(), [bound.ends for bound in manifest.bounds]
    lower, upper = zip(*ends, strict=True)
    numbers = {"lower_bounds": lower, "upper_bounds": upper, "cut_places": places, "cut_weights": weights}
    tables = "".join(_table("scalar", name, map(float, values)) for name, values in numbers.items())
    states = _table("int", "bounded_states", [bound.state for bound in manifest.bounds])
    return _defines(CUT_NODES=len(places)) + states + tables


def _rotations(plan: Plan) -> str:
    tables = [_defines(ROTATIONS=len(plan.f.rotations), ROTATION_READINGS=len(plan.h.rotations))]
    tables.append(_table("int", "first_axes", plan.f.rotations or [0]))
    tables.append(_table("int", "first_read_axes", plan.h.rotations or [0]))
    for name, part in _parts(plan).items():
        tables.append(_table("unsigned char", f"{name}_is_axis", part.is_axis.astype(int).tolist()))
    return "".join(tables)


def _function(name: str, part: FunctionPlan, plan: Plan) -> Iterator[str]:
    function = part.function
    sizes = {
        "outputs": len(function.outputs),
        "variables": part.variables,
        "terms_size": function.terms,
        "noise_varies": function.noise_varies,
        "noise_diagonal": function.noise_diagonal,
        "always_finite": all(o.affine for o in function.outputs)
        and not (function.terms or function.noise_varies),
    }
    tables = {"pattern": part.pattern}
    if name != "f":  # C has no empty arrays.
        tables["noise_pattern"] = part.noise_pattern if function.noises else np.zeros(1)
    yield _table("scalar", f"{name}_period", part.period.tolist())
    yield _columns(name, part.pattern[:, : len(plan.manifest.states)])
    if rule := part.rule:
        points, dimension = rule.nodes.shape
        few = points <= 16 and widest(plan) <= MOST_UNROLLED
        sizes |= {"points": points, "dimension": dimension, "coupled": function.coupled and plan.closed_forms}
        sizes["sparse_nodes"] = few or np.mean(rule.nodes == 0) > 0.75
        tables |= {"sampled": part.sampled, "may_jump": part.may_jump}
        yield f"#define {name}_each_point {'UNROLLED' if few else ''}\n"
        for field in ("nodes", "weights", "covariance_weights"):
            yield _table("scalar", f"{name}_{field}", getattr(rule, field).ravel().tolist())
    yield _defines(**{f"{name}_{key}": int(value) for key, value in sizes.items()})
    for key, flags in tables.items():
        yield _table("unsigned char", f"{name}_{key}", flags.astype(int).ravel().tolist())


def _reach(jacobian: np.ndarray) -> np.ndarray:
    """Which states can affect which across a gap, by way of any others."""
    reach = jacobian | np.eye(len(jacobian), dtype=bool)
    for _ in range(len(jacobian).bit_length()):
        reach = reach @ reach
    return reach


def _columns(name: str, pattern: np.ndarray) -> str:
    """For each row, the number of its true columns, then those, then padding."""
    lists = np.column_stack([pattern.sum(axis=1), np.argsort(~pattern, axis=1, kind="stable")])
    return _table("short", f"{name}_columns", lists.ravel().tolist())


def _defines(**values: object) -> str:
    return "".join(
        f"#define {name} {int(value) if isinstance(value, bool) else value}\n"
        for name, value in values.items()
    )


def _table(kind: str, name: str, values: Iterable[float]) -> str:
    entries = ", ".join(map(repr, values)).replace("inf", "(scalar)INFINITY")
    if len(entries) > 60:
        entries = "\n" + textwrap.fill(entries, 110, initial_indent="    ", subsequent_indent="    ") + "\n"
    return f"static const {kind} {name}[] = {{{entries}}};\n"
