"""The default view: each state with its band, and each measurement's readings against the fitted h."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gicodegen.errors import DataError
from gicodegen.plots import marks, thinning
from gicodegen.plots.options import Span
from gicodegen.plots.page import BLUE, GREY, ORANGE, Page, counted, name_panel
from gicodegen.plots.rotations import axis_of, compare_rotations, state_deviations
from gicodegen.plots.time_axis import TimeAxis, shown_rows, time_axis
from gicodegen.runtime.algorithms.readings import measurements_at
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Names, Readings
from gicodegen.runtime.data.frames import Columns, has_columns
from gicodegen.runtime.data.rotations import reading_parts, signed_like
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.rotations import deviations_of_parts
from gicodegen.runtime.results.posterior import Posterior

STATES, MEASUREMENTS = 6, 4
"""How many are drawn unless the user chooses."""
FITTED_ROWS = 20_000
"""Beyond this many rows, h is evaluated only where it can shape the picture."""


@dataclass(frozen=True)
class Panel:
    name: str
    remark: str
    x: np.ndarray
    mean: np.ndarray
    std: np.ndarray | None
    period: float
    """Of an angle, or else zero."""
    truth: np.ndarray | None = None
    is_error: bool = False
    """The band lies about zero, not about the line."""
    readings: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    """Their x, and their values."""
    rejected: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    ends: tuple[float, float] = (-np.inf, np.inf)
    """Of a bounded state."""


def draw_estimates(
    page: Page,
    result: Posterior,
    states: Names | None,
    measurements: Names | None,
    span: Span | None,
    truth: dict[str, np.ndarray],
    errors: bool,
) -> Figure:
    axis = time_axis(result._run, span)
    rows, places = shown_rows(result._run, axis, span)

    if errors:
        states = list(truth) if states is None and len(truth) < len(result.states) else states
        measurements = () if measurements is None else measurements
    truth, turns = compare_rotations(result, truth)
    drawn, x = page.choose("state", result.states, states, STATES), axis.x[places]
    if errors:  # A rotation's four parts have three errors.
        drawn = list({axis_of(result, i) if i in turns else -1 - i: i for i in drawn}.values())
    panels = [
        _turn_panel(result, i, rows, x, turns[i][rows])
        if errors and i in turns
        else _state_panel(result, i, rows, x, truth, errors)
        for i in drawn
    ]
    if not _has_variances(result):
        page.notes.append("No bands are drawn: they need covariances='full'.")
    panels += _measurement_panels(page, result, measurements, axis, rows, places)
    if not panels:
        raise DataError("there is nothing to draw. Choose at least one state or measurement.")

    across = 1 if len(panels) <= 5 else 2
    down = math.ceil(len(panels) / across)
    figure = page.open(9 if across == 1 else 13, max(2.6, 1.65 * down))
    grid = figure.add_gridspec(down, across)
    for i, panel in enumerate(panels):
        axes = figure.add_subplot(grid[i % down, i // down], sharex=figure.axes[0] if i else None)
        _draw(axes, panel)
        axes.tick_params(labelbottom=False)
        if i % down == down - 1 or i == len(panels) - 1:
            axis.dress(axes)
    return page.finish(figure)


def read_truth(truth: Readings, result: Posterior, series: int) -> dict[str, np.ndarray]:
    """The true values of some or all states in the rows of `result`, or of that `series` if it is a batch."""
    *batch, rows, n = result.means.shape
    if has_columns(truth):
        table = Columns(truth)
        columns = {name: table.numbers(name) for name in result.states if name in table.headers}
        if not columns:
            raise DataError(f"truth has no column named as a state: {', '.join(result.states)}.")
    else:
        array = checks.numbers(truth, "truth")
        array = array[..., None] if n == 1 and array.shape in ((rows,), (*batch, rows)) else array
        if array.shape not in ((rows, n), (*batch, rows, n)):
            raise DataError(
                f"truth has shape {array.shape}, but it must be {(rows, n)}, or name its columns."
            )
        columns = {name: array[..., i] for i, name in enumerate(result.states)}
    for name, column in columns.items():
        if column.shape not in ((rows,), (*batch, rows)):
            raise DataError(
                f"the truth of {name!r} has shape {column.shape}, but the result has {rows} rows."
            )
        if np.isinf(column).any():
            raise DataError(f"the truth of {name!r} holds an infinite value. Mark an unknown one by NaN.")
    return {name: column if column.ndim == 1 else column[series] for name, column in columns.items()}


def _has_variances(result: Posterior) -> bool:
    return result.covariances is not None or result._variances is not None


def _state_panel(
    result: Posterior, i: int, rows: np.ndarray, x: np.ndarray, truth: dict[str, np.ndarray], errors: bool
) -> Panel:
    name, period = result.states[i], result._run.engine.plan.f.period[axis_of(result, i)]
    std = state_deviations(result, i, rows) if _has_variances(result) else None
    panel = Panel(
        name,
        "state",
        x,
        result.means[rows, i],
        std,
        period,
        ends=result._run.engine.manifest.ends_of(axis_of(result, i)),
    )
    if name not in truth:
        if errors:
            raise DataError(f"truth has no column {name!r}, so that state's error cannot be drawn.")
        return panel
    true = wrap(truth[name][rows], period)
    error = wrap(panel.mean - true, period)
    if (known := np.isfinite(error)).any():
        panel = replace(panel, remark=f"state, RMS error {np.sqrt(np.mean(error[known] ** 2)):.2g}")
    if errors:
        return replace(panel, name=f"{name} − truth", mean=error, is_error=True)
    return replace(panel, truth=true)


def _turn_panel(result: Posterior, i: int, rows: np.ndarray, x: np.ndarray, error: np.ndarray) -> Panel:
    axis, known = axis_of(result, i), error[np.isfinite(error)]
    std = np.sqrt(result.variances[rows, axis]) if _has_variances(result) else None
    remark = "error in radians" + (f", RMS {np.sqrt(np.mean(known**2)):.2g}" if len(known) else "")
    return Panel(result.axes[axis], remark, x, error, std, 0.0, is_error=True)


def _measurement_panels(
    page: Page, result: Posterior, wanted: Names | None, axis: TimeAxis, rows: np.ndarray, places: np.ndarray
) -> list[Panel]:
    """`rows` are the result's, in the order of time, and `places` are the same rows in the problem."""
    stretch = slice(places[0], places[-1] + 1)
    x, y = axis.x[stretch], result._run.problem.y[0, stretch]
    present = ~np.isnan(y)
    sensors = page.choose("measurement", result.measurements, wanted, MEASUREMENTS, present.sum(axis=0))
    if not sensors:
        return []
    rejected = np.zeros_like(present)
    if result.rejected is not None:
        rejected[places - places[0]] = result.rejected[rows]
        if np.delete(present, places - places[0], axis=0).any():
            page.notes.append("Rejected readings are marked only at the times given as at=.")

    few = _telling_rows(result, sensors, rows, axis.x[places], y[places - places[0]])
    means, stds = _fitted(page, result, rows[few])
    if parts := reading_parts(result._run.engine.manifest):
        nearest = np.searchsorted(axis.x[places[few]], x).clip(max=len(few) - 1)
        y = y * signed_like(y, means[nearest], parts)
    panels = []
    for j in sensors:
        period = result._run.engine.plan.h.period[j]
        points = np.stack([x, wrap(y[:, j], period)])
        remark = counted(present[:, j].sum(), "reading")
        remark += "" if result.rejected is None else f", {rejected[:, j].sum():,} rejected"
        std = None if stds is None else stds[:, j]
        panel = Panel(
            result.measurements[j], f"measurement, {remark}", axis.x[places[few]], means[:, j], std, period
        )
        used = present[:, j] & ~rejected[:, j]
        panels.append(replace(panel, readings=points[:, used], rejected=points[:, rejected[:, j]]))
    return panels


def _telling_rows(
    result: Posterior, sensors: list[int], rows: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Where among `rows` to evaluate h: evenly, and at the extremes of the readings and of its arguments."""
    if len(rows) <= FITTED_ROWS:
        return np.arange(len(rows))
    run = result._run
    read = np.flatnonzero(run.engine.plan.h.pattern[sensors, : len(result.axes)].any(axis=0))
    signals = [y[:, j] for j in sensors] + [
        result.means[rows, i] for i in range(len(result.states)) if axis_of(result, i) in read
    ]
    signals += [result.variances[rows, i] for i in read if _has_variances(result)]
    signals += list(run.problem.inputs[0, rows if run.chosen_rows is None else run.chosen_rows[rows]].T)
    even = np.linspace(0, len(rows) - 1, FITTED_ROWS).astype(int)
    return np.unique(np.concatenate([even, *(thinning.extreme_rows(x, signal) for signal in signals)]))


def _fitted(page: Page, result: Posterior, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Each reading's mean under the estimate and, if it can be known, its deviation, noise included."""
    count, n = len(result.means), len(result.axes)
    covariances = result.covariances
    if covariances is None and _has_variances(result):
        if n == 1:
            covariances = result.variances[..., None]
        else:
            page.notes.append("The measurements have no bands: those need covariances='full'.")
    spread = np.broadcast_to(0.0, (count, n, n)) if covariances is None else covariances
    means, stds = np.full((2, len(rows), len(result.measurements)), np.nan)
    if (alive := np.isfinite(result.means[rows]).all(axis=1)).any():
        found, faults = measurements_at(replace(result, covariances=spread), rows[alive], noise=True)
        with np.errstate(invalid="ignore"):
            means[alive], stds[alive] = found.means, found.std
            for first in result._run.engine.manifest.rotation_readings:
                parts, axes = slice(first, first + 4), slice(first + 1, first + 4)
                stds[alive, parts] = deviations_of_parts(
                    found.means[:, parts], found.covariances[:, axes, axes]
                )
        if faults:
            page.notes.append("The fitted h is left out where it is not finite.")
    means[np.isinf(means)] = np.nan
    return means, None if covariances is None else stds


def _draw(axes: Axes, panel: Panel) -> None:
    x, period = panel.x, panel.period
    centre = np.zeros_like(x) if panel.is_error else panel.mean
    name_panel(axes, panel.name, panel.remark)
    axes.margins(x=0.01)
    _scale(axes, panel, centre)
    marks.line(
        axes, x, panel.mean, period, color=BLUE, zorder=3, label="error" if panel.is_error else "estimate"
    )
    if panel.std is not None:
        ends = (-np.inf, np.inf) if panel.is_error else panel.ends
        whole = 2 * np.ptp(axes.get_ylim())  # What is not known at all fills the panel.
        marks.band(axes, x, centre, np.where(np.isinf(panel.std), whole, 2 * panel.std), period, "±2σ", ends)
    if panel.is_error:
        axes.axhline(0, color=GREY, linewidth=0.7)
        if marks.is_sparse(panel.mean):
            marks.dots(axes, x, panel.mean, color=BLUE)
    if panel.truth is not None and marks.is_sparse(panel.truth):
        marks.dots(axes, x, panel.truth, color=ORANGE, zorder=marks.TRUTH["zorder"], label="truth")
    elif panel.truth is not None:
        marks.line(axes, x, panel.truth, period, **marks.TRUTH)
    marks.dots(axes, *panel.readings, label="reading")
    marks.crosses(axes, *panel.rejected)


def _scale(axes: Axes, panel: Panel, centre: np.ndarray) -> None:
    """Show every estimate and used reading. A vague prior's band or a wild outlier must not flatten them."""
    values = np.concatenate(
        [panel.mean, centre, panel.readings[1], () if panel.truth is None else panel.truth]
    )
    if not np.isfinite(values).any():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    if panel.std is not None and (known := np.isfinite(panel.std + centre)).any():
        reach = 2 * panel.std[known]
        reach = np.minimum(reach, max(3 * np.median(reach), (high - low) / 4))
        low, high = min(low, (centre[known] - reach).min()), max(high, (centre[known] + reach).max())
    near = panel.rejected[1][np.abs(panel.rejected[1] - (low + high) / 2) < high - low]
    marks.set_scale(axes, near.min(initial=low), near.max(initial=high), panel.period)
