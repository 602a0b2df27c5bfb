"""Where each row stands along the horizontal axis."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dateutil import tz
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from gicodegen.errors import DataError
from gicodegen.plots.options import Span
from gicodegen.plots.page import LITERAL
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Stamp
from gicodegen.runtime.results.posterior import Run


@dataclass(frozen=True)
class TimeAxis:
    x: np.ndarray
    """For each of the problem's rows. It never decreases."""
    shown: np.ndarray
    """Which of those rows lie in the span that was asked for."""
    label: str
    zone: datetime.tzinfo | None = None
    """Set if x counts matplotlib's days."""
    counts_rows: bool = False

    def dress(self, axes: Axes) -> None:
        axes.set_xlabel(self.label, **LITERAL)
        axes.tick_params(labelbottom=True)
        if self.zone:
            locator = dates.AutoDateLocator(self.zone, minticks=3, maxticks=9)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self.zone))
        elif self.counts_rows:
            axes.xaxis.set_major_locator(
                ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
            )
            axes.xaxis.set_major_formatter("{x:,.0f}")


def time_axis(run: Run, span: Span | None) -> TimeAxis:
    problem, name = run.problem, run.origin.time_name
    if problem.timeline is None:
        # A forecast's rows carry on from the data's.
        rows = np.arange(problem.rows) + problem.first_step + (not problem.manifest.predict_first)
        return TimeAxis(rows.astype(float), _within(rows, span, checks.numbers), "row", counts_rows=True)

    stamps, ticks = problem.timeline.stamps[0], problem.timeline.ticks[0, 1:]
    shown = _within(ticks, span, problem.timeline.clock.ticks)
    first = int(shown.argmax())
    length = ticks[shown][-1].item() - ticks[first].item()
    if stamps.dtype.kind == "M":
        if length < 5e9:  # matplotlib's dates resolve a microsecond at best
            start = np.datetime_as_string(stamps[first], unit="auto").replace("T", " ")
            return TimeAxis(
                (ticks - ticks[first]) / 1e9,
                shown,
                f"seconds after {start}{' UTC' * bool(run.origin.time_zone)}",
            )
        zone = run.origin.time_zone and tz.gettz(run.origin.time_zone)
        label = f"{name} ({run.origin.time_zone if zone else 'UTC'})" if run.origin.time_zone else name
        return TimeAxis(dates.date2num(stamps), shown, label, zone or datetime.UTC)
    clock = problem.timeline.clock
    unit = f" ({clock.unit})" if clock.unit else ""
    if abs(float(ticks[first])) > 1e4 * length > 0 and clock.dtype is None:
        # Epoch stamps, whose differences a float would lose.
        label = f"{name}{unit} after the stamp {ticks[first]}" if unit else f"{name} − {ticks[first]}"
        return TimeAxis((ticks - ticks[first]) / clock.ticks_per_unit, shown, label)
    return TimeAxis(ticks / clock.ticks_per_unit, shown, name + unit)


def shown_rows(run: Run, axis: TimeAxis, span: Span | None) -> tuple[np.ndarray, np.ndarray]:
    """The result's rows within the span in the order of time, and the same rows in the problem."""
    places = np.arange(len(axis.x)) if run.chosen_rows is None else run.chosen_rows
    rows = np.flatnonzero(axis.shown[places])
    if not len(rows):
        raise DataError(f"none of the times given as at= lies in the span {span!r}.")
    rows = rows[np.argsort(places[rows], kind="stable")]
    return rows, places[rows]


def _within(
    ticks: np.ndarray, span: Span | None, read: Callable[[Stamp | str, str], np.ndarray]
) -> np.ndarray:
    shown = np.ones(len(ticks), dtype=bool)
    if span is None:
        return shown
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise DataError(f"span must be a pair (start, end), either of which may be None, not {span!r}.")
    for end, is_inside in zip(span, (np.greater_equal, np.less_equal), strict=True):
        if end is not None:
            if (limit := read(end, "span")).size != 1:
                raise DataError(f"each end of span must be one time, not {end!r}.")
            shown &= is_inside(ticks, limit.item())
    if not shown.any():
        raise DataError(
            f"no row lies in the span {span!r}. Give times, or row numbers if there are no stamps."
        )
    return shown
