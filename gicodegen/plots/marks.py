"""Lines, bands and dots that stay true at any number of rows, and for angles that wrap."""

import math
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from gicodegen.plots import thinning
from gicodegen.plots.page import INK, PALE_BLUE, RED

REJECTED: dict[str, Any] = {
    "color": RED,
    "linestyle": "none",
    "markersize": 5.5,
    "zorder": 6,
    "clip_on": False,
    "in_layout": False,
    "markeredgewidth": 1.3,
    "path_effects": [patheffects.withStroke(linewidth=2.8, foreground="white")],
}


def line(axes: Axes, x: np.ndarray, values: np.ndarray, angle: bool = False, **look: Any) -> None:
    look = {"linewidth": 1.3 if len(x) <= thinning.FEW else 0.8} | look
    if x[0] == x[-1]:
        look |= {"marker": "_", "markersize": 22, "markeredgewidth": 2}
    x, values = thinning.outline(x, _unwrap(values) if angle else values)
    if angle:
        x, values = _fold(x, values)
    axes.plot(x, values, **look)


def band(axes: Axes, x: np.ndarray, centre: Any, reach: np.ndarray, angle: bool, label: str) -> None:
    look: dict[str, Any] = {"color": PALE_BLUE, "label": label, "zorder": 1}
    if x[0] == x[-1]:
        axes.vlines(x, centre - reach, centre + reach, linewidth=12, **look)
        return
    if angle:
        centre, reach = _unwrap(centre), np.minimum(reach, math.tau)
    x, low, high = thinning.envelope(x, centre - reach, centre + reach)
    if angle:
        x, low, high = _fold(x, low, high)
    # What reaches past one end of the circle comes in at the other.
    for turn in (0, -math.tau, math.tau) if angle else (0,):
        axes.fill_between(x, low + turn, high + turn, linewidth=0, **look)


def dots(axes: Axes, x: np.ndarray, values: np.ndarray, **look: Any) -> None:
    """NaN is left out. The more there are, the smaller and paler they get."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if len(x):
        size, colour = (
            (4.5, INK) if len(x) <= 150 else (2.6, "#4b535c") if len(x) <= 1500 else (2.0, "#8b939c")
        )
        kept = thinning.distinct_points(x, values)
        usual: dict[str, Any] = {
            "color": colour,
            "markersize": size,
            "clip_on": False,
            "in_layout": False,
            "zorder": 5 if len(x) <= 150 else 2,
        }
        look = usual | look
        axes.plot(x[kept], values[kept], "o", markeredgewidth=0, rasterized=len(kept) > thinning.FEW, **look)


def crosses(axes: Axes, x: np.ndarray, values: np.ndarray) -> None:
    """Every rejected reading. One beyond the scale, which must be set by now, is an arrowhead at its edge."""
    low, high = axes.get_ylim()
    kinds = [
        ("x", "rejected", (low <= values) & (values <= high)),
        ("v", "rejected, below", values < low),
        ("^", "rejected, above", values > high),
    ]
    for marker, label, chosen in kinds:
        if chosen.any():
            look: dict[str, Any] = REJECTED | {
                "marker": marker,
                "label": label,
                "rasterized": chosen.sum() > thinning.FEW,
            }
            axes.plot(x[chosen], values[chosen].clip(low, high), **look)


def set_scale(axes: Axes, low: float, high: float, angle: bool = False) -> None:
    margin = 0.07 * (high - low if high - low > 1e-12 * abs(high) else abs(high) or 1)
    low, high = low - margin, high + margin
    if angle and high - low > 1.8 * math.pi:
        axes.set_yticks(np.linspace(-math.pi, math.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set_ylim(*((max(low, -math.pi), min(high, math.pi)) if angle else (low, high)))


def _unwrap(angles: np.ndarray) -> np.ndarray:
    known, unwrapped = np.isfinite(angles), angles.copy()
    unwrapped[known] = np.unwrap(angles[known])
    return unwrapped


def _fold(x: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """Bring unwrapped curves back to [−π, π): out at one edge, a break, and in at the other."""
    turns = math.tau * np.floor(np.mean(curves, axis=0) / math.tau + 0.5)
    before = np.flatnonzero(np.abs(np.diff(turns)) > 0)
    after, gap = before + 1, np.full(len(before), np.nan)

    def joined(values: np.ndarray, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
        return np.insert(values, after.repeat(3), np.column_stack([leaving, gap, entering]).ravel())

    folded = [
        joined(curve - turns, curve[after] - turns[before], curve[before] - turns[after]) for curve in curves
    ]
    return [joined(x, x[after], x[before]), *folded]
