"""What it takes to draw a quaternion part by part."""

import numpy as np

from gicodegen.runtime.data.rotations import plain_states, signed_like
from gicodegen.runtime.numerics import rotations
from gicodegen.runtime.results.posterior import Posterior


def deviations_of_parts(q: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(rows, 4), to first order, from the (rows, 3, 3) covariances of the error."""
    w, x, y, z = q.T
    slopes = np.array([[-x, -y, -z], [w, z, -y], [-z, w, x], [y, -x, w]]) / 2
    return np.sqrt(np.einsum("ijr,rjk,ikr->ri", slopes, covariances, slopes).clip(0))


def state_deviations(result: Posterior, state: int, rows: np.ndarray) -> np.ndarray | None:
    """A part of a rotation has none without the whole covariances."""
    manifest = result._run.engine.manifest
    for rotation in (each for each in manifest.rotations if state in each.parts):
        if result.covariances is None:
            return None
        axes = slice(rotation.first_axis, rotation.first_axis + 3)
        found = deviations_of_parts(
            result.means[rows][:, rotation.parts], result.covariances[rows, axes, axes]
        )
        return found[:, rotation.parts.index(state)]
    return np.sqrt(result.variances[rows, axis_of(result, state)])


def axis_of(result: Posterior, state: int) -> int:
    """The x, y and z of a rotation stand for its three axes, and its w for the first."""
    manifest = result._run.engine.manifest
    axes = dict(zip(*plain_states(manifest), strict=True))
    for rotation in manifest.rotations:
        axes.update(zip(rotation.parts, (rotation.first_axis + k for k in (0, 0, 1, 2)), strict=True))
    return axes[state]


def compare_rotations(
    result: Posterior, truth: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[int, np.ndarray]]:
    """The truth with the estimate's signs; and by state, the error about its axis, of each rotation in it."""
    truth, errors = dict(truth), dict[int, np.ndarray]()
    for rotation in result._run.engine.manifest.rotations:
        names, q = [result.states[part] for part in rotation.parts], result.means[:, rotation.parts]
        if truth.keys() >= set(names):
            true = np.column_stack([truth[name] for name in names])
            truth.update(zip(names, (true * signed_like(true, q, [range(4)])).T, strict=True))
            with np.errstate(invalid="ignore"):
                turns = rotations.turn_between(rotations.packed(q), rotations.packed(true))
            errors.update(zip(rotation.parts, turns.T[[0, 0, 1, 2]], strict=True))
    return truth, errors
