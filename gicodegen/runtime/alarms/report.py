"""Raise or warn about what went wrong in a run."""

import inspect
import math
import os
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from gicodegen.errors import (
    ConvergenceWarning,
    FailedSeriesWarning,
    GicodegenWarning,
    InnovationWarning,
    PrecisionWarning,
)
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.blurred import blurred_reading
from gicodegen.runtime.alarms.undetermined import undetermined_state
from gicodegen.runtime.alarms.verdict import SURPRISE, surprise_of_share
from gicodegen.runtime.alarms.wording import place
from gicodegen.runtime.results.failures import Failure, imprecision
from gicodegen.runtime.results.posterior import Posterior

LOST_RUN = 20
LOST_SHARE = 0.25
"""A sensor's track is probably lost once the gate has rejected this many readings in a row, or this share."""
FEW_REJECTED = 5

_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"


def warn(warning: str | GicodegenWarning) -> None:
    """It points at the line that called gicodegen, however deep it arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(GicodegenWarning(warning) if isinstance(warning, str) else warning, stacklevel=level)


def label_of(labels: Sequence | None, index: int) -> Hashable | None:
    return None if labels is None else labels[index]


def name_series(labels: Sequence | None, index: int) -> str:
    return "" if labels is None else f"series {labels[index]!r}, "


def report_results(results: list[Posterior]) -> None:
    """The results still have their axis of series."""
    runs = [result._run for result in results]
    report_failed_series(
        [(run.problem.labels, result.failures) for run, result in zip(runs, results, strict=True)],
        sum(run.problem.series for run in runs),
    )
    report_imprecision([(run.problem.labels, run.imprecise_rows) for run in runs])
    if lost := next(filter(None, map(lost_track, results)), None):
        warn(lost)
    if unknown := next(filter(None, map(undetermined_state, results)), None):
        warn(unknown)
    if results[0].convergence and (unsettled := not_converged(results)):
        warn(unsettled)
    blurs = (blurred_reading(run.engine.manifest, run.tallies, run.problem.labels) for run in runs)
    if not (runs[0].smoothed or runs[0].iterated) and (blur := next(filter(None, blurs), None)):
        warn(blur)
    audit = Audit.of(runs[0].engine.plan, runs[0].gate)
    for run, result in zip(runs, results, strict=True):
        audit.add_run(run.problem, run.tallies, result.failures)
    for finding in audit.findings():
        warn(finding)


def report_failed_series(runs: list[tuple[Sequence | None, dict[int, Failure]]], series: int) -> None:
    """Each run's labels, and its failures by index."""
    failed = [(labels, index, failure) for labels, failures in runs for index, failure in failures.items()]
    if failed:
        named = [(name_series(labels, index), failure) for labels, index, failure in failed]
        report_failures(named, series, label_of(*failed[0][:2]))


def report_failures(failures: list[tuple[str, Failure]], series: int, label: Hashable | None = None) -> None:
    """An error if no series is left, else a warning.

    Each failure comes with the words that name its series. `label` is that of the first.
    """
    if not failures:
        return
    where, first = failures[0]
    error = first.as_error(where if series == 1 else f"all {series} series failed. The first: {where}")
    error.series = label
    if len(failures) == series:
        raise error
    message = (
        f"{len(failures)} of {series} series failed, and what is not known of them is NaN. "
        f"The first: {where}{first}"
    )
    warn(FailedSeriesWarning(message, kind="failed", row=error.row, series=label, name=error.name))


def report_imprecision(runs: list[tuple[Sequence | None, np.ndarray]]) -> None:
    if warning := imprecision_among(runs):
        warn(warning)


def imprecision_among(runs: list[tuple[Sequence | None, np.ndarray]]) -> PrecisionWarning | None:
    """Each run's labels, and for each of its series the first imprecise row or -1."""
    for labels, rows in runs:
        if np.count_nonzero(rows >= 0):
            series = int((rows >= 0).argmax())
            return imprecision_warning(int(rows[series]), labels, series)
    return None


def imprecision_warning(row: int, labels: Sequence | None = None, series: int = 0) -> PrecisionWarning:
    message = name_series(labels, series) + imprecision(row)
    return PrecisionWarning(message, kind="precision", row=row, series=label_of(labels, series))


def not_converged(results: list[Posterior]) -> ConvergenceWarning | None:
    """Of the series that did not fail."""
    unsettled = [
        (
            float(np.take(report.change, i)),
            int(np.take(report.iterations, i)),
            label_of(result._run.problem.labels, i),
        )
        for result in results
        if (report := result.convergence)
        for i in np.flatnonzero(~report.converged).tolist()
        if i not in result.failures
    ]
    if not unsettled:
        return None
    change, _, series = max(unsettled, key=lambda one: one[0])
    total, passes = sum(len(result.means) for result in results), max(one[1] for one in unsettled)
    return convergence_warning(len(unsettled), total, passes, change, series)


def convergence_warning(
    unsettled: int, total: int, passes: int, change: float, series: Hashable | None = None
) -> ConvergenceWarning:
    which = f"{unsettled:,} of {total:,} series" if total > 1 else "the smoother"
    cause = (
        f"the last moved the estimate by {change:.2g} standard deviations. "
        "Raise iterations (--iterations), or"
        if math.isfinite(change)
        else "the next one failed. Try a smaller damping, or"
    )
    return ConvergenceWarning(
        f"{which} did not converge in {passes:,} iteration{'s' * (passes != 1)}: {cause} tighten the prior.",
        kind="convergence",
        series=series,
    )


def lost_run(gate: float, readings: float, recover: int | None = None) -> int:
    """A narrow gate rejects runs of good readings too, the longer the more readings there are."""
    unlikely = math.ceil((SURPRISE + math.log(readings)) / -math.log(1 - gate))
    return max(min(LOST_RUN, recover or LOST_RUN), unlikely, FEW_REJECTED)


def lost_track_warning(
    sensor: str, what: str, series: Hashable | None, row: int | None, recover: int | None = None
) -> InnovationWarning:
    remedy = (
        f"After {recover} in a row it opens, and takes every reading until they fit again."
        if recover
        else f"Widen Q, R or the prior, or let the gate open with recover={LOST_RUN} (--recover)."
    )
    return InnovationWarning(
        f"{place(series, row)}the gate rejected {what} of {sensor!r}, so the track is probably lost. "
        + remedy,
        kind="lost",
        row=row,
        series=series,
        name=sensor,
    )


def lost_track(result: Posterior) -> InnovationWarning | None:
    problem, rows, gate = result._run.problem, result._run.chosen_rows, result._run.gate
    if gate is None:
        return None
    recover = result._run.recover
    longest, surprise = lost_run(gate, problem.y.size, recover), SURPRISE + math.log(problem.series)
    for series, sensor in np.argwhere(result.rejected.sum(axis=1) >= FEW_REJECTED).tolist():
        label, name = label_of(problem.labels, series), result.measurements[sensor]
        present = np.flatnonzero(~np.isnan(problem.y[series, slice(None) if rows is None else rows, sensor]))
        rejected = result.rejected[series, present, sensor]
        edges = np.flatnonzero(np.diff(rejected, prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        if lengths.max() >= longest:
            row = int(present[starts[lengths.argmax()]])
            return lost_track_warning(name, f"{lengths.max()} readings in a row", label, row, recover)
        # Each rejection makes the next likelier, so allow twice the gate's own share.
        share = float(rejected.mean())
        if share >= LOST_SHARE and surprise_of_share(share, 1 - gate**2, len(rejected)) > surprise:
            return lost_track_warning(
                name, f"{rejected.sum()} of the {len(rejected)} readings", label, None, recover
            )
    return None
