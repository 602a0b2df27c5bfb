"""Read and write a pipe one row at a time."""

import codecs
import csv
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np

from gicodegen.errors import DataError
from gicodegen.tables.cells import CellError, NumberReader
from gicodegen.tables.formats.decoding import is_undecoded, read_lines
from gicodegen.tables.formats.layout import find_header, records
from gicodegen.tables.formulas import as_inert_text
from gicodegen.tables.keys import LABEL_PADDING, NO_LABEL, TimeReader
from gicodegen.tables.names import match_columns
from gicodegen.tables.options import ReadOptions
from gicodegen.tables.table import warn_of_guessed_labels

T = TypeVar("T")


class Row(NamedTuple):
    numbers: np.ndarray  # float64, one for each wanted name, NaN where missing
    time: int | float | np.datetime64 | None
    label: str | None
    place: str  # "line 12 of standard input"


def stream_rows(
    stream: IO[Any],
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
    layout, lines = find_header(text, wanted + keys, options, source, live=True)
    headers = match_columns(wanted + keys, layout.headers, options.columns, source=source)
    positions = {name: layout.headers.index(header) for name, header in headers.items()}
    readers = [(name, NumberReader(options, layout.separator)) for name in wanted]
    times = TimeReader(NumberReader(options, layout.separator), options.date_format)

    def read(name: str, rule: Callable[[str], T], cells: list[str], place: str) -> T:
        try:
            return rule(cells[positions[name]])
        except CellError as error:
            raise error.at(place, headers[name]) from None

    for number, cells in records(lines, layout, source, skip_empty=bool(keys)):
        place = f"line {number} of {source}"
        if guessed and not warned and label is not None and not cells[positions[label]].isascii():
            warned = True
            warn_of_guessed_labels(source, layout.code_page)
        yield Row(
            numbers=np.array([read(name, reader.number, cells, place) for name, reader in readers]),
            time=None if time is None else read(time, times.time, cells, place),
            label=None if label is None else read(label, _label, cells, place),
            place=place,
        )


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


def _standard_output() -> Any:
    """Standard output in UTF-8 whatever the locale, as `write_table` writes it."""
    sys.stdout.flush()
    return codecs.getwriter("utf-8")(sys.stdout.buffer) if hasattr(sys.stdout, "buffer") else sys.stdout


def _label(cell: str) -> str:
    label = cell.strip().strip(LABEL_PADDING)
    if not label:
        raise CellError(NO_LABEL)
    return label


def _spell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, np.datetime64):
        return "" if np.isnat(value) else str(value)
    return "" if value is None else as_inert_text(str(value))
