"""Raise or warn about what went wrong in a run."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.faults import Failure, imprecision
from gicodegen.runtime.result import Result

LOST_RUN = 20
LOST_SHARE = 0.25
"""A sensor's track is probably lost once the gate has rejected this many readings in a row, or this share."""


def warn(message: str) -> None:
    warnings.warn(message, GicodegenWarning, stacklevel=5)


def name_series(labels: Sequence | None, index: int) -> str:
    return "" if labels is None else f"series {labels[index]!r}, "


def report_results(results: list[Result]) -> None:
    """The results still have their axis of series."""
    failures = [
        (name_series(result._run.problem.labels, series), failure)
        for result in results
        for series, failure in result.failures.items()
    ]
    report_failures(failures, sum(len(result.means) for result in results))
    report_imprecision([(result._run.problem.labels, result._run.imprecise_rows) for result in results])
    if lost := [message for result in results if (message := lost_track(result))]:
        warn(lost[0])


def report_failures(failures: list[tuple[str, Failure]], series: int) -> None:
    """An error if no series is left, else a warning. Each failure comes with the name of its series."""
    if not failures:
        return
    where, first = failures[0]
    if len(failures) == series:
        raise first.as_error(where if series == 1 else f"all {series} series failed. The first: {where}")
    warn(
        f"{len(failures)} of {series} series failed, and what is not known of them is NaN. "
        f"The first: {where}{first}"
    )


def report_imprecision(runs: list[tuple[Any, np.ndarray]]) -> None:
    if message := imprecision_among(runs):
        warn(message)


def imprecision_among(runs: list[tuple[Any, np.ndarray]]) -> str | None:
    """Each run's labels, and for each of its series the first imprecise row or -1."""
    for labels, rows in runs:
        if rows.max() >= 0:
            series = int((rows >= 0).argmax())
            return name_series(labels, series) + imprecision(int(rows[series]))
    return None


def lost_track_message(sensor: str, what: str) -> str:
    return (
        f"the gate rejected {what} of {sensor!r}, so the track is probably lost. Widen Q, R or the prior, "
        "or run without the gate."
    )


def lost_track(result: Result) -> str | None:
    if result.rejected is None:
        return None
    problem, rows = result._run.problem, result._run.chosen_rows
    for series, sensor in np.argwhere(result.rejected.sum(axis=1) >= 5):
        where, name = name_series(problem.labels, series), result.measurements[sensor]
        present = np.flatnonzero(~np.isnan(problem.y[series, slice(None) if rows is None else rows, sensor]))
        rejected = result.rejected[series, present, sensor]
        edges = np.flatnonzero(np.diff(rejected, prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        if lengths.max() >= LOST_RUN:
            row = present[starts[lengths.argmax()]]
            return f"{where}row {row}: " + lost_track_message(name, f"{lengths.max()} readings in a row")
        if rejected.mean() >= LOST_SHARE:
            return where + lost_track_message(name, f"{rejected.sum()} of the {len(rejected)} readings")
    return None
