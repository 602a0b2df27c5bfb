"""A file's columns, whatever its format, converted on request."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data.headers import candidates, match_columns
from gicodegen.tables.cells import columns
from gicodegen.tables.cells.dates import is_day
from gicodegen.tables.cells.keys import TimeReader, warn_of_guessed_labels, warn_of_joined_columns
from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.cells.messages import remark
from gicodegen.tables.cells.numbers import NumberReader
from gicodegen.tables.formats.contents import Contents
from gicodegen.tables.formats.wanted import Wanted, other_half

_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")


class Table:
    """The columns of a data file. A bad cell raises DataError when its column is asked for."""

    def __init__(self, contents: Contents, wanted: Wanted) -> None:
        self._contents, self._wanted, self._options = contents, wanted, wanted.options
        positions = wanted.positions(contents.headers, contents.source)
        self._headers = {name: contents.headers[position] for name, position in positions.items()}
        self.rows = contents.rows
        if not self.rows:
            raise DataError(f"{contents.source} has a header but no rows of data.")

    def has(self, name: str) -> bool:
        """Whether a column fits the name. It can then be read even if it was not among those wanted."""
        return name in self._headers or bool(candidates(name, self._contents.headers, self._headers))

    @property
    def names(self) -> list[str]:
        """Those wanted."""
        return list(self._headers)

    def locate(self, row: int) -> str:
        """Where the row, counted from 0, is: "line 12 of data.csv"."""
        return self._contents.locate(int(row))

    def numbers(self, name: str) -> np.ndarray:
        """float64, with NaN for a missing reading."""
        values = columns.numbers(self._column(name))
        if self._wanted.time is None and _ends_in_its_total(values):
            remark(
                f"read as data, but may be a total: {self.locate(self.rows - 1)}, where {name!r} is the sum "
                "of the rows above. If so, delete it."
            )
        return values

    def times(self, name: str) -> np.ndarray:
        """datetime64[ns], int64 if all are whole numbers, or float64. None may be missing."""
        reader = TimeReader(NumberReader(self._options, self._contents.separator), self._options.date_format)
        column, days = self._time_columns(name, reader)
        column = replace(column, reader=reader.numbers)
        times = columns.times(column, reader, self._series, days)
        if times.dtype == np.int64 and len(times) > 1 and all(_COMPACT_DATE.fullmatch(str(t)) for t in times):
            remark(
                f"the times in {name!r} were read as numbers, but {times[0]} looks like a date. "
                "If it is one, give its spelling, as in --date-format '%Y%m%d'."
            )
        return times

    def labels(self, name: str) -> np.ndarray:
        """An object array of the cells' text, so that "007" is not 7. None may be empty."""
        labels = columns.labels(self._column(name))
        if (code_page := self._contents.guessed_code_page()) and not all(map(str.isascii, set(labels))):
            warn_of_guessed_labels(self._contents.source, code_page)
        return labels

    def _time_columns(self, name: str, reader: TimeReader) -> tuple[columns.Column, columns.Column | None]:
        """The stamps, and their dates if they are times of day."""
        headers = self._contents.headers
        parts = self._wanted.time_parts(headers) if name == self._wanted.time else [name]
        if len(parts) > 1:
            return columns.joined([self._column(part) for part in parts]), None
        column = self._column(name)
        position = other_half(headers, headers.index(column.header), self._first_cell)
        if position is None:
            return column, None
        other = self._column_at(position)
        if is_day(self._first_cell(position)) and reader.spells_days:
            return columns.joined([other, column]), None
        if is_day(self._first_cell(position)):
            return column, other
        if not all(map(is_day, columns.text_of(column).unique())):
            return column, None
        warn_of_joined_columns(column.header, other.header)
        return columns.joined([column, other]), None

    def _first_cell(self, position: int) -> str:
        try:
            return columns.first_cell(self._column_at(position))
        except DataError:  # A column that was not asked for may hold anything.
            return ""

    def _series(self) -> Iterable[str | None]:
        label = self._wanted.label
        return repeat(None) if label is None else columns.labels(self._column(label))

    def _column(self, name: str) -> columns.Column:
        contents = self._contents
        header = (
            self._headers.get(name)
            or match_columns(
                [*self._headers, name], contents.headers, self._options.columns, source=contents.source
            )[name]
        )
        return self._column_at(contents.headers.index(header))

    def _column_at(self, index: int) -> columns.Column:
        contents = self._contents
        return columns.Column(
            header=contents.headers[index],
            values=contents.column(index),
            spelling=lambda: (contents.spelling or contents.column)(index),
            neighbours=self._wanted_columns,
            reader=NumberReader(self._options, contents.separator),
            locate=contents.locate,
        )

    def _wanted_columns(self) -> Iterator[pl.Series]:
        for header in self._headers.values():
            yield self._contents.column(self._contents.headers.index(header))


def _ends_in_its_total(values: np.ndarray) -> bool:
    """A total with no label. A few readings, or readings of both signs, may add up so by chance."""
    above, last = values[:-1], values[-1]
    if not (len(above) > 3 and last > 0) or (above[:1000] >= last).any() or (above < 0).any():
        return False
    enough = 3 if np.isnan(above[-1]) else 5
    return bool((above > 0).sum() >= enough and np.isclose(np.nansum(above), last, rtol=1e-9, atol=0))
