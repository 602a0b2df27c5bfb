"""The columns that a caller asks a file for, and where they are among its headers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gicodegen.runtime.data.headers import fold, match_columns
from gicodegen.tables.cells.dates import is_clock, is_day
from gicodegen.tables.cells.options import ReadOptions

_DATE_HEADER = re.compile(r"(utc|local|gps)?_?(date|day|datum|tag|fecha|data|jour|дата|日付|日期)(?![a-z]).*")
_CLOCK_HEADER = re.compile(
    r"(utc|local|gps)?_?(time|timeofday|clock|hour|utc|(uhr)?zeit|heure|h?ora|tijd|время|時刻|时间)(?![a-z]).*"
)


@dataclass(frozen=True)
class Wanted:
    names: Sequence[str]
    """With those of the time and the label."""
    options: ReadOptions
    time: str | None = None
    """One column, or several as in "date,time"."""
    label: str | None = None
    skips_empty_rows: bool = False

    def time_parts(self, headers: Sequence[str]) -> list[str]:
        """The names of the columns that make up a stamp."""
        if self.time is None:
            return []
        parts = [part.strip() for part in re.split("[,+]", self.time)]
        if len(parts) == 1 or not all(parts) or fold(self._target(self.time)) in map(fold, headers):
            return [self.time]
        return parts

    def columns(self, headers: Sequence[str]) -> list[str]:
        """The names, one for each column."""
        parts = self.time_parts(headers)
        return [column for name in self.names for column in (parts if name == self.time else [name])]

    def targets(self, headers: Sequence[str]) -> list[str]:
        return [self._target(name) for name in self.columns(headers)]

    def missing_from(self, headers: Sequence[str]) -> int:
        return len(set(map(fold, self.targets(headers))).difference(map(fold, headers)))

    def may_be_in(self, line: str) -> bool:
        """Quick to tell, before the line is split in every way."""
        folded = fold(line).replace('"', "")
        return all(fold(target).replace('"', "") in folded for target in self.targets([]))

    def positions(self, headers: Sequence[str], source: str) -> dict[str, int]:
        """Of each column. Raises DataError if one is absent."""
        matches = match_columns(self.columns(headers), headers, self.options.columns, source=source)
        return {name: headers.index(header) for name, header in matches.items()}

    def _target(self, name: str) -> str:
        return self.options.columns.get(name, name)


def is_time_header(header: str) -> bool:
    return re.match(r"t\b|time|date|sec|elapsed|index|step|record", header.lower()) is not None


def other_half(headers: Sequence[str], position: int, first_cell: Callable[[int], str]) -> int | None:
    """Where the time of day is that goes with a column of dates, or the reverse. Its header must say so."""
    for header_fits, is_own, is_other in (
        (_CLOCK_HEADER, is_day, is_clock),
        (_DATE_HEADER, is_clock, is_day),
    ):
        named = [
            i for i, header in enumerate(headers) if i != position and header_fits.fullmatch(fold(header))
        ]
        if named and is_own(first_cell(position)):
            fitting = [i for i in named if is_other(first_cell(i))]
            return min(fitting, key=lambda i: abs(i - position), default=None)
    return None
