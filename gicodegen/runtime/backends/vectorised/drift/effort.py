"""Counts the steps across a gap, and gives up early on one that would take too many."""

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.context import ROW_GAP, Context

MOST_STEPS = 1e7
STEPS_BETWEEN_AUDITS = 16384
TINY_SHARE = 1e-8
"""A step of this share of every time scale in sight is too short to matter."""


class Effort:
    def __init__(self, model: Context, row: np.ndarray) -> None:
        self._status, self._gap = model.status, row[:, ROW_GAP]
        self._tries, self._reached = 0, np.zeros(len(row))
        self.steps, self.stiff = np.zeros(len(row)), np.zeros(len(row), dtype=bool)

    def audit(self, going: np.ndarray, reached: np.ndarray) -> None:
        self._tries += 1
        if self._tries % STEPS_BETWEEN_AUDITS == 0:
            progress, self._reached = reached - self._reached, reached
            too_slow = progress * (MOST_STEPS / STEPS_BETWEEN_AUDITS) < self._gap - reached
            self._status.fail_where(going & too_slow, Fault.TOO_MANY_STEPS)
