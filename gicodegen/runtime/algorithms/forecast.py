"""Look beyond the data, at further rows."""

import sys
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.alarms.report import name_series, report_failures
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import Inputs, Stamps
from gicodegen.runtime.data.frames import Columns, has_columns
from gicodegen.runtime.data.headers import match_columns
from gicodegen.runtime.data.rotations import signed_like, state_parts
from gicodegen.runtime.data.timeline import Timeline
from gicodegen.runtime.results.posterior import Posterior


def forecast(result: Posterior, steps: int | None, times: Stamps | None, inputs: Inputs | None) -> Posterior:
    run, problem = result._run, result._run.problem
    if has_columns(inputs) and not isinstance(inputs, Mapping):
        inputs, times = _from_frame(Columns(inputs), result, times, wants_times=steps is None)
    if steps is None and times is None:
        steps = _rows_in(inputs, len(problem.manifest.inputs))
    if (steps is None) == (times is None):
        raise DataError("forecast takes either a number of steps or times=.")
    if steps is not None:
        steps, n = limits.count(steps, "steps"), len(result.states)
        # A row's mean, deviations, covariance and readings; and its stamp, twice, its time and its gap.
        numbers = 2 * n + n * n + len(result.measurements) + 4 * (problem.timeline is not None)
        limits.check_room(steps * problem.series, numbers, "the forecast's number of rows")
    timeline = _further_times(problem.timeline, steps, times, problem.series)
    rows = timeline.ticks.shape[1] - 1 if timeline else checks.count(steps, "steps")
    ahead = replace(
        problem,
        y=np.full((problem.series, rows, problem.y.shape[2]), np.nan),
        inputs=checks.input_values(problem.manifest, inputs, rows, problem.labels, may_be_empty=True),
        timeline=timeline,
        start=np.ascontiguousarray(run.end),
        first_step=problem.first_step + problem.rows,
        predict_first=True,
    )
    found = estimate(run.engine, ahead, Request(smooth=False))
    if parts := state_parts(problem.manifest):
        found.means[:] *= signed_like(found.means[:, :1], result.means[..., -1:, :], parts)
    fresh = {series: failure for series, failure in found.failures.items() if series not in result.failures}
    where = [
        (f"{name_series(problem.labels, series)}forecast ", failure) for series, failure in fresh.items()
    ]
    report_failures(where, problem.series)
    found = replace(
        found,
        failures=fresh | result.failures,
        _run=found._run._replace(origin=replace(run.origin, index=None)),
    )
    return found if result.means.ndim == 3 else found.series(0)


def _from_frame(
    table: Columns, result: Posterior, times: Stamps | None, wants_times: bool
) -> tuple[dict[str, np.ndarray], Stamps | None]:
    """The inputs by name, and the times: those given, or a column of the frame."""
    names, run = result._run.problem.manifest.inputs, result._run
    headers = match_columns(names, table.headers)
    if times is None and wants_times and run.problem.timeline and run.origin.time_name in table.headers:
        times = run.origin.time_name
    if isinstance(times, str):
        times = table.raw(match_columns([times], table.headers)[times])
    return {name: table.numbers(headers[name]) for name in names}, times


def _rows_in(inputs: object, columns: int) -> int | None:
    """How many rows the inputs are for, if they show it."""
    if isinstance(inputs, Mapping):
        shapes = [checks.numbers(values, f"the input {name!r}").shape for name, values in inputs.items()]
        return max((shape[-1] for shape in shapes if shape), default=None)
    shape = () if inputs is None else checks.numbers(inputs, "inputs").shape
    if len(shape) > 1 and shape[-1] == columns:
        return shape[-2]
    return shape[-1] if shape and columns == 1 else None


def _further_times(
    timeline: Timeline | None, steps: int | None, times: Stamps | None, series: int
) -> Timeline | None:
    if timeline is None:
        if times is not None:
            raise DataError("the data had no time stamps, so give forecast a number of steps.")
        return None
    if times is not None:
        ticks = np.atleast_2d(timeline.clock.ticks(times, "times"))
        if ticks.ndim != 2 or len(ticks) not in (1, series) or ticks.size == 0:
            raise DataError(
                f"times has shape {np.asarray(times).shape}, but it must hold one time for each further row."
            )
        _check_reach(timeline, ticks.max(axis=1).tolist(), ticks.dtype)
        return timeline.continued(ticks)
    gaps = np.diff(timeline.ticks[:, 1:])
    if not gaps.any(axis=1).all():
        raise DataError("the data has no gap between stamps to repeat, so give forecast times=.")
    median = np.array([np.sort(own[own > 0])[(np.count_nonzero(own) - 1) // 2] for own in gaps])
    rows, last = checks.count(steps, "steps"), timeline.ticks[:, -1]
    ends = [start + gap * rows for start, gap in zip(last.tolist(), median.tolist(), strict=True)]
    _check_reach(timeline, ends, last.dtype)
    return timeline.continued(last[:, None] + median[:, None] * np.arange(1, rows + 1))


def _check_reach(timeline: Timeline, ends: list[float], kind: np.dtype) -> None:
    """Whole stamps would wrap around in silence."""
    most = 2**63 - 1 if kind.kind == "i" else sys.float_info.max
    if max(ends) > most:
        if timeline.clock.dtype is None:
            raise DataError(f"the forecast's time stamps would pass {most:.3g}. Ask for fewer rows.")
        raise DataError(
            "the forecast would pass the year 2262, which date-times cannot hold. "
            "Ask for fewer rows, or give the times as numbers."
        )
