"""The transition across a row's gap, by integrating a drift's moment equations from switch to switch.

Each series takes the steps that it would take alone. Shares of a piece are real; times may be complex.
"""

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.context import ROW_GAP, Context
from gicodegen.runtime.backends.vectorised.drift import linear, nonlinear
from gicodegen.runtime.backends.vectorised.drift.effort import MOST_STEPS, Effort
from gicodegen.runtime.backends.vectorised.drift.equations import Crossing
from gicodegen.runtime.backends.vectorised.drift.pieces import pieces_of
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.method.integration import is_linear


def cross_gap(model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray) -> tuple[Linear, Effort]:
    refuse_long_gaps(model, row)
    at, effort = Linear(mean, np.zeros_like(P) + np.eye(P.shape[1]), np.zeros_like(P)), Effort(model, row)
    cross_piece = linear.cross_piece if is_linear(model.plan.manifest) else nonlinear.cross_piece
    for piece in pieces_of(model, row):
        at = cross_piece(Crossing(model, row, mean, P, piece), at, effort)
    return at, effort


def refuse_long_gaps(model: Context, row: np.ndarray) -> None:
    if max_step := model.plan.manifest.max_step:
        model.status.fail_where(row[:, ROW_GAP] > MOST_STEPS * max_step, Fault.TOO_MANY_STEPS)
