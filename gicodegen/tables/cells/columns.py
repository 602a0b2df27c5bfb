"""Whole columns to arrays: polars takes the plain cells, and the rules for one cell take the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import TypeVar

import numpy as np

from gicodegen.errors import DataError
from gicodegen.tables.cells.dates import MIDNIGHT, is_clock, is_date
from gicodegen.tables.cells.keys import NO_LABEL, NO_TIME, Time, TimeReader, label_text
from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.cells.messages import CellError
from gicodegen.tables.cells.numbers import EITHER_MARK, NumberReader, shown_mark

T = TypeVar("T")

_LARGEST_EXACT = 2**53


@dataclass(frozen=True)
class Column:
    header: str
    values: pl.Series
    spelling: Callable[[], pl.Series]
    neighbours: Callable[[], Iterable[pl.Series]]  # may show the decimal mark where this column does not
    reader: NumberReader
    locate: Callable[[int], str]

    def error(self, row: int, problem: object) -> DataError:
        return CellError(problem).at(int(row), self.locate(int(row)), self.header)

    def refuse(self, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise self.error(int(faulty.argmax()), problem)

    def each(self, read: Callable[[str], T], text: pl.Series, rows: Iterable[int]) -> Iterator[T]:
        """Apply a rule for one cell to these rows."""
        rows = np.asarray(rows, dtype=np.int64)
        for row, cell in zip(rows, text.gather(rows), strict=True):
            try:
                yield read(cell)
            except CellError as error:
                raise self.error(row, error) from None


def numbers(column: Column, read: Callable[[str], Time] | None = None) -> np.ndarray:
    if column.values.dtype.is_numeric() or column.values.dtype == pl.Boolean:
        values = column.values.cast(pl.Float64).to_numpy(writable=True)
        if "inf" in column.reader.markers:
            values[values == np.inf] = np.nan
        if "-inf" in column.reader.markers:
            values[values == -np.inf] = np.nan
        column.refuse(np.isinf(values), "the value is infinite. Correct it, or name it with --missing.")
    else:
        values = _parse_numbers(column, _text(column, column.values), read or column.reader.number)
    if column.reader.missing_values:
        values[np.isin(values, column.reader.missing_values)] = np.nan
    return values


def times(
    column: Column, reader: TimeReader, series: Callable[[], Iterable[str | None]], days: Column | None
) -> np.ndarray:
    """Times of day run on past midnight within each row's `series`, or by the column of `days`."""
    values = column.values
    column.refuse(values.is_null().to_numpy(), NO_TIME)
    if values.dtype in (pl.Date, pl.Datetime):
        outside = ~values.dt.year().is_between(1678, 2261).to_numpy()
        column.refuse(outside, "the date is outside the years 1678 to 2261. Give such times as numbers.")
        return values.dt.epoch("ns").to_numpy(writable=True).view("datetime64[ns]")
    if values.dtype == pl.Duration:
        return values.cast(pl.Duration("ns")).to_physical().to_numpy() / 1e9
    if reader.spells_days or reader.lacks_days or not values.dtype.is_numeric():
        text = _text(column, column.spelling())
        column.refuse((text == "").to_numpy(), NO_TIME)
        kind = reader.kind(text[0])
        if reader.lacks_days:
            dates = None if days is None else text_of(days)
            if dates is not None:
                reader.days_beside.learn(dates.unique(maintain_order=True))
            beside = zip(series(), repeat(None) if dates is None else dates, strict=False)
            running = column.each(
                lambda cell: reader.running_time(cell, *next(beside)), text, range(len(text))
            )
            return np.fromiter(running, "datetime64[ns]" if kind == "date" else np.float64)
        if kind == "date":
            return _parse_dates(column, text, reader)
    return _numeric_times(column, reader)


def joined(columns: Sequence[Column]) -> Column:
    """Stamps that are spread over several columns, as `keys.joined_stamp` spells them."""
    parts = [text_of(column) for column in columns]
    first, *rest = parts[::-1] if is_clock(parts[0][0]) and is_date(parts[-1][0]) else parts
    for column, part in zip(columns, parts, strict=True):
        column.refuse((part == "").to_numpy(), NO_TIME)
    text = pl.select(pl.concat_str(first.str.replace(MIDNIGHT, ""), *rest, separator=" ")).to_series()
    header = ",".join(column.header for column in columns)
    return replace(columns[0], header=header, values=text, spelling=lambda: text)


def text_of(column: Column) -> pl.Series:
    return _text(column, column.spelling())


def first_cell(column: Column) -> str:
    return _text(column, column.values.head(1))[0]


def labels(column: Column) -> np.ndarray:
    text = plain_labels(text_of(column))
    column.refuse((text == "").to_numpy(), NO_LABEL)
    distinct = text.unique()  # One Python string for each series, not for each row.
    return distinct.to_numpy()[text.cast(pl.Enum(distinct)).to_physical().to_numpy()]


def plain_labels(text: pl.Series) -> pl.Series:
    """`label_text` of each."""
    spellings = text.unique()
    odd = spellings.filter(spellings.str.contains("[^ -~]|  |^ | $"))
    changes = {label: plain for label in odd if (plain := label_text(label)) != label}
    return text.replace(changes) if changes else text


def to_series(values: np.ndarray) -> pl.Series:
    """A polars column, with null for NaN, from an array of any width, byte order or time unit."""
    kind = values.dtype.kind
    if kind in "OUS":
        return pl.Series(
            [None if cell is None else _as_text(cell) for cell in values.tolist()], dtype=pl.String
        )
    if kind == "f":
        return pl.Series(values.astype(np.float64, copy=False), nan_to_null=bool(np.isnan(values).any()))
    if kind in "Mm" and np.datetime_data(values.dtype) not in (("ns", 1), ("us", 1), ("ms", 1)):
        values = values.astype(f"{kind}8[us]")
    return pl.Series(values.astype(values.dtype.newbyteorder("="), copy=False))


def _as_text(cell: object) -> str:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _text(column: Column, values: pl.Series) -> pl.Series:
    if values.dtype == pl.Time:  # A cast would drop the fraction of a second.
        values = values.dt.to_string("%H:%M:%S%.f")
    try:
        return values.cast(pl.String).fill_null("").str.strip_chars()
    except pl.exceptions.PolarsError:
        raise column.error(
            0, f"values of type {values.dtype} cannot be used. Store numbers or text."
        ) from None


def _parse_numbers(column: Column, text: pl.Series, read: Callable[[str], Time]) -> np.ndarray:
    reader = column.reader
    marked = text.str.contains("[.,]")
    if reader.mark is None and marked.any():
        shown = map(_decimal_mark, chain([text], column.neighbours()))
        reader.mark = next(filter(None, shown), None)
    if reader.mark is None:  # The first marked cell settles it, or is ambiguous.
        list(column.each(read, text, marked.arg_true().head(1).to_list()))
    plain = (
        text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        if reader.mark == ","
        else text
    )
    values = plain.cast(pl.Float64, strict=False).to_numpy(writable=True)
    rows = np.flatnonzero(~np.isfinite(values))
    values[rows] = np.nan
    rows = rows[~text.gather(rows).str.to_lowercase().is_in(list(reader.markers)).to_numpy()]
    values[rows] = list(column.each(read, text, rows))
    return values


def _decimal_mark(values: pl.Series) -> str | None:
    if values.dtype != pl.String:
        return None
    for part in (values.head(100), values):
        text = part.drop_nulls().str.strip_chars()
        telling = text.filter(text.str.contains("[.,]") & ~text.str.contains(f"^{EITHER_MARK.pattern}$"))
        if mark := next(filter(None, map(shown_mark, telling.head(100))), None):
            return mark
    return None


def _numeric_times(column: Column, reader: TimeReader) -> np.ndarray:
    if not column.values.dtype.is_float() and not column.reader.missing_values:
        exact = column.values.cast(pl.Int64, strict=False)
        if not exact.has_nulls() and not column.values.dtype.is_decimal():
            return exact.to_numpy(writable=True)
    values = numbers(column, reader.time)
    column.refuse(np.isnan(values), NO_TIME)
    if not values[-1].is_integer() or (values != np.rint(values)).any() or np.abs(values).max() >= 2**63:
        return values
    if np.abs(values).max() < _LARGEST_EXACT or (spelling := column.spelling()).dtype.is_float():
        return values.astype(np.int64)
    return np.fromiter(column.each(reader.time, _text(column, spelling), range(len(values))), np.int64)


def _parse_dates(column: Column, text: pl.Series, reader: TimeReader) -> np.ndarray:
    reader.dates.learn(text)
    spelling = reader.dates.plain_spelling(text[0])
    stamps = _uniform_dates(text, spelling) if spelling else None
    if stamps is not None:
        return stamps
    return np.fromiter(column.each(reader.time, text, range(len(text))), "datetime64[ns]")


def _uniform_dates(text: pl.Series, spelling: str) -> np.ndarray | None:
    """The dates, if all have this spelling."""
    cells = pl.col("cell")
    stamps = cells.str.to_datetime(spelling, time_unit="ns", strict=False, cache=False).cast(pl.Int64)
    # Far from today a count of nanoseconds wraps around; and polars would take a leap second.
    year = r"^(?:19|20)\d\d" if spelling.startswith("%Y") else r"^\d+\D\d+\D(?:19|20)\d\d"
    is_safe = cells.str.contains(year) & ~cells.str.contains(":60", literal=True)
    parsed = text.to_frame("cell").lazy().select(pl.when(is_safe).then(stamps)).collect().to_series()
    return None if parsed.has_nulls() else parsed.to_numpy(writable=True).view("datetime64[ns]")
