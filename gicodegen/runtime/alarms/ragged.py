"""Warn about the series of a long table that ran as one job, looking only at those that may deserve it."""

import numpy as np

from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.blurred import blurred_reading
from gicodegen.runtime.alarms.held import held_readings
from gicodegen.runtime.alarms.report import FEW_REJECTED, lost_track, warn
from gicodegen.runtime.alarms.stamps import HOLE
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.results.ragged import Strung


def report_strung(strung: Strung) -> None:
    (table, rows, totals), run = strung, strung.rows._run
    split = table.split
    if rows.rejected is not None:
        suspects = np.add.reduceat(rows.rejected[0], split.offsets, dtype=int).max(axis=1) >= FEW_REJECTED
        if lost := next(
            filter(None, map(lost_track, map(strung.batch, split.batches(among=suspects)))), None
        ):
            warn(lost)
    if not (run.smoothed or run.iterated) and (
        blur := blurred_reading(run.engine.manifest, totals.tallies, split.labels)
    ):
        warn(blur)
    longest = np.array([split.lengths.argmax()])
    if held := held_readings(rows.measurements, table.y[split.rows_of(longest)], [split.labels[longest[0]]]):
        warn(held)
    audit = Audit.of(run.engine.plan, run.gate)
    audit.add_tallies(totals.tallies, split.labels)
    if run.problem.timeline:
        ticks = run.problem.timeline.ticks[0, 1:]
        suspects = split.lengths == split.lengths.max()
        if not needs_time(table.manifest):
            gaps = np.diff(ticks, append=ticks[-1]).astype(float)
            gaps[split.offsets + split.lengths - 1] = np.nan
            suspects = np.fmax.reduceat(gaps, split.offsets) > HOLE * np.fmin.reduceat(gaps, split.offsets)
        for batch in split.batches(among=suspects):
            audit.add_run(table.problem(batch), None)
    for finding in audit.findings():
        warn(finding)
