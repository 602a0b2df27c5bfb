"""Time stamps. They stay whole numbers where they came as such, so that gaps between large ones are exact."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Stamps
from gicodegen.runtime.data.frames import NativeFrame

NANOSECONDS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86400 * 10**9,
}


@dataclass(frozen=True)
class Clock:
    """How stamps, held as numbers of ticks, become the model's time."""

    dtype: np.dtype | None
    """Of date-times or durations; None for numbers."""
    ticks_per_unit: float
    from_start: bool
    """The model's `time` counts from t0, not from the stamps' own zero."""
    unit: str | None = None
    """The model's, unless the stamps are numbers in a unit that nobody named."""

    @classmethod
    def fitting(cls, stamps: np.ndarray, time_unit: str | None, stamp_unit: str | None) -> "Clock":
        for unit in (time_unit, stamp_unit):
            if unit is not None and unit not in NANOSECONDS:
                raise DataError(f"unknown unit of time {unit!r}. Choose one of {', '.join(NANOSECONDS)}.")
        unit_length = NANOSECONDS[time_unit or "s"]
        if stamps.dtype.kind in "Mm":
            if stamp_unit:
                raise DataError(
                    "stamp_unit (--stamp-unit) is for stamps that are numbers; these know their unit."
                )
            return cls(stamps.dtype, unit_length, stamps.dtype.kind == "M", time_unit or "s")
        if time_unit and not stamp_unit:
            raise DataError("the stamps are numbers: say what they count with stamp_unit (--stamp-unit).")
        if not stamp_unit:
            return cls(None, 1, False)
        return cls(None, unit_length / NANOSECONDS[stamp_unit], True, time_unit or "s")

    def ticks(self, value: object, what: str) -> np.ndarray:
        stamps = read_stamps(value, what)
        kind = stamps.dtype.kind if stamps.dtype.kind in "Mm" else None
        if kind != (self.dtype.kind if self.dtype is not None else None):
            expected = (
                "numbers" if self.dtype is None else {"M": "date-times", "m": "durations"}[self.dtype.kind]
            )
            raise DataError(f"{what} must be of the same kind as the time stamps, which are {expected}.")
        if (np.isnat(stamps) if kind else ~np.isfinite(stamps)).any():
            raise DataError(f"{what} holds a time that is missing or not finite.")
        return stamps.view(np.int64) if kind else stamps

    def tick(self, time: object) -> int | float:
        if self.dtype is None and (type(time) is float or type(time) is int) and math.isfinite(time):
            return time
        if (ticks := self.ticks(time, "time")).size != 1:
            raise DataError("time must be one time stamp.")
        return ticks.item()

    def stamps(self, ticks: np.ndarray) -> np.ndarray:
        return ticks if self.dtype is None else ticks.view(self.dtype)


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    ticks: np.ndarray
    """(series or 1, rows + 1): the prior's stamp, then each row's."""
    zero: np.ndarray
    """(series or 1, 1): the ticks at which the model's time is zero."""

    @property
    def stamps(self) -> np.ndarray:
        return self.clock.stamps(self.ticks[:, 1:])

    @property
    def times(self) -> np.ndarray:
        return np.ascontiguousarray(_elapsed(self.zero, self.ticks) / self.clock.ticks_per_unit)

    @property
    def gaps(self) -> np.ndarray:
        return np.ascontiguousarray(
            _elapsed(self.ticks[:, :-1], self.ticks[:, 1:]) / self.clock.ticks_per_unit
        )

    def take(self, series: slice) -> "Timeline":
        return (
            self if len(self.ticks) == 1 else replace(self, ticks=self.ticks[series], zero=self.zero[series])
        )

    def continued(self, ticks: np.ndarray) -> "Timeline":
        """The timeline of further rows, whose prior is this one's last row."""
        ticks = join(self.ticks[:, -1:], ticks)
        if (ticks[:, 1:] < ticks[:, :-1]).any():
            raise DataError("the times of a forecast must not decrease, nor lie before the last row's.")
        return replace(self, ticks=ticks, zero=np.broadcast_to(self.zero, (len(ticks), 1)))


def _elapsed(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Between whole stamps over 2⁶³ apart, which is 292 years of date-times, only unsigned numbers reach."""
    ticks = end - start
    if ticks.dtype.kind == "i" and (wrapped := (ticks < 0) & (end > start)).any():
        return np.where(wrapped, ticks.view(np.uint64), ticks)
    return ticks


class LiveStamp(NamedTuple):
    clock: Clock
    ticks: int | float
    zero: int | float
    times: tuple[float, float, float]
    """In the model's unit: the previous row's time, this row's, and the gap."""


@dataclass(frozen=True)
class LiveClock:
    """Reads stamps that arrive one at a time."""

    t0: Stamps | None
    time_unit: str | None
    stamp_unit: str | None

    def read(self, time: object, previous: LiveStamp | None) -> LiveStamp:
        if previous is None:
            first = make_timeline([time], self.t0, self.time_unit, self.stamp_unit, 1, None)
            previous = LiveStamp(first.clock, first.ticks[0, 0].item(), first.zero.item(), (0, 0, 0))
        clock, before, zero, _ = previous
        if (now := clock.tick(time)) < before:
            raise DataError("the time stamp lies before the previous row's. Give a late reading to update.")
        unit = clock.ticks_per_unit
        return LiveStamp(
            clock, now, zero, ((before - zero) / unit, (now - zero) / unit, (now - before) / unit)
        )


def make_timeline(
    times: object,
    t0: Stamps | None,
    time_unit: str | None,
    stamp_unit: str | None,
    rows: int,
    labels: Sequence | None,
) -> Timeline:
    stamps = read_stamps(times, "times")
    shapes = [(rows,)] if labels is None else [(rows,), (len(labels), rows)]
    if stamps.shape not in shapes:
        raise DataError(f"times has shape {stamps.shape}, but it must be {' or '.join(map(str, shapes))}.")
    stamps = stamps.reshape(-1, rows)
    if (missing := np.isnat(stamps) if stamps.dtype.kind in "Mm" else ~np.isfinite(stamps)).any():
        series, (row,) = checks.first_where(missing, labels)
        raise checks.at_row(row, "the time stamp is missing or not finite.", series)

    clock = Clock.fitting(stamps, time_unit, stamp_unit)
    ticks = stamps.view(np.int64) if clock.dtype is not None else stamps
    start = ticks[:, :1] if t0 is None else clock.ticks(t0, "t0").reshape(-1, 1)
    if len(start) not in (1, len(labels or ())):
        raise DataError("t0 must be one time, or one for each series.")
    ticks = join(start, ticks)
    if (backwards := ticks[:, 1:] < ticks[:, :-1]).any():
        series, (row,) = checks.first_where(backwards, labels)
        remedy = "the previous row's. Sort the rows by time" if row else "t0"
        raise checks.at_row(row, f"the time stamp lies before {remedy}.", series)
    return Timeline(clock, ticks, ticks[:, :1] * clock.from_start)


def join(*parts: np.ndarray) -> np.ndarray:
    """Ticks (series or 1, some) side by side, as whole numbers unless one has a fraction."""
    if len({part.dtype for part in parts}) > 1:
        if all((part == np.round(part)).all() and np.abs(part).max() < 2**63 for part in parts):
            parts = tuple(part.astype(np.int64) for part in parts)
        elif any(part.dtype.kind == "i" and np.abs(part).max() > 2**53 for part in parts):
            raise DataError(
                "these time stamps are too large to mix with fractions. Give whole numbers throughout."
            )
    series = max(map(len, parts))
    return np.hstack([np.broadcast_to(part, (series, part.shape[1])) for part in parts])


def read_stamps(value: object, what: str) -> np.ndarray:
    """As float64, int64, or date-times (in UTC) or durations in nanoseconds."""
    if getattr(getattr(value, "dtype", None), "tz", None):
        column: NativeFrame = getattr(value, "dt", value)
        value = column.tz_convert(None)
    array = np.asanyarray(value)
    if array.dtype == object and any(isinstance(item, _TIME_TYPES) for item in array.flat):
        array = np.array([_as_numpy_time(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind in "Mm":
        fine = array.astype(f"{array.dtype.kind}8[ns]")
        if not np.array_equal(fine.astype(array.dtype), array, equal_nan=True):
            raise DataError(f"{what} lies outside the years 1678 to 2262. Give the times as numbers.")
        return np.asarray(fine)
    if array.dtype.kind in "iu" and not np.ma.is_masked(array) and (array.size == 0 or array.max() < 2**63):
        return np.asarray(array, dtype=np.int64)
    return checks.numbers(array, f"{what}, unless it holds date-times,")


_TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def _as_numpy_time(item: object) -> np.datetime64 | np.timedelta64:
    if hasattr(item, "to_numpy"):  # pandas keeps nanoseconds that datetime would drop
        return item.to_numpy()
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return np.timedelta64(item)
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    try:
        return np.datetime64(cast(datetime.date, item))
    except ValueError:
        raise DataError(f"{item!r} stands among date-times, but is none.") from None
