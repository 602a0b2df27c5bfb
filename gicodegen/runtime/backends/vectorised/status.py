"""The first thing that went wrong in each series."""

import numpy as np

from gicodegen.runtime.backends.faults import Fault


class Status:
    def __init__(self, series: int) -> None:
        self.now = 0
        self.failed = np.zeros(series, dtype=bool)
        self.records = np.tile([0.0, 0.0, 0.0, -1.0], (series, 1))
        """As a job's `faults`."""

    def fail_where(self, where: np.ndarray, fault: Fault, outputs: np.ndarray | None = None) -> None:
        """`where` has an entry for each series, or a row, whose columns are the `outputs`."""
        if not where.any():
            return
        where = where.reshape(len(self.failed), -1)
        first = where.any(axis=1) & ~self.failed
        self.records[first, :2] = fault, self.now
        if outputs is not None:
            self.records[first, 2] = outputs[where[first].argmax(axis=1)]
        self.failed |= first

    def note_imprecision(self, where: np.ndarray) -> None:
        self.records[where.any(axis=1) & (self.records[:, 3] < 0), 3] = self.now
