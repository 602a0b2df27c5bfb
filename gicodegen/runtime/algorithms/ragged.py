"""Filter or smooth the series of a long table in one job, whatever their lengths."""

from dataclasses import replace

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.algorithms.smoother import Request, job_for, posterior_of
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW, no_faults
from gicodegen.runtime.backends.jobs import Part, SmootherJob, changed, segment_length
from gicodegen.runtime.data.long_table import LongTable
from gicodegen.runtime.data.problem import Problem, needs_time
from gicodegen.runtime.data.timeline import Timeline
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.ragged import Strung

WIDEST_NUMBER = 64
"""In bytes: a double for each of eight lanes."""


def estimate_ragged(engine: Engine, table: LongTable, request: Request) -> Strung | None:
    """None where the series have to run length by length, which is also how any fault gets its words."""
    if not _suits(engine, table, request):
        return None
    try:
        problem = _as_one_series(table)
    except DataError:
        return None
    if problem.diffuse is not None or problem.is_mixed:
        return None
    split, whole = table.split, job_for(problem, request)
    longest_first = np.argsort(-split.lengths, kind="stable")
    spans = np.column_stack([split.offsets, split.offsets + np.arange(len(split.keys)), split.lengths])
    job = _in_spans(whole, spans[longest_first].astype(float))
    if needs_time(table.manifest) and problem.timeline:
        times, gaps = _times_and_gaps(table, problem.timeline)
        job = job._replace(given=job.given._replace(times=times[:, None], gaps=gaps[:, None]))
    engine.backend.run(job, request.threads)
    if job.faults[:, FAULT].any() or job.faults[:, IMPRECISE_ROW].max() >= 0:
        return None
    places = np.argsort(longest_first)
    totals = changed(job.totals, lambda array: array[places])
    return Strung(table, posterior_of(engine, problem, request, whole, {}, None), totals)


def _suits(engine: Engine, table: LongTable, request: Request) -> bool:
    n, longest = len(engine.manifest.states), int(table.split.lengths.max())
    by_row = request.at is None and not (request.lag_one or request.draws)
    one_run = not request.smooth or request.iterations == 1
    one_run &= not request.innovations or all(each.is_scored for each in engine.manifest.readings)
    fits = not request.smooth or segment_length(longest, WIDEST_NUMBER * (3 * n + 2 * n * n)) == longest
    plain = (
        table.overrides.get("t0") is None and np.isfinite(table.inputs).all() and not np.isinf(table.y).any()
    )
    return bool(
        engine.backend.name == "cython"
        and len(table.split.keys) > 1
        and by_row
        and one_run
        and not engine.manifest.has_rotation  # Each series has signs of its own.
        and fits
        and plain
    )


def _as_one_series(table: LongTable) -> Problem:
    """The first series checks what they all share."""
    first = table.problem(np.array([0]))
    timeline = first.timeline
    if timeline:
        ticks = timeline.clock.ticks(table.stamps, "times")
        backwards = ticks[1:] < ticks[:-1]
        backwards[table.split.offsets[1:] - 1] = False
        if backwards.any():
            raise DataError("a time stamp lies before the previous row's.")
        timeline = replace(timeline, ticks=np.append(ticks[:1], ticks)[None])
    y, inputs = np.ascontiguousarray(table.y)[None], np.ascontiguousarray(table.inputs)[None]
    return replace(first, labels=None, y=y, inputs=inputs, timeline=timeline)


def _times_and_gaps(table: LongTable, strung: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Each series has one more than it has rows, since it starts at the time of its first."""
    ticks, split = strung.ticks[0, 1:], table.split
    starts = ticks[split.offsets]
    zero = np.repeat(starts * strung.clock.from_start, split.lengths + 1)
    timeline = Timeline(strung.clock, np.insert(ticks, split.offsets, starts)[None], zero[None])
    return timeline.times[0], timeline.gaps[0]


def _in_spans(whole: SmootherJob, spans: np.ndarray) -> SmootherJob:
    """The same arrays, with the axis of rows in the place of that of series."""
    series, given = len(spans), whole.given
    return whole._replace(
        given=given._replace(
            series=series, rows=int(spans[0, 2]), y=_by_row(given.y), inputs=_by_row(given.inputs)
        ),
        faults=no_faults(series),
        totals=changed(whole.totals, lambda array: np.empty((series, *array.shape[1:]))),
        track=_by_row(whole.track),
        innovations=_by_row(whole.innovations),
        rejected=_by_row(whole.rejected),
        spans=spans,
    )


def _by_row(part: Part) -> Part:
    return changed(part, lambda array: array.swapaxes(0, 1))
