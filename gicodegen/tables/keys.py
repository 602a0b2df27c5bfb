"""The cells that say when a reading was taken and which series it belongs to. Neither may be missing."""

import math

import numpy as np

from gicodegen.tables.cells import CellError, NotANumberError, NumberReader, shown
from gicodegen.tables.dates import DateReader, clock_seconds, is_clock, is_date

LABEL_PADDING = " \t\0"  # as fixed-width exports leave
NO_TIME = "the time is missing. Every row needs one: fill it in or delete the row."
NO_LABEL = "the label is missing. Every row needs one: fill it in or delete the row."


class TimeReader:
    """Reads a column of numbers, of date-times or of clock times: its first cell says which."""

    def __init__(self, numbers: NumberReader, date_format: str | None) -> None:
        self.dates = DateReader(date_format)
        self._numbers = numbers
        self._kind = "date" if date_format else None

    def kind(self, first_cell: str) -> str:
        if self._kind is None:
            self._kind = "date" if is_date(first_cell) else "clock" if is_clock(first_cell) else "number"
        return self._kind

    def time(self, cell: str) -> int | float | np.datetime64:
        if self._numbers.is_missing(cell):
            raise CellError(NO_TIME)
        kind = self.kind(cell)
        if kind == "date":
            return np.datetime64(self.dates.nanoseconds(cell), "ns")
        if kind == "clock":
            return clock_seconds(cell)
        try:
            value = self._numbers.exact(cell)
        except NotANumberError:
            raise CellError(
                f"{shown(cell)} is not a time. Correct it or, if the column holds dates, "
                "give their spelling with --date-format."
            ) from None
        if math.isnan(value):
            raise CellError(NO_TIME)
        return value
