"""Audit a live filter now and then, which costs a row next to nothing."""

from collections import deque

import numpy as np

from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.blurred import blurred_reading
from gicodegen.runtime.alarms.stamps import HOLE
from gicodegen.runtime.alarms.verdict import SEVERAL
from gicodegen.runtime.backends.tally import READINGS
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.data.timeline import Clock, LiveStamp
from gicodegen.runtime.method.plan import Plan

INTERVAL = 256
"""The rows between two audits, once the first few have come at doubling intervals."""
MEMORY = 1024
"""A sensor's tally starts afresh after this many readings, lest a long sound past hide a new fault."""
UNIT_ROWS = 64


class LiveAudit:
    def __init__(self, gate: float | None, iterated: bool = False) -> None:
        self.due = SEVERAL
        """The number of rows at which `findings` is next wanted."""
        self._gate, self._said = gate, set[str | None](["blurred"] * iterated)
        self._clock: Clock | None = None
        self._ticks: deque[float] = deque(maxlen=32)
        self._gap = 0.0

    def __copy__(self) -> "LiveAudit":
        twin = LiveAudit(self._gate)
        vars(twin).update(vars(self), _said=self._said.copy(), _ticks=self._ticks.copy())
        return twin

    def take_as_said(self, other: "LiveAudit") -> None:
        self._said |= other._said

    def note_stamp(self, plan: Plan, stamp: LiveStamp) -> None:
        """Of a new row. What may be a hole brings the audit forward."""
        self._clock, gap = stamp.clock, stamp.times[2]
        self._ticks.append(stamp.ticks)
        if gap > HOLE * self._gap > 0 and not needs_time(plan.manifest) and "hole" not in self._said:
            self.due = 0
        self._gap = gap or self._gap

    def findings(self, plan: Plan, tallies: np.ndarray, rows: int) -> list[GicodegenWarning]:
        """Those of a kind that is new. `tallies` is (1, sensors, fields), and may be cleared."""
        audit = Audit.of(plan, self._gate)
        audit.add_tallies(tallies)
        # The unit of the stamps is judged once, when the readings have had their chance to confirm it.
        if self._clock and (rows == UNIT_ROWS or not needs_time(plan.manifest)):
            ticks = np.array([self._ticks])
            audit.add_stamps(needs_time(plan.manifest), self._clock, ticks, first_row=rows - len(self._ticks))
        # A hole is judged when it is new, not again among whichever gaps happen to surround it later.
        found = [
            warning
            for warning in filter(
                None, [*audit.findings(), blurred_reading(plan.manifest.measurements, tallies)]
            )
            if warning.kind not in self._said and (warning.kind != "hole" or self.due == 0 or rows <= SEVERAL)
        ]
        self._said.update(warning.kind for warning in found)
        tallies[tallies[:, :, READINGS] >= MEMORY] = 0
        interval = min(max(1 << rows.bit_length(), SEVERAL), INTERVAL)
        self.due = (rows // interval + 1) * interval
        return found
