"""A file's columns, whatever its format, converted on request."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gicodegen.errors import DataError, GicodegenWarning
from gicodegen.tables import convert
from gicodegen.tables.cells import NumberReader
from gicodegen.tables.names import candidates, match_columns
from gicodegen.tables.options import ReadOptions

if TYPE_CHECKING:
    import polars as pl

_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")


@dataclass(frozen=True)
class Contents:
    """What the reader of a format hands over. Columns go by their position."""

    source: str
    headers: Sequence[str]
    rows: int
    column: Callable[[int], pl.Series]
    locate: Callable[[int], str]
    spelling: Callable[[int], pl.Series] | None = None  # the text of a column that was parsed as numbers
    separator: str = ","
    guessed_code_page: Callable[[], str | None] = lambda: None


class Table:
    """The columns of a data file. A bad cell raises DataError when its column is asked for."""

    def __init__(self, contents: Contents, wanted: Sequence[str], options: ReadOptions) -> None:
        self._contents = contents
        self._options = options
        self._headers = match_columns(wanted, contents.headers, options.columns, source=contents.source)
        self.rows = contents.rows
        if not self.rows:
            raise DataError(f"{contents.source} has a header but no rows of data.")

    def has(self, name: str) -> bool:
        """Whether a column fits the name. It can then be read even if it was not among those wanted."""
        return name in self._headers or bool(candidates(name, self._contents.headers, self._headers))

    def locate(self, row: int) -> str:
        """Where the row, counted from 0, is: "line 12 of data.csv"."""
        return self._contents.locate(int(row))

    def numbers(self, name: str) -> np.ndarray:
        """float64, with NaN for a missing reading."""
        return convert.numbers(self._column(name))

    def times(self, name: str) -> np.ndarray:
        """datetime64[ns], int64 if all are whole numbers, or float64. None may be missing."""
        times = convert.times(self._column(name), self._options.date_format)
        if times.dtype == np.int64 and len(times) > 1 and all(_COMPACT_DATE.fullmatch(str(t)) for t in times):
            warnings.warn(
                f"the times in {name!r} were read as numbers, but {times[0]} looks like a date. "
                "If it is one, give its spelling, as in --date-format '%Y%m%d'.",
                GicodegenWarning,
                stacklevel=2,
            )
        return times

    def labels(self, name: str) -> np.ndarray:
        """An object array of the cells' text, so that "007" is not 7. None may be empty."""
        labels = convert.labels(self._column(name))
        if (code_page := self._contents.guessed_code_page()) and not all(map(str.isascii, set(labels))):
            warn_of_guessed_labels(self._contents.source, code_page)
        return labels

    def _column(self, name: str) -> convert.Column:
        contents = self._contents
        header = (
            self._headers.get(name)
            or match_columns(
                [*self._headers, name], contents.headers, self._options.columns, source=contents.source
            )[name]
        )
        index = contents.headers.index(header)
        return convert.Column(
            header=header,
            values=contents.column(index),
            spelling=lambda: (contents.spelling or contents.column)(index),
            neighbours=self._wanted_columns,
            reader=NumberReader(self._options, contents.separator),
            locate=contents.locate,
        )

    def _wanted_columns(self) -> Iterator[pl.Series]:
        for header in self._headers.values():
            yield self._contents.column(self._contents.headers.index(header))


def warn_of_guessed_labels(source: str, code_page: str) -> None:
    warnings.warn(
        f"{source} is not UTF-8, so its labels were read as {code_page}. "
        "If they look wrong, name the encoding with --encoding.",
        GicodegenWarning,
        stacklevel=3,
    )
