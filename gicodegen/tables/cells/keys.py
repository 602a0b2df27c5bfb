"""The cells that say when a reading was taken and which series it belongs to. Neither may be missing."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from gicodegen.tables.cells.dates import MIDNIGHT, DateReader, clock_seconds, is_clock, is_date
from gicodegen.tables.cells.messages import CellError, remark, shown
from gicodegen.tables.cells.numbers import NotANumberError, NumberReader

Time = int | float | np.datetime64

_DAY = 86_400
_SURE_NIGHT = 3600
"""Readings this many seconds apart on two sides of midnight need no remark."""
_UNSEEN = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
NO_TIME = "the time is missing. Every row needs one: fill it in or delete the row."
NO_LABEL = "the label is missing. Every row needs one: fill it in or delete the row."


def label_text(cell: str) -> str:
    """One spelling for labels that look the same: single plain spaces, and composed accents."""
    return " ".join(unicodedata.normalize("NFC", cell.translate(_UNSEEN)).split())


def joined_stamp(cells: Sequence[str]) -> str:
    """Of a date and a time of day, in either order, or of any parts that --date-format describes."""
    parts = [cell.strip() for cell in cells]
    if not all(parts):
        return ""
    first, *rest = parts[::-1] if is_clock(parts[0]) and is_date(parts[-1]) else parts
    return " ".join([re.sub(MIDNIGHT, "", first), *rest])


def warn_of_guessed_labels(source: str, code_page: str) -> None:
    remark(
        f"{source} is not UTF-8, so its labels were read as {code_page}. "
        "If they look wrong, name the encoding with --encoding."
    )


def warn_of_joined_columns(date: str, clock: str) -> None:
    remark(
        f"the time stamps take their date from {date!r} and their time of day from {clock!r}. "
        f"To say so yourself, pass --time '{date},{clock}'."
    )


class Midnights:
    """Counts the days of a clock that shows none. Falling back by over twelve hours, it passed midnight."""

    def __init__(self) -> None:
        self._last: dict[str | None, tuple[float, int]] = {}
        self._warned = False

    def days(self, seconds: float, label: str | None) -> int:
        """Since the series' first row."""
        before, days = self._last.get(label, (seconds, 0))
        if seconds + _DAY / 2 < before <= _DAY:
            days += 1
            if (night := seconds + _DAY - before) > _SURE_NIGHT and not self._warned:
                self._warned = True
                remark(
                    f"the clock falls back, which was read as {night / 3600:.3g} hours that pass midnight. "
                    "If the rows are out of order, sort them; if days lie between them, add the dates."
                )
        self._last[label] = seconds, days
        return days


class TimeReader:
    """Reads a column of numbers, of date-times or of clock times: its first cell says which."""

    def __init__(self, numbers: NumberReader, date_format: str | None) -> None:
        self.dates = DateReader(date_format)
        self.days_beside = DateReader(None)
        self.numbers = numbers
        self._kind = "date" if date_format else None
        self.lacks_days = bool(re.fullmatch(r"[^%]*%[HI]([^%]|%[MSfp])*", date_format or ""))
        """Whether the cells are times of day."""
        self.spells_days = date_format is not None and not self.lacks_days
        self._midnights = Midnights()
        self._first_day: str | None = None
        self._day: str | None = None

    def kind(self, first_cell: str) -> str:
        if self._kind is None:
            self._kind = "date" if is_date(first_cell) else "clock" if is_clock(first_cell) else "number"
            self.lacks_days = self._kind == "clock"
            if self.lacks_days and re.fullmatch(r"\d+:\d\d", first_cell.strip()):
                remark(
                    f"times such as {shown(first_cell)} were read as hours and minutes. To say which, "
                    "pass --date-format '%H:%M', or '%M:%S' for minutes and seconds."
                )
        return self._kind

    def running_time(self, cell: str, label: str | None, day: str | None = None) -> Time:
        """As `time`, for one row after another: a clock runs on past midnight, or by the `day` beside it."""
        time = self.time(cell)
        if not self.lacks_days:
            return time
        if isinstance(time, np.datetime64):
            seconds = (time - time.astype("M8[D]")) / np.timedelta64(1, "s")
            return time + np.timedelta64(self._days(float(seconds), label, day), "D")
        return time + _DAY * self._days(time, label, day)

    def _days(self, seconds: float, label: str | None, day: str | None) -> int:
        self._first_day = self._first_day or day
        self._day = day or self._day  # A date may be written only where it changes.
        if self._day and self._first_day and self._day != self._first_day:
            first, now = map(self.days_beside.nanoseconds, (self._first_day, self._day))
            return (now - first) // (_DAY * 10**9)
        return self._midnights.days(seconds, label)

    def time(self, cell: str) -> Time:
        if self.numbers.is_missing(cell):
            raise CellError(NO_TIME)
        kind = self.kind(cell)
        if kind == "date":
            return np.datetime64(self.dates.nanoseconds(cell), "ns")
        if kind == "clock":
            return clock_seconds(cell)
        try:
            value = self.numbers.exact(cell)
        except NotANumberError:
            raise CellError(
                f"{shown(cell)} is not a time. Correct it or, if the column holds dates, "
                "give their spelling with --date-format."
            ) from None
        if math.isnan(value):
            raise CellError(NO_TIME)
        return value
