"""Which states may start with an infinite variance."""

from collections.abc import Sequence

import numpy as np

from gicodegen.errors import GicodegenError
from gicodegen.package.manifest import Function, Manifest
from gicodegen.runtime.method.integration import is_linear


def check_diffuse(manifest: Manifest, states: Sequence[int], error: type[GicodegenError]) -> None:
    """A diffuse state must enter linearly, as must every state that it feeds."""
    for state in states:
        if objection := _objection(manifest, state):
            raise refusal(manifest, state, objection, error)


def refusal(manifest: Manifest, state: int, objection: str, error: type[GicodegenError]) -> GicodegenError:
    name = manifest.states[state]
    return error(f"P0 is infinite for {name!r}, but {objection}. Give it a finite variance.", name=name)


def _objection(manifest: Manifest, state: int) -> str | None:
    features: dict[str, object] = {
        "modes=": manifest.modes,
        "bounds=": manifest.bounds,
        "constraints=": manifest.constraints,
        "distributions": manifest.distributions,
    }
    features["a rotation"] = manifest.has_rotation
    for keyword, is_used in features.items():
        if is_used:
            return f"a diffuse start does not combine with {keyword}"
    f, h, reached = manifest.f, manifest.h, _reached_from(manifest, state)
    for name, function in (("the drift or Q" if manifest.continuous else "f", f), ("h", h)):
        for bent in sorted(reached & _nonlinear_in(function)):
            subject = "it" if bent == state else f"it feeds {manifest.states[bent]!r}, which"
            return f"{subject} enters {name} nonlinearly, where an infinite variance has no meaning"
    if f.outputs[state].angle:
        return "it is an angle, which is never more than half a turn away"
    for output in f.outputs + h.outputs:
        if output.angle and reached.intersection(output.depends_on):
            return f"it feeds the angle {output.name!r}, which is never more than half a turn away"
    drifts = any(state in output.depends_on for output in f.outputs)
    if manifest.continuous and drifts and not is_linear(manifest):
        return (
            "it enters a drift that is not linear with constant coefficients, and so has no exact transition"
        )
    return None


def _reached_from(manifest: Manifest, state: int) -> set[int]:
    outputs, reached = manifest.f.outputs[: len(manifest.states)], {state}
    if all(o.affine and not o.angle for o in manifest.f.outputs + manifest.h.outputs):
        return reached  # None could object.
    while fed := {
        i for i, o in enumerate(outputs) if i not in reached and reached.intersection(o.depends_on)
    }:
        reached |= fed
    return reached


def _nonlinear_in(function: Function) -> set[int]:
    if function.nonlinear is not None:
        return set(function.nonlinear)
    first_of_Q = len(function.outputs) - len(function.diffusion)
    return {
        j for i, o in enumerate(function.outputs) if i >= first_of_Q or not o.affine for j in o.depends_on
    }


def listed(flags: np.ndarray) -> list[int]:
    """The states that are diffuse in any series."""
    return np.flatnonzero(flags.any(axis=0)).tolist()
