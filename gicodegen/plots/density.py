"""Each state's density over time, since the mean of two humps is where the state is not."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from gicodegen.errors import DataError
from gicodegen.plots import marks
from gicodegen.plots.estimates import STATES
from gicodegen.plots.options import Span
from gicodegen.plots.page import BLUE, INK, ORANGE, PALE_BLUE, Page, counted, name_panel
from gicodegen.plots.rotations import axis_of
from gicodegen.plots.time_axis import shown_rows, time_axis
from gicodegen.runtime.data.accepted import Names
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.results.marginals import Marginal
from gicodegen.runtime.results.posterior import Posterior, mode_columns

LEVELS, MOST_ROWS, FEW_ROWS = 240, 1200, 150
SHADES = LinearSegmentedColormap.from_list("density", ["white", PALE_BLUE, BLUE])


def draw_density(
    page: Page, result: Posterior, states: Names | None, span: Span | None, truth: dict[str, np.ndarray]
) -> Figure:
    axis, modes = time_axis(result._run, span), result._run.problem.manifest.modes
    rows, places = shown_rows(result._run, axis, span)
    if len(rows) > MOST_ROWS:
        page.notes.append(f"{MOST_ROWS:,} of {len(rows):,} rows are shown. Choose fewer with plot(span=...).")
        few = np.linspace(0, len(rows) - 1, MOST_ROWS).astype(int)
        rows, places = rows[few], places[few]
    if not (chosen := page.choose("state", result.states, states, STATES)):
        raise DataError("there is nothing to draw. Choose at least one state.")
    marginals = [result._marginal(i, rows) for i in chosen]
    page.notes.append("The darker, the likelier. Each row is shaded on a scale of its own.")

    count = len(chosen) + bool(modes)
    figure = page.open(9, max(3.2, 2.0 * count))
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for axes, i, marginal in zip(panels, chosen, marginals, strict=False):
        name_panel(axes, result.states[i], counted(marginal.weights.shape[1], "component"))
        known = truth.get(result.states[i])
        draw_marginal(axes, axis.x[places], marginal, None if known is None else known[rows])
        axes.set_ylim(*np.clip(axes.get_ylim(), *result._run.engine.manifest.ends_of(axis_of(result, i))))
    if modes:
        name_panel(panels[-1], ", ".join(modes.symbols), "chance of each mode")
        for name, chances in mode_columns(modes, result.mode_probabilities[rows]).items():
            panels[-1].plot(axis.x[places], chances, linewidth=1.1, label=name.removesuffix("_probability"))
        panels[-1].set_ylim(-0.03, 1.03)
    axis.dress(panels[-1])
    return page.finish(figure)


def draw_marginal(axes: Axes, x: np.ndarray, marginal: Marginal, truth: np.ndarray | None) -> None:
    """A cell holds its whole chance, so a hump that is narrower than the cells still shows."""
    period, edges = marginal.period, np.linspace(*_range(marginal, truth), LEVELS + 1)[:, None]
    chances = np.diff(
        marginal.below(marginal.centre + wrap(edges - marginal.centre, period) if period else edges), axis=0
    )
    chances = np.where(chances < -1e-9, chances + 1, chances).clip(0)  # Where an angle's circle is cut open.
    with np.errstate(invalid="ignore"):
        shades = np.sqrt(chances / chances.max(axis=0))
    margin = (x[-1] - x[0]) / (2 * len(x)) or 0.5
    sides = np.concatenate([[x[0] - margin], (x[1:] + x[:-1]) / 2, [x[-1] + margin]])
    axes.pcolormesh(sides, edges[:, 0], shades, cmap=SHADES, vmin=0, vmax=1, rasterized=True)
    marks.line(axes, x, marginal.centre, period, color=INK, zorder=3, label="mean")
    if truth is not None and len(x) <= FEW_ROWS:
        axes.plot(x, wrap(truth, period), "o", color=ORANGE, markersize=3, zorder=4, label="truth")
    elif truth is not None:
        marks.line(axes, x, wrap(truth, period), period, color=ORANGE, zorder=4, label="truth")
    axes.set(xlim=sides[[0, -1]], ylim=edges[[0, -1], 0])


def _range(marginal: Marginal, truth: np.ndarray | None) -> tuple[float, float]:
    """Every mean and true value, and all but the widest rows' tails."""
    if marginal.period:
        return -marginal.period / 2, marginal.period / 2
    if not (known := np.isfinite(marginal.centre + marginal.deviations.sum(axis=1))).any():
        return -1, 1
    tails = [np.quantile(marginal.quantile(q)[known], share) for q, share in ((0.002, 0.05), (0.998, 0.95))]
    values = np.concatenate([marginal.centre, tails, () if truth is None else truth])
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.06 * (high - low) or 0.06 * abs(high) or 1
    return low - margin, high + margin
