"""CSV and TSV: by polars where the rows are regular, line by line where they are not."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain, islice

import numpy as np

from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.cells.numbers import PLAIN_NUMBER
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats.contents import Contents, File
from gicodegen.tables.formats.decoding import read_lines, to_utf8
from gicodegen.tables.formats.layout import Layout, find_header, records
from gicodegen.tables.formats.limits import check_lines
from gicodegen.tables.formats.looks import SUMMARY
from gicodegen.tables.formats.sieve import Record, Sieve
from gicodegen.tables.formats.wanted import Wanted

_SAMPLE_ROWS = 100
_LAST_ROWS = 20


def read_delimited(file: File, wanted: Wanted) -> Contents:
    source, options, skip_empty = file.source, wanted.options, wanted.skips_empty_rows
    remarks: list[str] = []
    data = to_utf8(file.data, options.encoding, source)
    check_lines(data, source)
    layout, lines = find_header(read_lines(io.BytesIO(data), None, source), wanted, source, remarks.append)
    sieve = Sieve(layout.headers, wanted, source, remarks.append)
    rows = records(lines, layout, sieve, source, skip_empty=skip_empty)
    sample = list(islice(rows, _SAMPLE_ROWS))

    numbers: Sequence[int]
    frame = _read_regular(data, layout, sample, options, skip_empty) if len(sample) == _SAMPLE_ROWS else None
    if frame is None or not _is_all_data(frame, layout, sieve):
        numbers, series = _collect(chain(sample, rows), layout.named_width)
    else:
        numbers, series = range(sample[0][0], sample[0][0] + frame.height), frame.get_columns()

    def spelling(index: int) -> pl.Series:
        if series[index].dtype == pl.String:
            return series[index]
        types = [pl.String] * len(series)
        return _parse(_without_blank_end(data), layout, numbers[0], types, only=[index]).to_series()

    return Contents(
        source=source,
        headers=layout.headers,
        rows=len(numbers),
        column=series.__getitem__,
        locate=lambda row: f"line {numbers[row]} of {source}",
        spelling=spelling,
        separator=layout.separator,
        guessed_code_page=cache(lambda: None if _is_utf8(data) else layout.code_page),
        remarks=remarks,
    )


def _collect(rows: Iterable[Record], width: int) -> tuple[list[int], list[pl.Series]]:
    numbers: list[int] = []
    cells: list[str] = []
    for number, row in rows:
        numbers.append(number)
        cells += row[:width]
    return numbers, [pl.Series(cells[index::width], dtype=pl.String) for index in range(width)]


def _read_regular(
    data: bytes, layout: Layout, sample: list[Record], options: ReadOptions, skip_empty: bool
) -> pl.DataFrame | None:
    """The rows, if each is one line of the same width, so that polars reads them as `records` would."""
    first_line, width = sample[0][0], len(sample[0][1])
    if layout.separator == " " or _has_bare_return(data) or any(len(cells) != width for _, cells in sample):
        return None
    if sample[-1][0] - first_line != len(sample) - 1:
        return None
    start = _start_of_line(data, first_line)
    if _has_comment(data, start) or not _has_plain_quotes(data, start, layout.separator):
        return None
    data = _without_blank_end(data)

    has_points = options.decimal == "." or (options.decimal is None and layout.separator != ";")
    columns = zip(*(cells for _, cells in sample), strict=True)
    guessed = [pl.Float64 if has_points and _are_floats(column) else pl.String for column in columns]
    for types in (guessed, [pl.String] * width):
        try:
            frame = _parse(data, layout, first_line, types)
        except pl.exceptions.PolarsError:
            continue
        return frame if _is_regular(frame, data, start, layout, skip_empty) else None
    return None


def _parse(
    data: bytes,
    layout: Layout,
    first_line: int,
    types: Sequence[type[pl.DataType]],
    only: list[int] | None = None,
) -> pl.DataFrame:
    schema = {f"column_{index + 1}": dtype for index, dtype in enumerate(types)}
    return pl.read_csv(
        data,
        has_header=False,
        skip_lines=first_line - 1,
        separator=layout.separator,
        schema=schema,
        columns=only,
    )


def _is_regular(frame: pl.DataFrame, data: bytes, start: int, layout: Layout, skip_empty: bool) -> bool:
    """Polars refuses a long row, but fills a short or blank one with nulls and reads quotes its own way."""
    columns = frame.get_columns()
    texts = [column for column in columns if column.dtype == pl.String]
    has_quotes = data.find(b'"', start) >= 0
    if has_quotes and _count(data, start, "\n") + (not data.endswith(b"\n")) != frame.height:
        return False
    if any(column.null_count() < frame.height for column in columns[len(layout.headers) :]):
        return False
    if skip_empty and _has_empty_row(frame):
        return False
    if frame.width == 1 and not frame.tail(1).cast(pl.String).fill_null("").item().strip():
        return False  # perhaps a blank line at the end
    if not columns[-1].has_nulls():
        return True
    quoted = sum(text.str.count_matches(layout.separator, literal=True).sum() for text in texts if has_quotes)
    return _count(data, start, layout.separator) - quoted == frame.height * (frame.width - 1)


def _is_all_data(frame: pl.DataFrame, layout: Layout, sieve: Sieve) -> bool:
    """Whether the sieve would pass every row. A column that polars read as numbers holds no words."""
    if not sieve.passes(_as_cells(frame.tail(_LAST_ROWS))):
        return False
    lead = frame.to_series(sieve.lead)
    if lead.dtype != pl.String:
        return True
    if sieve.leads_with_values:
        if str(lead.max()) < "A":  # Letters sort after digits.
            return True
        words = lead.filter(lead >= "A").unique()
    else:
        words = lead.unique()
        words = words.filter(words.str.contains(SUMMARY) | (words == layout.headers[sieve.lead]))
    if words.is_empty():
        return True
    suspects = frame.filter(lead.is_in(words.to_list())).unique(lead.name, keep="first")
    return sieve.passes(_as_cells(suspects))


def _as_cells(frame: pl.DataFrame) -> list[list[str]]:
    return [list(row) for row in frame.cast(pl.String).fill_null("").rows()]


def _has_empty_row(frame: pl.DataFrame) -> bool:
    if any(column.dtype != pl.String and not column.has_nulls() for column in frame):
        return False
    is_empty = pl.all().cast(pl.String).fill_null("").str.strip_chars() == ""
    return frame.select(pl.all_horizontal(is_empty).any()).item()


def _are_floats(cells: Sequence[str]) -> bool:
    """Long whole numbers stay text, because a float would round a nanosecond stamp."""
    filled = [cell.lstrip(" ") for cell in cells if cell]
    return all(PLAIN_NUMBER.fullmatch(cell) and not (cell.isdigit() and len(cell) > 15) for cell in filled)


def _start_of_line(data: bytes, number: int) -> int:
    start = 0
    for _ in range(number - 1):
        start = data.index(b"\n", start) + 1
    return start


def _has_bare_return(data: bytes) -> bool:
    """A carriage return ends a line by itself too, but not for polars."""
    return b"\r" in data and re.search(rb"\r(?!\n)", data) is not None


def _has_comment(data: bytes, start: int) -> bool:
    return data.find(b"#", start) >= 0 and re.compile(rb"\n[ \t]*#").search(data, start) is not None


def _has_plain_quotes(data: bytes, start: int, separator: str) -> bool:
    """Whether quotes only ever enclose whole cells. A stray one can make polars panic."""
    if data.find(b'"', start) < 0:
        return True
    body = np.frombuffer(b"\n" + data[start:] + b"\n", np.uint8)
    quotes = np.flatnonzero(body == ord('"'))
    outside = np.concatenate([body[quotes[::2] - 1], body[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f"{separator}\r\n".encode())).all())


def _without_blank_end(data: bytes) -> bytes:
    blank_end = re.search(rb"\n[ \r\n]+\Z", data[-1000:])
    return data[: 1 - len(blank_end[0])] if blank_end else data


def _count(data: bytes, start: int, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8, offset=start) == ord(character)))


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False
