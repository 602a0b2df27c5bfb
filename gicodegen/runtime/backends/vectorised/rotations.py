"""A rotation is read as w, x, y and z. Its last three sensors stand for the axes, and h gives them packed."""

import numpy as np

from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import rotations


def by_axis(plan: Plan, y: np.ndarray) -> np.ndarray:
    """The readings, with each rotation as the origin of its own axes."""
    y = y.copy() if plan.h.rotations else y
    for first in plan.h.rotations:
        missing = np.isnan(y[:, first - 1 : first + 3]).all(axis=1, keepdims=True)
        y[:, first - 1], y[:, first : first + 3] = np.nan, np.where(missing, np.nan, 0)
    return y


def less_read_rotations(plan: Plan, expected: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Count the expected values of the sensors `rows` from the same origins. No unit quaternion gives NaN."""
    expected = expected.copy() if plan.h.rotations else expected
    for first in np.intersect1d(plan.h.rotations, rows).astype(int) if plan.h.rotations else ():
        q, axes = y[:, first - 1 : first + 3], np.searchsorted(rows, first) + np.arange(3)
        read = rotations.packed(np.where(rotations.is_rotation(q)[:, None], q, np.nan))
        missing = np.isnan(q).all(axis=1, keepdims=True)
        expected[:, axes] = np.where(missing, 0, rotations.turn_between(expected[:, axes], read))
    return expected
