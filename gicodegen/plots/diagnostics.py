"""The innovations, which are white and N(0, 1) in their own deviations if the model is right."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.special import chdtri

from gicodegen.errors import DataError
from gicodegen.plots import marks
from gicodegen.plots.options import Span
from gicodegen.plots.page import BLUE, GREY, INK, PALE_BLUE, Look, Page, counted, name_panel
from gicodegen.plots.time_axis import time_axis
from gicodegen.runtime.alarms.one_gaussian import advice
from gicodegen.runtime.alarms.verdict import Sensor
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.data.accepted import Names
from gicodegen.runtime.results.posterior import Posterior

SENSORS, LAGS, BLOCKS = 4, 20, 60
EXPECTED: Look = {
    "color": PALE_BLUE,
    "linewidth": 0,
    "zorder": 1,
    "label": "95% if the model is right",
}


def draw_diagnostics(page: Page, result: Posterior, measurements: Names | None, span: Span | None) -> Figure:
    axis = time_axis(result._run, span)
    x = axis.x[axis.shown]
    scores, nis, rejected = (array[axis.shown] for array in _innovations(page, result))
    used = np.isfinite(scores)
    if not used.any():
        raise DataError("these rows hold no readings that were used, so they have no innovations to draw.")
    sensors = page.choose("measurement", result.measurements, measurements, SENSORS, used.sum(axis=0))
    for tallies in result._run.tallies:
        page.notes += filter(None, [advice(Sensor.all_of(result._run.engine.plan), tallies)])

    figure = page.open(11, 1.75 * (len(sensors) + 1))
    grid = figure.add_gridspec(len(sensors) + 1, 3, width_ratios=[3.2, 1, 1.2])
    for i, j in enumerate(sensors):
        over_time = figure.add_subplot(grid[i, 0], sharex=figure.axes[0] if i else None)
        histogram, correlation = figure.add_subplot(grid[i, 1]), figure.add_subplot(grid[i, 2])
        own = scores[used[:, j], j]
        _over_time(over_time, result.measurements[j], x[used[:, j]], own, x[rejected[:, j]])
        _histogram(histogram, own)
        _autocorrelation(correlation, own)
        if i == len(sensors) - 1:
            histogram.set_xlabel("innovation / σ")
            correlation.set_xlabel("lag, in readings")
    bottom = figure.add_subplot(grid[-1, 0], sharex=figure.axes[0] if sensors else None)
    counts = used.sum(axis=1) * np.isfinite(nis)
    _nis(bottom, x[counts > 0], nis[counts > 0], counts[counts > 0])
    bottom.margins(x=0.01)
    axis.dress(bottom)
    _reading_aid(figure.add_subplot(grid[-1, 1:]))
    return page.finish(figure)


def _innovations(page: Page, result: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For all the problem's rows: each innovation over its deviation (NaN if unused), NIS, the rejections."""
    run, problem = result._run, result._run.problem
    if result.rejected is not None and run.chosen_rows is not None:
        raise DataError(
            "this result knows the gate's verdicts only at the times at=. Run without at= for diagnostics."
        )
    rejected = np.zeros(problem.y.shape[1:], dtype=bool) if result.rejected is None else result.rejected
    if result.innovations is None or run.chosen_rows is not None:
        if result.convergence is not None:
            page.notes.append(
                "These are a plain filter's innovations. For the last iteration's, pass innovations=True."
            )
        # A rejected reading acts as a missing one, so this repeats the gated run.
        accepted = replace(problem, y=np.where(rejected, np.nan, problem.y))
        result = estimate(run.engine, accepted, Request(False, "none", "diagonal")).series(0)
    usable = ~rejected & (result.innovation_variances > 0) & np.isfinite(result.innovation_variances)
    return (
        result.innovations / np.sqrt(np.where(usable, result.innovation_variances, np.nan)),
        result.nis,
        rejected,
    )


def _over_time(axes: Axes, name: str, x: np.ndarray, scores: np.ndarray, rejected_x: np.ndarray) -> None:
    remark = f"innovation / σ, {counted(len(scores), 'reading')}"
    name_panel(axes, name, remark + (f" and {len(rejected_x):,} rejected" if len(rejected_x) else ""))
    axes.margins(x=0.01)
    axes.tick_params(labelbottom=False)
    largest = np.abs(scores).max(initial=3)
    if largest > 20:  # Keep the band in sight beside a wild value.
        axes.set_yscale("symlog", linthresh=2, linscale=math.log10(largest) / 3)
        top = 10 ** math.floor(math.log10(largest))
        axes.set_yticks([-top, -2, 2, top], [f"−{top:g}", "−2", "2", f"{top:g}"])
        axes.yaxis.set_minor_locator(NullLocator())
    edge = largest * (3 if largest > 20 else 1.3)
    axes.set_ylim(-edge, edge)
    axes.axhspan(-1.96, 1.96, **EXPECTED)
    marks.dots(axes, x, scores)
    if len(scores) > 1500:  # The dots hide the band.
        for level in (-1.96, 1.96):
            axes.axhline(level, color=PALE_BLUE, linewidth=1, zorder=3)
    if len(rejected_x):
        look: Look = marks.REJECTED | {"marker": "x", "label": "rejected (time only)"}
        axes.plot(
            rejected_x,
            np.full(len(rejected_x), 0.95),
            transform=axes.get_xaxis_transform(),
            rasterized=len(rejected_x) > 5000,
            **look,
        )


def _histogram(axes: Axes, scores: np.ndarray) -> None:
    """The outermost bars also hold all that lies beyond them."""
    axes.set_yticks([])
    if not len(scores):
        return
    axes.set_title(f"mean {scores.mean():z.2f}, s.d. {scores.std():.3g}", size=8.5, color=GREY, pad=4)
    edge = float(np.clip(np.quantile(np.abs(scores), 0.95) * 1.5, 4, 20))
    bins = int(np.clip(2 * math.sqrt(len(scores)), 11, 61)) | 1
    axes.stairs(
        *np.histogram(scores.clip(-edge, edge), bins, (-edge, edge), density=True),
        fill=True,
        color=BLUE,
        alpha=0.7,
    )
    z = np.linspace(-edge, edge, 301)
    axes.plot(z, np.exp(-(z**2) / 2) / math.sqrt(math.tau), color=INK, linewidth=1.2, label="N(0, 1)")


def _autocorrelation(axes: Axes, scores: np.ndarray) -> None:
    """About zero, not about the mean, so that a bias shows too."""
    axes.set_title("autocorrelation", size=8.5, color=GREY, pad=4)
    lags = np.arange(1, min(LAGS, len(scores) // 3) + 1)
    if not (len(lags) and scores.any()):
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "too little to tell", ha="center", size=8.5, color=GREY)
        return
    found = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / (scores @ scores)
    chance = 1.96 / math.sqrt(len(scores))
    axes.axhspan(-chance, chance, **EXPECTED)
    axes.bar(lags, found, width=0.55, color=BLUE, zorder=2)
    edge = 1.15 * max(np.abs(found).max(), 2 * chance)
    axes.set_ylim(-min(edge, 1), min(edge, 1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _nis(axes: Axes, x: np.ndarray, nis: np.ndarray, counts: np.ndarray) -> None:
    """Over a block of rows, the sum of NIS is chi-square with one degree of freedom for each reading."""
    blocks = int(np.clip(len(x) // 5, 1, BLOCKS))
    first = np.arange(blocks) * len(x) // blocks
    freedom, edges = np.add.reduceat(counts, first), np.append(x[first], x[-1])
    means, low, high = (
        np.add.reduceat(nis, first) / freedom,
        *(chdtri(freedom, p) / freedom for p in (0.975, 0.025)),
    )
    name_panel(axes, "NIS per reading", f"all sensors, mean {nis.sum() / counts.sum():.3g}")
    if x[0] == x[-1]:
        axes.vlines(x[0], low, high, color=PALE_BLUE, linewidth=12, zorder=1)
    axes.stairs(high, edges, baseline=low, fill=True, **EXPECTED).sticky_edges.y.clear()
    axes.axhline(1, color=GREY, linewidth=0.7)
    axes.plot(
        (edges[:-1] + edges[1:]) / 2,
        means,
        "o-",
        color=BLUE,
        markersize=3,
        linewidth=1,
        label="mean of a stretch",
    )
    if means.min() > 0 and max(means.max(), 1 / means.min()) > 20:
        axes.set_yscale("log")


def _reading_aid(axes: Axes) -> None:
    lines = [
        "NIS above the band: Q or R is too small, or there are outliers.",
        "NIS below the band: Q or R is too large.",
        "Positive autocorrelation: Q is too small, or the model is off.",
        "Negative at lag 1: Q is too large beside R.",
    ]
    axes.set_axis_off()
    axes.text(0, 0.5, "\n".join(lines), va="center", size=8.5, color=GREY, linespacing=1.7, in_layout=False)
