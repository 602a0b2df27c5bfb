"""Read and write a pipe one row at a time."""

import codecs
import csv
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, NamedTuple, TypeVar

import numpy as np

from gicodegen.errors import DataError
from gicodegen.tables.cells.dates import is_day
from gicodegen.tables.cells.keys import (
    NO_LABEL,
    Time,
    TimeReader,
    joined_stamp,
    label_text,
    warn_of_guessed_labels,
    warn_of_joined_columns,
)
from gicodegen.tables.cells.messages import CellError, remark
from gicodegen.tables.cells.numbers import NumberReader
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats.decoding import is_undecoded, read_lines
from gicodegen.tables.formats.layout import find_header, records
from gicodegen.tables.formats.sieve import Sieve
from gicodegen.tables.formats.wanted import Wanted, other_half
from gicodegen.tables.formulas import as_inert_text

T = TypeVar("T")


class Row(NamedTuple):
    numbers: np.ndarray  # float64, one for each wanted name, NaN where missing
    time: Time | None
    label: str | None
    place: str  # "line 12 of standard input"


def stream_rows(
    stream: IO[bytes] | IO[str],
    wanted: Iterable[str],
    options: ReadOptions | None = None,
    *,
    time: str | None = None,
    label: str | None = None,
    source: str = "standard input",
) -> Iterator[Row]:
    """Yield each row of a binary or text stream of CSV as soon as it is complete.

    `time` and `label` name the columns, if any, that are read as `Table.times` and `Table.labels` do.
    """
    wanted, options = list(wanted), options or ReadOptions()
    keys = [name for name in (time, label) if name is not None]
    guessed = warned = False

    def noting_guesses(line: str) -> str:
        nonlocal guessed
        guessed = guessed or is_undecoded(line)
        return line

    text = map(noting_guesses, read_lines(stream, options.encoding, source))
    request = Wanted(wanted + keys, options, time, label, bool(keys))
    layout, lines = find_header(text, request, source, remark, live=True)
    positions = request.positions(layout.headers, source)
    readers = [(positions[name], NumberReader(options, layout.separator).number) for name in wanted]
    time_positions = [positions[name] for name in request.time_parts(layout.headers)]
    times = TimeReader(NumberReader(options, layout.separator), options.date_format)
    stamps: _Stamps | None = None

    def read(position: int, rule: Callable[[str], T], cells: list[str], row: int, place: str) -> T:
        try:
            return rule(cells[position])
        except CellError as error:
            raise error.at(row, place, layout.headers[position]) from None

    sieve = Sieve(layout.headers, request, source, remark)
    for row, (number, cells) in enumerate(
        records(lines, layout, sieve, source, skip_empty=bool(keys), live=True)
    ):
        place = f"line {number} of {source}"
        if guessed and not warned and label is not None and not cells[positions[label]].isascii():
            warned = True
            warn_of_guessed_labels(source, layout.code_page)
        numbers = np.array([read(position, rule, cells, row, place) for position, rule in readers])
        series = None if label is None else read(positions[label], _label, cells, row, place)
        if stamps is None and time_positions:
            stamps = _Stamps(times, layout.headers[: layout.named_width], time_positions, cells)
        yield Row(numbers, stamps.read(cells, series, row, place) if stamps else None, series, place)


class _Stamps:
    """Reads each row's time from the columns that the first row shows to hold it."""

    def __init__(
        self, reader: TimeReader, headers: list[str], positions: list[int], first: list[str]
    ) -> None:
        self._reader, self._positions = reader, positions
        self._day: int | None = None
        other = other_half(headers, positions[0], first.__getitem__) if len(positions) == 1 else None
        if other is not None and is_day(first[other]):
            if reader.spells_days:
                self._positions = [other, *positions]
            else:
                self._day = other
        elif other is not None:
            self._positions = [*positions, other]
            warn_of_joined_columns(headers[positions[0]], headers[other])
        self._is_joined_unasked = (
            len(self._positions) > len(positions) == 1 and self._positions[0] in positions
        )
        self._header = ",".join(headers[position] for position in self._positions)

    def read(self, cells: list[str], label: str | None, row: int, place: str) -> Time:
        parts = [cells[position] for position in self._positions]
        if self._is_joined_unasked and not is_day(parts[0]):
            parts = parts[:1]  # Whole stamps after all, of which the first fell on a midnight.
        day = None if self._day is None else cells[self._day].strip()
        try:
            return self._reader.running_time(joined_stamp(parts) if parts[1:] else parts[0], label, day)
        except CellError as error:
            raise error.at(row, place, self._header) from None


class RowWriter:
    """Writes CSV to a text stream, by default standard output, and flushes the header and each row."""

    def __init__(self, headers: Sequence[str], stream: IO[str] | None = None) -> None:
        self._stream = _standard_output() if stream is None else stream
        self._writer = csv.writer(self._stream, lineterminator="\n")
        self._width = len(headers)
        self.write(headers)

    def write(self, values: Iterable[object]) -> None:
        cells = [_spell(value) for value in values]
        if len(cells) != self._width:
            raise DataError(f"a row of {len(cells)} values does not fit {self._width} headers.")
        self._writer.writerow(cells)
        self._stream.flush()


def _standard_output() -> codecs.StreamWriter | IO[str]:
    """Standard output in UTF-8 whatever the locale, as `write_table` writes it."""
    sys.stdout.flush()
    return codecs.getwriter("utf-8")(sys.stdout.buffer) if hasattr(sys.stdout, "buffer") else sys.stdout


def _label(cell: str) -> str:
    label = label_text(cell)
    if not label:
        raise CellError(NO_LABEL)
    return label


def _spell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, np.datetime64):
        return "" if np.isnat(value) else str(value)
    return "" if value is None else as_inert_text(str(value))
