"""Lines, bands and dots that stay true at any number of rows, and for angles that wrap."""

import math

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from gicodegen.plots import thinning
from gicodegen.plots.page import INK, ORANGE, PALE_BLUE, RED, Look

REJECTED: Look = {
    "color": RED,
    "linestyle": "none",
    "markersize": 5.5,
    "zorder": 6,
    "clip_on": False,
    "in_layout": False,
    "markeredgewidth": 1.3,
    "path_effects": [patheffects.withStroke(linewidth=2.8, foreground="white")],
}
TRUTH: Look = {"color": ORANGE, "linewidth": 2.6, "alpha": 0.7, "zorder": 2.5, "label": "truth"}
"""Under the estimate and wider, so that both show where they agree."""


def line(axes: Axes, x: np.ndarray, values: np.ndarray, period: float = 0, **own: object) -> None:
    look: Look = {"linewidth": 1.3 if len(x) <= thinning.FEW else 0.8, **own}
    if x[0] == x[-1]:
        look |= {"marker": "_", "markersize": 22, "markeredgewidth": 2}
    x, values = thinning.outline(x, unwrap(values, period))
    if period:
        x, values = _fold(x, period, values)
    axes.plot(x, values, **look)


def band(
    axes: Axes,
    x: np.ndarray,
    centre: np.ndarray,
    reach: np.ndarray,
    period: float,
    label: str,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> None:
    look: Look = {"color": PALE_BLUE, "label": label, "zorder": 1}
    if x[0] == x[-1]:
        axes.vlines(x, *np.clip([centre - reach, centre + reach], *ends), linewidth=12, **look)
        return
    if period:
        centre, reach = unwrap(centre, period), np.minimum(reach, period)
    x, low, high = thinning.envelope(x, *np.clip([centre - reach, centre + reach], *ends))
    if period:
        x, low, high = _fold(x, period, low, high)
    # What reaches past one end of the circle comes in at the other.
    for turn in (0, -period, period) if period else (0,):
        axes.fill_between(x, low + turn, high + turn, linewidth=0, **look)


def dots(axes: Axes, x: np.ndarray, values: np.ndarray, **own: object) -> None:
    """NaN is left out. The more there are, the smaller and paler they get."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if len(x):
        size, colour = (
            (4.5, INK) if len(x) <= 150 else (2.6, "#4b535c") if len(x) <= 1500 else (2.0, "#8b939c")
        )
        kept = thinning.distinct_points(x, values)
        look: Look = {
            "color": colour,
            "markersize": size,
            "clip_on": False,
            "in_layout": False,
            "zorder": 5 if len(x) <= 150 else 2,
            **own,
        }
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
            look: Look = REJECTED | {
                "marker": marker,
                "label": label,
                "rasterized": chosen.sum() > thinning.FEW,
            }
            axes.plot(x[chosen], values[chosen].clip(low, high), **look)


def set_scale(axes: Axes, low: float, high: float, period: float = 0) -> None:
    margin = 0.07 * (high - low if high - low > 1e-12 * abs(high) else abs(high) or 1)
    low, high = low - margin, high + margin
    if period and high - low > 0.9 * period:
        labels = ["−π", "−π/2", "0", "π/2", "π"] if period == math.tau else None
        axes.set_yticks(np.linspace(-period / 2, period / 2, 5), labels)
    axes.set_ylim(*((max(low, -period / 2), min(high, period / 2)) if period else (low, high)))


def is_sparse(values: np.ndarray) -> bool:
    """Whether a line would hide much: it cannot show a value that stands between two gaps."""
    known = np.pad(np.isfinite(values), 1)
    return bool((known[1:-1] & ~known[:-2] & ~known[2:]).sum() > 0.1 * known.sum())


def unwrap(angles: np.ndarray, period: float) -> np.ndarray:
    if not period:
        return angles
    known, unwrapped = np.isfinite(angles), angles.copy()
    unwrapped[known] = np.unwrap(angles[known], period=period)
    return unwrapped


def _fold(x: np.ndarray, period: float, *curves: np.ndarray) -> list[np.ndarray]:
    """Bring unwrapped curves back onto the circle: out at one edge, a break, and in at the other."""
    turns = period * np.floor(np.mean(curves, axis=0) / period + 0.5)
    before = np.flatnonzero(np.abs(np.diff(turns)) > 0)
    after, gap = before + 1, np.full(len(before), np.nan)

    def joined(values: np.ndarray, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
        return np.insert(values, after.repeat(3), np.column_stack([leaving, gap, entering]).ravel())

    folded = [
        joined(curve - turns, curve[after] - turns[before], curve[before] - turns[after]) for curve in curves
    ]
    return [joined(x, x[after], x[before]), *folded]
