"""Time stamps that do not suit the model: holes where it ignores them, and a unit that it cannot mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gicodegen.errors import HoleWarning, UnitWarning
from gicodegen.runtime.alarms.wording import place
from gicodegen.runtime.data.timeline import NANOSECONDS, Clock

HOLE = 1.75
"""In usual gaps. One dropped row makes 2."""

_SAMPLE, _BLOCK = 1024, 1 << 16
_EPOCH_SECONDS = (3e8, 4.2e9)
_SPREADSHEET_DAYS = (29221, 73051)
"""Both from about 1980 to 2100."""
_CLOCK_GAPS = np.array(
    [1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14400, 28800]
)
"""In seconds. Those that are round fractions of a day are left out."""


class Suspicion(NamedTuple):
    warning: UnitWarning
    strong: bool
    """It stands unless the readings confirm the model. A weak one needs them to contradict it."""


def find_hole(
    clock: Clock, ticks: np.ndarray, labels: Sequence | None, first_row: int = 0
) -> HoleWarning | None:
    """`ticks` is (series or 1, rows). Each series has its own usual gap."""
    rows = ticks.shape[1]
    if rows < 3:
        return None
    if ticks.size <= _BLOCK and (gaps := ticks[:, 1:] - ticks[:, :-1]).max() <= HOLE * gaps.min():
        return None  # The commonest case, at a tenth of the cost.
    at_once = max(_BLOCK // min(rows, _SAMPLE), 1)
    for first in range(0, len(ticks), at_once):
        some = ticks[first : first + at_once]
        usual, longest = _usual_and_longest(clock, some)
        width = max(_BLOCK // len(some), 1)
        for start in range(0, rows - 1, width):
            gaps = np.diff(some[:, start : start + width + 1])
            if (holes := gaps > longest[:, None]).any():
                series, at = divmod(int(holes.argmax()), gaps.shape[1])
                label = labels[first + series] if labels is not None and len(labels) == len(ticks) else None
                return _hole(gaps[series, at] / usual[series], label, first_row + start + at + 1)
    return None


def _usual_and_longest(clock: Clock, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of the gaps above zero, and the longest gap that jitter or a calendar explains."""
    gaps = _sampled_gaps(ticks)
    gaps.sort(axis=1)
    zeros, last = (gaps == 0).sum(axis=1), gaps.shape[1] - 1
    places = zeros + np.array([[0.2], [0.5], [0.8]]) * (last - zeros)
    low, usual, high = gaps[np.arange(len(gaps)), np.minimum(places.astype(int), last)].astype(float)
    longest = np.minimum(np.maximum(HOLE * usual, usual + 3 * (high - low)), 5 * usual)
    if gaps.shape[1] < 3:  # Of two gaps, either may be the usual one.
        longest = 10 * usual
    if clock.dtype is not None and clock.dtype.kind == "M" and (daily := usual == NANOSECONDS["d"]).any():
        # Working days, with long weekends. Midnight may fall on either side of UTC's.
        days = clock.stamps(ticks[:, :_SAMPLE] + 12 * NANOSECONDS["h"]).astype("M8[D]")
        working = np.is_busday(days) | np.is_busday(clock.stamps(ticks[:, :_SAMPLE]).astype("M8[D]"))
        longest = np.where(daily & working.all(axis=1), 5.1 * usual, longest)
    return usual, np.where(usual > 0, longest, np.inf)


def _sampled_gaps(ticks: np.ndarray) -> np.ndarray:
    """A few stretches from all over each series. A stride could fall in step with a pattern."""
    if (rows := ticks.shape[1]) <= _SAMPLE:
        return np.diff(ticks)
    starts = np.linspace(0, rows - _SAMPLE // 8 - 1, 8).astype(int)
    return np.hstack([np.diff(ticks[:, start : start + _SAMPLE // 8 + 1]) for start in starts])


def _hole(length: float, series: object, row: int) -> HoleWarning:
    return HoleWarning(
        f"{place(series, row)}the time stamps have a hole of {length:.3g} usual gaps, but the model ignores "
        "time and takes one step a row. Add a row without readings for each missing step, or write the model "
        "with dt= or a drift.",
        kind="hole",
        series=series,
        row=row,
    )


def suspect_unit(ticks: np.ndarray) -> Suspicion | None:
    """Of one series' stamps, which are numbers and were given no unit."""
    first = ticks[0].item()
    if first < _SPREADSHEET_DAYS[0] or ticks[-1] == first:
        return None
    for unit, name in (("ms", "milliseconds"), ("us", "microseconds"), ("ns", "nanoseconds")):
        if _EPOCH_SECONDS[0] < first * NANOSECONDS[unit] / 1e9 < _EPOCH_SECONDS[1]:
            gap = (ticks[-1] - first) / (len(ticks) - 1) * NANOSECONDS[unit]
            return Suspicion(_unit(f"{name} since 1970", unit), gap >= NANOSECONDS["us"])
    if ticks[-1] > _SPREADSHEET_DAYS[1]:
        return None
    # Seconds can be such numbers too, but their gaps are not a clock's fractions of a day.
    days = np.diff(ticks[:_SAMPLE])
    seconds = 86400 * days[(days > 0) & (np.abs(days - days.round(3)) > 1e-8)]
    strong = len(seconds) > len(days) / 2 and (
        np.abs(seconds - seconds.round()).max() < 1e-3
        or np.abs(np.median(seconds) / _CLOCK_GAPS - 1).min() < 0.01
    )
    return Suspicion(_unit("a spreadsheet's day numbers", "d"), bool(strong))


def _unit(look: str, unit: str) -> UnitWarning:
    return UnitWarning(
        f"the time stamps look like {look}, and the model takes their gaps as they are. If it counts "
        f"seconds, pass stamp_unit={unit!r} (--stamp-unit {unit}); for any other unit, add time_unit "
        "(--time-unit).",
        kind="stamps",
    )
