"""Evenly spaced times, for --every and --dt."""

import math
from decimal import Decimal

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data.limits import MOST_ROWS, check_room
from gicodegen.runtime.data.timeline import Clock


def check_gap(gap: float, flag: str) -> None:
    if not 0 < gap < math.inf:
        raise DataError(f"{flag} must be a gap above zero, not {gap:g}.")


def evenly(first: float, gap: float, count: int) -> np.ndarray:
    """As a person would count: 0.3, not 0.30000000000000004."""
    if not math.isfinite(float(first) + gap * (count - 1)):
        raise DataError(f"{count:,} rows {gap:g} apart pass the largest number. Choose a smaller gap.")
    times = first + gap * np.arange(count)
    decimals = max(-int(Decimal(repr(float(x))).as_tuple().exponent) for x in (first, gap))
    # Rounding scales by the power of ten first, which could overflow.
    return times.round(decimals) if 0 < decimals < 15 and np.abs(times[[0, -1]]).max() < 2**53 else times


def spanning(stamps: np.ndarray, gap: float, time_unit: str | None, stamp_unit: str | None) -> np.ndarray:
    """From the first stamp up to the last, `gap` of the model's time apart."""
    clock = Clock.fitting(stamps, time_unit, stamp_unit)
    ticks, step = clock.ticks(stamps, "--time"), gap * clock.ticks_per_unit
    # In Python's numbers, which neither wrap around nor warn.
    span = ticks[-1].item() - ticks[0].item()
    if step > span * (1 + 2e-6):
        return clock.stamps(ticks[:1])
    if span >= step * MOST_ROWS or (clock.dtype is not None and step < 1):
        raise DataError(
            f"--every {gap:g} is too fine for these time stamps: the limit is {MOST_ROWS:,} rows a series. "
            "It counts in the model's unit of time."
        )
    steps = span / step
    # Merging the times with the data's rows takes about this many numbers for each, with the smallest model.
    check_room(int(steps), 16, f"the rows of --every {gap:g}")
    offsets = step * np.arange(int(steps + 1e-6) + 1)
    if ticks.dtype.kind == "i" and (clock.dtype is not None or step > 1e6 or step.is_integer()):
        # An offset of centuries, in nanoseconds, fits only without a sign. The sum fits again.
        return clock.stamps(ticks[0] + np.rint(offsets).astype(np.uint64).view(np.int64))
    # A time that missed its row by a rounding error would, in a filter, miss that row's reading too.
    times, slack = evenly(ticks[0], step, len(offsets)), 1e-6 * step
    near = ticks[np.minimum(np.searchsorted(ticks, times - slack), len(ticks) - 1)]
    return np.where(np.abs(near - times) <= slack, near, times)
