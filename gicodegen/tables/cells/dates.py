"""What one cell of text means as a date and time."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from gicodegen.tables.cells.messages import CellError, shown

_SECOND = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<date>\d{4}-\d\d | \d{4}年\d\d?月\d\d?日
        | (?:\d{1,4}|[a-z]{3,9}) [-/.\s]+ (?:\d\d?(?:st|nd|rd|th)?|[a-z]{3,9}) [-/.,\s]+ \d{1,4})
    (?:(?:t|_|,?\s+) (?P<hour>\d\d?):(?P<minute>[0-5]\d)
        (?::(?P<second>[0-5]\d) (?:[.,](?P<fraction>\d+))?)?
        \s*(?P<half>[ap]m)?
        \s*(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hours>[01]\d):?(?P<zone_minutes>[0-5]\d)?)?
    )?""",
    re.VERBOSE,
)
_PLAIN_STAMP = re.compile(
    r"(?P<first>\d+)(?P<mark>[-/.])\d\d?(?P=mark)(?P<last>\d+)"
    r"(?:(?P<gap>[T ])\d\d?:\d\d(?P<second>:\d\d(?:\.\d+)?)?(?P<zone>Z|[+-]\d\d:\d\d)?)?"
)
_OPEN_ORDER = re.compile(r"\d\d?\W+\d\d?\W+\d+")
_ORDER_FORMAT = re.compile(r"%([dmyY])\W%([dmyY])\W%([dmyY])(?:[ T]%[HI]:%M.*)?")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
MIDNIGHT = r"[T ]00:00:00(?:\.0+)?$"
"""What a workbook or a data frame adds to a date that has no time of day."""
_ORDER_FLAGS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%y/%m/%d"}


class DateReader:
    """Reads the date-times of one column, and holds them to one order of day, month and year."""

    def __init__(self, date_format: str | None) -> None:
        self._format = date_format
        order = _ORDER_FORMAT.fullmatch(date_format or "")
        self._orders = ["".join(order.groups()).lower()] if order else list(_ORDER_FLAGS)
        if sorted(self._orders[0]) != ["d", "m", "y"]:
            order, self._orders = None, list(_ORDER_FLAGS)
        self._format_comes_first = date_format is not None and order is None
        self._zoned: bool | None = None

    def learn(self, cells: Iterable[str]) -> None:
        """Look ahead for a date, such as 13/02/2024, that rules out an order."""
        for cell in cells:
            if len(self._orders) == 1:
                return
            if stamp := _STAMP.fullmatch(cell.strip().lower()):
                if not _OPEN_ORDER.fullmatch(stamp["date"]):
                    return
                self._readings(stamp["date"])

    def plain_spelling(self, cell: str) -> str | None:
        """The polars format for cells like this one, if it is all digits and its order is known."""
        plain = _PLAIN_STAMP.fullmatch(cell)
        if plain is None or self._format_comes_first:
            return None
        if len(plain["first"]) == 4 and self._orders != ["ydm"]:
            order = "Ymd"
        elif len(plain["last"]) == 4 and self._orders in (["dmy"], ["mdy"]):
            order = self._orders[0].replace("y", "Y")
        else:
            return None
        day = plain["mark"].join(f"%{letter}" for letter in order)
        if plain["gap"] is None:
            return day
        zone = {None: "", "Z": "Z"}.get(plain["zone"], "%:z")
        return f"{day}{plain['gap']}%H:%M{':%S%.f' if plain['second'] else ''}{zone}"

    def nanoseconds(self, cell: str) -> int:
        """The time since 1970; in UTC if the cell has a zone."""
        text = cell.strip()
        readers = [self._by_format, self._by_spelling]
        first, second = readers if self._format_comes_first else readers[::-1]
        reading = first(text) or second(text)
        if reading is None:
            problem = (
                f"does not fit --date-format {self._format!r}."
                if self._format
                else (
                    "is not a valid date, or is spelled unlike the others. "
                    "Correct it, or give the spelling with --date-format."
                )
            )
            raise CellError(f"{shown(cell)} {problem}")
        value, zoned = reading
        if self._zoned not in (None, zoned):
            raise CellError(f"{shown(cell)} has {'a' if zoned else 'no'} time zone, unlike the rows above.")
        self._zoned = zoned
        if abs(value) >= 2**63:
            raise CellError(f"{shown(cell)} is outside the years 1678 to 2261. Give such times as numbers.")
        return value

    def _by_format(self, text: str) -> tuple[int, bool] | None:
        if self._format is None:
            return None
        try:
            moment = datetime.strptime(text, self._format)
        except (ValueError, re.error):
            day, _, clock = text.rpartition(" ")
            reading = self._by_format(day) if is_clock(clock) and "%H" not in self._format else None
            return reading and (reading[0] + round(clock_seconds(clock) * _SECOND), reading[1])
        elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        return elapsed // timedelta(microseconds=1) * 1000, moment.tzinfo is not None

    def _by_spelling(self, text: str) -> tuple[int, bool] | None:
        stamp = _STAMP.fullmatch(text.lower())
        if stamp is None:
            return None
        days, time = self._readings(stamp["date"]), _time_of_day(stamp)
        if not days or time is None:
            return None
        if len(days) > 1:
            flags = " or ".join(f"--date-format '{_ORDER_FLAGS[order]}'" for order in self._orders)
            raise CellError(f"the order of day and month in {shown(text)} is ambiguous. Pass {flags}.")
        return days.pop() * 86400 * _SECOND + time, stamp["zone"] is not None

    def _readings(self, text: str) -> set[int]:
        """The days that the date could be. Drops the orders in which it is none."""
        days = {order: day for order in self._orders if (day := _day(text, order)) is not None}
        self._orders = list(days) or self._orders
        return set(days.values())


def is_date(cell: str) -> bool:
    return _STAMP.fullmatch(cell.strip().lower()) is not None


def is_day(cell: str) -> bool:
    """Whether it is a date with no time of day."""
    stamp = _STAMP.fullmatch(re.sub(MIDNIGHT, "", cell.strip()).lower())
    return stamp is not None and stamp["hour"] is None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell.strip()) is not None


def clock_seconds(cell: str) -> float:
    """A time of day or a duration, h:mm:ss or h:mm, in seconds."""
    clock = _CLOCK.fullmatch(cell.strip())
    if clock is None:
        raise CellError(f"{shown(cell)} is not a time of the form h:mm:ss, as the rows above are.")
    hours = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    return hours * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


@lru_cache(maxsize=256)
def _day(text: str, order: str) -> int | None:
    """Days since 1970. The order counts only where the spelling leaves it open."""
    parts = [*re.findall(r"\d+|[a-z]{3,}", text), "1"][:3]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = order if order[0] == "y" else "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 1900 if year >= "69" else 2000  # as strptime does
    with suppress(ValueError):
        return (
            date(century + int(year), int(_MONTH_NUMBERS.get(month, month)), int(day)) - _EPOCH.date()
        ).days
    return None


def _time_of_day(stamp: re.Match[str]) -> int | None:
    """Nanoseconds since midnight in UTC."""
    hour = int(stamp["hour"] or 0)
    if hour > (12 if stamp["half"] else 23):
        return None
    if stamp["half"]:
        hour = hour % 12 + (12 if stamp["half"] == "pm" else 0)
    minutes = hour * 60 + int(stamp["minute"] or 0)
    if stamp["sign"]:
        minutes -= int(stamp["sign"] + "1") * (
            int(stamp["zone_hours"]) * 60 + int(stamp["zone_minutes"] or 0)
        )
    return (minutes * 60 + int(stamp["second"] or 0)) * _SECOND + int(
        (stamp["fraction"] or "").ljust(9, "0")[:9]
    )
