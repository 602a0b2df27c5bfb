"""A slow sensor whose value is repeated over the fast rows, and so counts again at every one.

A coarse sensor repeats itself too, but where its value lingers it also moves by its smallest step. A held
value lingers nearly every time, and then leaps.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from gicodegen.errors import HeldReadingWarning
from gicodegen.runtime.alarms.wording import place

FEWEST_RUNS, LARGE_SHARE = 8, 0.6
"""So many of a sensor's values, and such a share of them, must linger and leap."""
GLANCE, LOOK, LONGEST_LOOK = 16, 1024, 1 << 18
"""In rows."""


def held_readings(
    sensors: Sequence[str], y: np.ndarray, labels: Sequence | None = None
) -> HeldReadingWarning | None:
    """Judges the middle of the first, the middle and the last series of `y`, which is (series, rows, m)."""
    for series in sorted({0, len(y) // 2, len(y) - 1}):
        if not (suspects := may_be_held(_middle(y[series], GLANCE))).any():
            continue
        repeats = {
            sensors[i]: rows for i in np.flatnonzero(suspects).tolist() if (rows := _hold(y[series, :, i]))
        }
        if repeats:
            return _warning(repeats, None if labels is None else labels[series])
    return None


def may_be_held(y: np.ndarray) -> np.ndarray:
    """For each column, unless every one of these rows has a new value."""
    return ~np.logical_and.reduce(np.abs(y[1:] - y[:-1]) > 0)


def _middle(y: np.ndarray, rows: int) -> np.ndarray:
    return y[max(len(y) - rows, 0) // 2 :][:rows]


def _hold(column: np.ndarray) -> float | None:
    """For how many readings a value stands, if it is held."""
    rows = LOOK
    while True:
        values = _middle(column, rows)
        steps = np.diff(values[~np.isnan(values)])
        changes = np.flatnonzero(steps)
        if len(changes) > 4 * FEWEST_RUNS or rows >= min(len(column), LONGEST_LOOK):
            break
        rows *= 16
    if not FEWEST_RUNS < len(changes) < len(steps):
        return None
    lengths, leaps = np.diff(changes), np.abs(steps[changes])
    held = np.count_nonzero((lengths > 1) & (leaps[1:] > 1.5 * leaps.min()))
    # Among few values, a coarse sensor's may do so by chance.
    if held < max(FEWEST_RUNS, LARGE_SHARE * len(lengths) + len(lengths) ** 0.5 / 2):
        return None
    # A sensor that drops to a fixed value, or switches among a few, comes back to them.
    lingering = np.cumsum(steps)[changes[:-1]][lengths > 1]
    distinct = np.count_nonzero(np.diff(np.sort(lingering)) > leaps.min() / 2) + 1
    return float(np.median(lengths)) if distinct >= FEWEST_RUNS else None


def _warning(repeats: dict[str, float], series: Hashable | None) -> HeldReadingWarning:
    names = list(repeats)
    return HeldReadingWarning(
        f"{place(series, None)}each value of {', '.join(map(repr, names))} stands for about "
        f"{repeats[names[0]]:.0f} rows, as when a logger holds a slow sensor's last value. Every row counts "
        f"as a new reading, so the estimates are too certain. Count each once with held={names!r} "
        f"(--held {','.join(names)}).",
        kind="held",
        series=series,
        name=names[0],
    )
