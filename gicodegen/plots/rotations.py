"""What it takes to draw a quaternion part by part."""

import numpy as np

from gicodegen.runtime.data.rotations import axes_by_state, signed_like
from gicodegen.runtime.numerics import rotations
from gicodegen.runtime.results.posterior import Posterior


def state_deviations(result: Posterior, state: int, rows: np.ndarray) -> np.ndarray | None:
    """A part of a rotation has none without the whole covariances."""
    is_part = any(state in each.parts for each in result._run.engine.manifest.rotations)
    return None if is_part and result.covariances is None else result._deviations(state, rows)


def axis_of(result: Posterior, state: int) -> int:
    return axes_by_state(result._run.engine.manifest)[state]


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
