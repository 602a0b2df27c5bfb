"""Audit a live filter now and then, which costs a row next to nothing."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.blurred import blurred_reading
from gicodegen.runtime.alarms.held import held_readings, may_be_held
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


class HeldWatch(NamedTuple):
    """Glances at three rows now and then. If a value repeats or is missing, keeps the rows for a while."""

    due: float = SEVERAL
    """The number of rows at which `seeing` is next wanted."""
    rows: tuple[np.ndarray, ...] = ()

    def seeing(
        self, sensors: Sequence[str], y: np.ndarray, count: int
    ) -> tuple["HeldWatch", GicodegenWarning | None]:
        """`y` is the last whole row of the `count` so far."""
        rows = (*self.rows, y.copy())
        # Each look is later than the last, so that they cost a long run nothing.
        if len(rows) == 3 and not may_be_held(np.array(rows)).any():
            return HeldWatch(4 * count), None
        if len(rows) % 128 == 0 and (warning := held_readings(sensors, np.array([rows]))):
            return HeldWatch(math.inf), warning
        return HeldWatch(16 * count) if len(rows) == MEMORY else HeldWatch(count + 1, rows), None


class LiveAudit:
    def __init__(self, gate: float | None, iterated: bool = False, lag: int = 0) -> None:
        self.due = SEVERAL
        """The number of rows at which `findings` is next wanted."""
        self._gate, self._said = gate, set[str | None](["blurred"] * iterated)
        self._clock: Clock | None = None
        self._ticks: deque[float] = deque(maxlen=32)
        self._gap, self._lag = 0.0, lag
        self._recent: deque[LiveStamp] = deque()
        """Those among which a late row may still fill a hole."""

    def __copy__(self) -> "LiveAudit":
        twin = LiveAudit(self._gate)
        vars(twin).update(vars(self), _said=self._said.copy(), _ticks=self._ticks.copy())
        twin._recent = twin._recent.copy()
        return twin

    def take_as_said(self, other: "LiveAudit") -> None:
        self._said |= other._said

    def note_stamp(self, plan: Plan, stamp: LiveStamp) -> None:
        """Of a new row. What may be a hole brings the audit forward."""
        if self._lag and not needs_time(plan.manifest):
            self._recent.append(stamp)
            if len(self._recent) <= self._lag:
                return
            stamp = self._recent.popleft()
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
            first_row = rows - len(self._ticks) - len(self._recent)
            audit.add_stamps(needs_time(plan.manifest), self._clock, ticks, first_row=first_row)
        # A hole is judged when it is new, not again among whichever gaps happen to surround it later.
        found = [
            warning
            for warning in filter(None, [*audit.findings(), blurred_reading(plan.manifest, tallies)])
            if warning.kind not in self._said and (warning.kind != "hole" or self.due == 0 or rows <= SEVERAL)
        ]
        self._said.update(warning.kind for warning in found)
        tallies[tallies[:, :, READINGS] >= MEMORY] = 0
        interval = min(max(1 << rows.bit_length(), SEVERAL), INTERVAL)
        self.due = (rows // interval + 1) * interval
        return found
