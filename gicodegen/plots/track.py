"""One state against another, with error ellipses along the way."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gicodegen.errors import DataError
from gicodegen.plots import marks, thinning
from gicodegen.plots.options import Span
from gicodegen.plots.page import BLUE, INK, LITERAL, PALE_BLUE, Look, Page
from gicodegen.plots.rotations import axis_of
from gicodegen.plots.time_axis import shown_rows, time_axis
from gicodegen.runtime.algorithms.readings import measurements_at
from gicodegen.runtime.data.accepted import Names
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.results.posterior import Posterior

ELLIPSES, SHARE = 30, 0.95
MOST_STRETCH = 8
"""Both axes have one scale, unless the track is this many times as long one way as the other."""


def draw_track(
    page: Page, result: Posterior, names: Names, span: Span | None, truth: dict[str, np.ndarray]
) -> Figure:
    pair = page.choose("state", result.states, names, 2)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise DataError(
            f"track takes two different states, as in track=('x', 'y') (--track x,y), not {names!r}."
        )
    if any(i in rotation.parts for rotation in result._run.engine.manifest.rotations for i in pair):
        raise DataError(f"track cannot draw a part of a rotation, as in {names!r}. Choose two other states.")
    own_axes = [axis_of(result, i) for i in pair]
    rows, places = shown_rows(result._run, time_axis(result._run, span), span)
    if not (alive := np.isfinite(result.means[rows][:, pair]).all(axis=1)).any():
        raise DataError("there is nothing to draw: these rows have no estimates.")
    rows, places, periods = rows[alive], places[alive], result._run.engine.plan.f.period[own_axes]
    path = np.column_stack(
        [marks.unwrap(result.means[rows, i], period) for i, period in zip(pair, periods, strict=True)]
    )

    def beside_path(points: np.ndarray) -> np.ndarray:
        return np.where(periods > 0, path + wrap(points - path, periods), points)

    figure = page.open(8, 6.5)
    axes, shown = figure.add_subplot(), [path]
    axes.plot(*_thinned(path).T, color=BLUE, linewidth=1.3, zorder=4, label="estimate")
    axes.plot(*path[0], "o", color=BLUE, markerfacecolor="white", markersize=7, zorder=7, label="start")
    if result.covariances is None:
        page.notes.append("No ellipses are drawn: they need covariances='full'.")
    else:
        shown += _ellipses(axes, path, result.covariances[np.ix_(rows, own_axes, own_axes)])
    if truth:
        if absent := [result.states[i] for i in pair if result.states[i] not in truth]:
            raise DataError(f"truth has no column {absent[0]!r}, so its track cannot be drawn.")
        shown.append(true := beside_path(np.column_stack([truth[result.states[i]][rows] for i in pair])))
        look: Look = {"marker": "o", "markersize": 3.5} if marks.is_sparse(true.sum(axis=1)) else {}
        axes.plot(*_thinned(true).T, **marks.TRUTH, **look)
    if sensors := _direct_readings(result, pair, rows):
        points = beside_path(result._run.problem.y[0][np.ix_(places, sensors)])
        is_read = np.isfinite(points).all(axis=1)
        is_out = is_read & (
            result.rejected is not None and result.rejected[np.ix_(rows, sensors)].any(axis=1)
        )
        shown.append(points[is_read & ~is_out])
        marks.dots(axes, *shown[-1].T, label="reading", zorder=2)
        if is_out.any():
            crosses: Look = {**marks.REJECTED, "clip_on": True, "label": "rejected"}
            axes.plot(*points[is_out].T, "x", **crosses)
    _scale(axes, np.vstack(shown))
    axes.set_xlabel(result.states[pair[0]], **LITERAL)
    axes.set_ylabel(result.states[pair[1]], size=9, color=INK, **LITERAL)
    return page.finish(figure)


def _ellipses(axes: Axes, path: np.ndarray, covariances: np.ndarray) -> list[np.ndarray]:
    """Evenly along the path and through the rows. Returns the outlines that the scale should hold."""
    if not len(finite := np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2)))):
        return []
    extent = np.where(np.ptp(path, axis=0) > 0, np.ptp(path, axis=0), 1)
    way = np.append(0, np.hypot(*(np.diff(path[finite], axis=0) / extent).T).cumsum())
    progress = np.linspace(0, 1, len(finite)) + way / (way[-1] or 1)
    chosen = np.searchsorted(progress, np.linspace(0, progress[-1], ELLIPSES)).clip(max=len(finite) - 1)
    chosen = finite[np.unique(chosen)]
    variances, directions = np.linalg.eigh(covariances[chosen])
    turn = np.linspace(0, math.tau, 73)
    circle = math.sqrt(-2 * math.log(1 - SHARE)) * np.stack([np.cos(turn), np.sin(turn)])
    outlines = path[chosen, None] + (directions * np.sqrt(variances.clip(min=0))[:, None] @ circle).mT
    for outline in outlines:
        axes.fill(
            *outline.T,
            facecolor=(PALE_BLUE, 0.45),
            edgecolor=(BLUE, 0.6),
            linewidth=0.7,
            zorder=1,
            label=f"{SHARE:.0%} ellipse",
        )
    # A vague prior's must not flatten the rest.
    sizes = np.ptp(outlines, axis=1)
    return list(outlines[(sizes <= np.maximum(3 * np.median(sizes, axis=0), extent / 2)).all(axis=1)])


def _direct_readings(result: Posterior, pair: list[int], rows: np.ndarray) -> list[int]:
    """For each of the two states, a measurement that is simply that state; or none at all."""
    if result.covariances is None:
        return []
    few, found = rows[:: max(len(rows) // 8, 1)], []
    with np.errstate(all="ignore"):
        expected = measurements_at(result, few, noise=False)[0].means
    for i in pair:
        outputs = enumerate(result._run.engine.manifest.h.outputs)
        alike = (j for j, output in outputs if output.affine and axis_of(result, i) in output.depends_on)
        found += [j for j in alike if np.allclose(expected[:, j], result.means[few, i], rtol=1e-12, atol=0)][
            :1
        ]
    return found if len(found) == 2 else []


def _thinned(points: np.ndarray) -> np.ndarray:
    """Without those that lie in the same pixel as the one before."""
    if len(points) <= thinning.FEW or np.isnan(points).all(axis=0).any():
        return points
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    cells = np.nan_to_num(
        np.floor((points - low) / np.where(high > low, high - low, 1) * thinning.COLUMNS), nan=-1
    )
    return points[np.diff(cells, axis=0, prepend=-2).any(axis=1)]


def _scale(axes: Axes, points: np.ndarray) -> None:
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    axes.dataLim.set_points(np.array([low, high]))
    axes.margins(0.05)
    if (high - low).max() < MOST_STRETCH * (high - low).min():
        axes.set_aspect("equal", adjustable="datalim")
