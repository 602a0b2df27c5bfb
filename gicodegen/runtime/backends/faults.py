"""What can go wrong in the middle of a series. `c/recursion/status.h` has the same codes."""

from enum import IntEnum

import numpy as np

from gicodegen.runtime.data.accepted import Floats


class Fault(IntEnum):
    NONE = 0
    F_NOT_FINITE = 1
    H_NOT_FINITE = 2
    BAD_Q = 3
    BAD_R = 4
    BAD_PRIOR = 5
    LOST_POSITIVITY = 6
    LOST_PRECISION = 7
    CONTRADICTION = 8
    TOO_MANY_STEPS = 9
    DIVERGED = 10
    OUT_OF_BOUNDS = 11
    OUTSIDE_SUPPORT = 12
    BAD_ARGUMENT = 13
    NO_CHANCE = 14
    UNRESOLVED = 15
    CANNOT_GATE = 16
    BAD_CHANCES = 17
    CONSTRAINT_UNMET = 18


OF_DISTRIBUTIONS = (
    Fault.OUTSIDE_SUPPORT,
    Fault.BAD_ARGUMENT,
    Fault.NO_CHANCE,
    Fault.UNRESOLVED,
    Fault.CANNOT_GATE,
)

FAULT, ROW, OUTPUT, IMPRECISE_ROW = range(4)
"""A series' record: its first fault, where that was, and the first row with few digits left, or -1."""
SOUND = np.array([0.0, 0, 0, -1])

AT_THE_STATE = 1
"""The `OUTPUT` of a fault in Q that is the state's doing."""


def no_faults(series: int) -> Floats:
    return np.zeros((series, 4))
