"""How a method obtains the moments of f and h. Both back ends follow the same plan."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TypedDict

import numpy as np

from gicodegen.errors import ModelError
from gicodegen.package.manifest import Function, Manifest, Settings
from gicodegen.runtime.method import rules
from gicodegen.runtime.method.rules import Rule

METHODS = ("gi", "ekf", "ukf", "ckf", "gauss-hermite")
USUAL_METHODS = METHODS[:4]


@dataclass(frozen=True)
class FunctionPlan:
    function: Function
    variables: int
    rule: Rule | None
    sampled: np.ndarray
    """Which outputs the rule is applied to."""
    may_jump: np.ndarray
    """Which of those are angles that can jump by a turn between two points."""
    pattern: np.ndarray
    """(outputs, variables): where A may be other than zero."""
    noise_pattern: np.ndarray
    """(outputs, noises): which noises enter which outputs."""
    period: np.ndarray
    """Of each output that is an angle, and zero for the others."""
    rotations: tuple[int, ...]
    """The first of each three outputs that are a rotation's axes."""

    @property
    def is_axis(self) -> np.ndarray:
        return np.isin(np.arange(len(self.period)), np.add.outer(self.rotations, range(3)))


@dataclass(frozen=True, eq=False)
class Plan:
    manifest: Manifest
    settings: Settings
    f: FunctionPlan
    h: FunctionPlan
    u: FunctionPlan | None = None
    """The latents of the readings with a distribution."""

    @property
    def closed_forms(self) -> bool:
        return self.settings.method == "gi"

    @property
    def exact(self) -> bool:
        manifest = self.manifest
        outputs = [*manifest.f.outputs, *(manifest.h.outputs[i] for i in manifest.plain_sensors)]
        outputs += self.u.function.outputs if self.u else ()
        return all(reading.exact for reading in manifest.readings) and all(
            output.exact if self.closed_forms else output.affine for output in outputs
        )


def make_plan(manifest: Manifest, settings: Settings) -> Plan:
    check_settings(settings)
    states = len(manifest.states)
    if settings.method not in methods_for(manifest):
        raise ModelError(
            f"method {settings.method!r} cannot take a model with a rotation. Use 'gi' or 'ekf'."
        )
    f = _plan(manifest.f, states, settings, tuple(each.first_axis for each in manifest.rotations))
    h = _plan(manifest.h, states, settings, tuple(first + 1 for first in manifest.rotation_readings))
    return Plan(manifest, settings, f, h, *(_plan(u, states, settings, ()) for u in manifest.functions[2:]))


def methods_for(manifest: Manifest) -> tuple[str, ...]:
    return METHODS[:2] if manifest.has_rotation else METHODS


def split_order(order: int | None, fallback: str | None, method: str | None) -> tuple[int | None, int | None]:
    """`order` is either a Taylor series' degree or a Gauss-Hermite rule's nodes. Gives (degree, nodes)."""
    return (order, None) if fallback == "taylor" and method != "gauss-hermite" else (None, order)


class SettingChanges(TypedDict, total=False):
    method: str | None
    square_root: bool | None
    order: int | None
    alpha: float | None
    beta: float | None
    kappa: float | None


def choose_settings(current: Settings, **wanted: object) -> Settings:
    """From `SettingChanges`. None changes nothing. A new method leaves the old one's tuning behind."""
    changes = {name: value for name, value in wanted.items() if value is not None}
    if changes.get("method", current.method) != current.method:
        current = Settings(square_root=current.square_root)
    settings = replace(current, **changes)  # type: ignore[arg-type]
    check_settings(settings)
    return replace(settings, square_root=bool(settings.square_root))


def check_settings(settings: Settings) -> None:
    if settings.method not in METHODS:
        raise ModelError(f"unknown method {settings.method!r}. Choose one of {', '.join(METHODS)}.")
    for name in ("alpha", "beta", "kappa"):
        value = getattr(settings, name)
        if value is not None and settings.method != "ukf":
            raise ModelError(f"{name} belongs to method 'ukf', not {settings.method!r}.")
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise ModelError(f"{name} must be a finite number, not {value!r}.")
    if settings.order is not None:
        if settings.method not in ("gi", "gauss-hermite"):
            raise ModelError(f"order belongs to methods 'gi' and 'gauss-hermite', not {settings.method!r}.")
        if not (isinstance(settings.order, Integral) and 2 <= settings.order <= 100):
            raise ModelError(
                f"order is the number of nodes a dimension, from 2 to 100, not {settings.order!r}."
            )


def _plan(function: Function, states: int, settings: Settings, rotations: tuple[int, ...]) -> FunctionPlan:
    variables = states + function.noises
    pattern = np.zeros((len(function.outputs), variables), dtype=bool)
    for row, output in zip(pattern, function.outputs, strict=True):
        row[list(output.depends_on)] = True
    noise_pattern = pattern[:, states:].copy()

    def flags(name: str) -> np.ndarray:
        return np.array([getattr(output, name) for output in function.outputs], dtype=bool)

    if settings.method == "gi":
        sampled = flags("remainder")
        rule = rules.for_remainder(function.directions, settings.order) if sampled.any() else None
    else:
        sampled = ~flags("affine") & (settings.method != "ekf")
        rule = _sigma_points(variables, settings) if sampled.any() else None
    if settings.method != "gi" or function.directions > 1:
        # The error of a rule leaks into the slope along every dimension that it covers.
        covered = pattern[sampled].any(axis=0) if settings.method == "gi" else True
        pattern[sampled] |= covered
    may_jump = sampled & flags("angle") & ~flags("exact") & flags("seam")
    if rule and may_jump.any():
        # Angles are wrapped about the first point's. From one side, the other would soon be half a turn away.
        rule = rules.with_centre(rule)
    period = np.array([output.period * output.angle for output in function.outputs], dtype=float)
    return FunctionPlan(
        function, variables, rule, sampled, may_jump, pattern, noise_pattern, period, rotations
    )


def _sigma_points(dimension: int, settings: Settings) -> Rule:
    if settings.method == "ukf":
        return rules.unscented(dimension, settings.alpha, settings.beta, settings.kappa)
    if settings.method == "ckf":
        return rules.cubature(dimension)
    return rules.gauss_hermite(dimension, settings.order)
