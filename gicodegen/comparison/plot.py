"""RMSE over time: a row of panels for each state, with the filters beside the smoothers."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gicodegen.comparison.tally import Score
from gicodegen.errors import DataError
from gicodegen.plots.page import BLUE, GREY, INK, ORANGE, RED, Page, counted, name_panel
from gicodegen.plots.thinning import outline
from gicodegen.runtime.data.accepted import Names

MOST_STATES = 8
LOOKS = {
    "ekf": (RED, 3.2),
    "ukf": (ORANGE, 2.4),
    "ckf": ("#58b08a", 1.7),
    "gauss-hermite": (GREY, 1.3),
    "gi": (BLUE, 1.0),
    "iterated": (INK, 0.8),
    "one-Gaussian": (INK, 0.8),
}
"""Colours and widths. Thin lines lie on thick ones, so that methods that tie can all be seen."""
WIDEST_LINEAR_RANGE = 20


def plot_scores(
    scores: dict[str, Score],
    states: tuple[str, ...],
    x: np.ndarray | None,
    label: str,
    runs: int,
    dropped: int,
    path: str | os.PathLike[str] | None,
    wanted: Names | None,
) -> Figure:
    page = Page(path, f"RMSE over {counted(runs, 'run')}")
    if dropped:
        page.notes.append(f"Left out: {counted(dropped, 'run')} whose simulated truth diverged.")
    if shares := [f"{name} {100 * score.diverged:.3g}%" for name, score in scores.items() if score.diverged]:
        page.notes.append(f"Left out of a curve are the runs in which it diverged: {', '.join(shares)}.")
    if not (chosen := page.choose("state", states, wanted, MOST_STATES)):
        raise DataError("there is nothing to draw. Name at least one state.")

    figure = page.open(10, 0.8 + 1.9 * len(chosen))
    grid = figure.subplots(len(chosen), 2, sharex=True, sharey="row", squeeze=False)
    for (filters, smoothers), state in zip(grid, chosen, strict=True):
        name_panel(filters, states[state], "filters")
        name_panel(smoothers, states[state], "smoothers")
        for score in scores.values():
            _draw(filters if score.kind.endswith("filter") else smoothers, x, score, state)
        _choose_scale(filters, np.array([score.rmse_by_row[:, state] for score in scores.values()]))
    for axes in grid[-1]:
        axes.set_xlabel(label)
    return page.finish(figure)


def _draw(axes: Axes, x: np.ndarray | None, score: Score, state: int) -> None:
    x = np.arange(len(score.rmse_by_row), dtype=float) if x is None else x
    variant = score.kind.rpartition(" ")[0]
    colour, width = LOOKS[variant or score.method]
    axes.plot(
        *outline(x, score.rmse_by_row[:, state]),
        label=f"{score.method}, {variant}" if variant else score.method,
        color=colour,
        linewidth=width,
        zorder=6 - width,
        marker="o" if len(x) == 1 else None,
    )


def _choose_scale(axes: Axes, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    if values.size and values.max() > WIDEST_LINEAR_RANGE * values.min() > 0:
        axes.set_yscale("log")
        if values.max() < 1000 * values.min():  # Whole decades might leave only one label.
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    else:
        axes.set_ylim(bottom=0)
