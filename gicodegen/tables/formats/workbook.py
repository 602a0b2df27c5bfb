"""Read an xlsx workbook. openpyxl does it, because it tells an error cell from an empty one."""

from __future__ import annotations

import io
import warnings
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data.headers import candidates, listed
from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats.contents import Contents, File
from gicodegen.tables.formats.limits import MOST_LINES_ABOVE_HEADER, SHEET_ROWS, check_unpacked
from gicodegen.tables.formats.packing import damaged, open_zip
from gicodegen.tables.formats.sieve import Sieve
from gicodegen.tables.formats.wanted import Wanted

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_DAYS = 600_000  # Python has no date much further back from 1900.
_LEAP_DAY = 60
_HOUR = timedelta(hours=1)
_MICROSECONDS_A_DAY = 86_400_000_000
_MARGIN = 16
"""This many columns to the right of the header are read, for the notes in them."""


def read_workbook(file: File, wanted: Wanted) -> Contents:
    data, source = file.data, file.source
    check_unpacked(sum(open_zip(file).sizes.values()), file.packed_size, source)
    with damaged(source, "an xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things not read here
        sheets = _sheets(data, formulas=False)
        name, header_row = _choose_sheet(sheets, source, wanted)
        source = f"sheet {name!r} of {source}"
        width = len(next(islice(sheets[name].values, header_row, None), ())) + _MARGIN
        grid = _grid(data, sheets[name], width, wanted.options, source)
    headers = [cell.strip() for cell in grid[header_row]] if grid else []
    remarks: list[str] = []
    sieve = Sieve(headers, wanted, source, remarks.append, noun="row")
    # A sheet pads no row, and has no way to tell an empty row from a blank line.
    padded = (cells + [""] * (len(headers) - len(cells)) if any(cells) else [] for cells in grid)
    rows = list(sieve.data(islice(enumerate(padded, 1), header_row + 1, None)))
    filled = [index for index, (_, cells) in enumerate(rows) if "".join(cells).strip()]
    rows = (
        [rows[index] for index in filled] if wanted.skips_empty_rows or not filled else rows[: filled[-1] + 1]
    )

    gaps = [number for number, cells in rows if not cells]
    if gaps and sieve.lead not in sieve.readings:
        remarks.append(
            f"empty rows were read as steps with no readings: {len(gaps):,}, from row {gaps[0]} of {source}. "
            "If they only space the table out, delete them."
        )

    def column(index: int) -> pl.Series:
        return pl.Series([cells[index] if cells else "" for _, cells in rows], dtype=pl.String)

    return Contents(
        source, headers, len(rows), column, lambda row: f"row {rows[row][0]} of {source}", remarks=remarks
    )


def _sheets(data: bytes, *, formulas: bool) -> dict[str, ReadOnlyWorksheet]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    book._date_formats = set()  # Otherwise openpyxl makes the dates itself, rounded to milliseconds.
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state a size that would cut rows off.
    return {sheet.title: sheet for sheet in sheets}


def _choose_sheet(sheets: dict[str, ReadOnlyWorksheet], source: str, wanted: Wanted) -> tuple[str, int]:
    """The sheet that has the wanted names, and the row in which they stand."""
    options = wanted.options
    names = list(sheets) if options.sheet is None else candidates(options.sheet, list(sheets))
    if not names:
        raise DataError(f"--sheet {options.sheet!r} is not in {source}. Its sheets are {listed(sheets)}.")
    headers = {name: _likeliest_header(sheets[name], wanted) for name in names}
    complete = [name for name in names if headers[name][0] == 0]
    if len(complete) > 1:
        raise DataError(
            f"the sheets {listed(complete)} of {source} all have the columns. Choose with --sheet."
        )
    name = max(names, key=lambda name: headers[name][:2])
    return name, -headers[name][2]


def _likeliest_header(sheet: ReadOnlyWorksheet, wanted: Wanted) -> tuple[int, int, int]:
    """Of the best row above the data: minus the names it lacks, its cells of text, and minus its index."""
    best = (-wanted.missing_from([]), 0, 0)
    for index, row in enumerate(islice(sheet.values, MOST_LINES_ABOVE_HEADER)):
        filled = [value for value in row if value is not None]
        missing = wanted.missing_from(list(map(str, filled)))
        if best[0] == 0 and missing and filled:
            break
        best = max(best, (-missing, sum(isinstance(value, str) for value in filled), -index))
    return best


def _grid(
    data: bytes, sheet: ReadOnlyWorksheet, width: int, options: ReadOptions, source: str
) -> list[list[str]]:
    """The sheet as text. A formula that was never calculated shows as itself, and so is no silent gap."""
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    is_date, is_duration = cache(is_date_format), cache(is_timedelta_format)
    grid: list[list[str]] = []
    valueless: dict[int, list[int]] = defaultdict(list)
    serials: dict[tuple[int, bool], dict[int, float]] = defaultdict(dict)
    for index, row in enumerate(sheet.rows):
        if index == SHEET_ROWS:
            raise DataError(f"{source} has more rows than a sheet's limit of {SHEET_ROWS:,}. Save it as CSV.")
        grid.append([_spell(cell.value, options) for cell in row[:width]])
        for column, cell in enumerate(row[:width]):
            if cell is EMPTY_CELL or cell.data_type != "n":
                continue
            if cell.value is None:
                valueless[index].append(column)
            elif cell.has_style and is_date(style := cell.number_format):
                serials[column, is_duration(style)][index] = cell.value
    for (column, are_durations), days in serials.items():
        for index, value in zip(
            days, _times(list(days.values()), are_durations, sheet.parent.epoch), strict=True
        ):
            grid[index][column] = _spell(value, options)
    if valueless:
        for index, formulas in enumerate(_sheets(data, formulas=True)[sheet.title].values):
            for column in valueless.get(index, ()):
                grid[index][column] = _spell(formulas[column], options)
    return grid


def _times(days: list[float], are_durations: bool, epoch: datetime) -> list[object]:
    """A column's counts of days as dates, times of day or durations."""
    spans = [timedelta(microseconds=count) for count in _microseconds(np.clip(days, -_DAYS, _DAYS)).tolist()]
    if are_durations:
        return list(spans)
    if 0 <= min(days) < 1 and max(days) < _LEAP_DAY:  # A clock shows 1.25 as 6:00, on its second day.
        return [f"{span // _HOUR:02}{(datetime.min + span % _HOUR).time().isoformat()[2:]}" for span in spans]
    # Excel counts a 29 February 1900 that never was.
    return [
        epoch + span + timedelta(days=epoch.year < 1900 and 0 < span.days < _LEAP_DAY)
        if abs(span.days) < _DAYS
        else "#VALUE!"
        for span in spans
    ]


def _microseconds(days: np.ndarray) -> np.ndarray:
    """Rounded to the coarsest unit that all of them fit, since a float of days is good to 1 µs at best."""
    whole = np.floor(days)
    fine = (days - whole) * _MICROSECONDS_A_DAY
    # Some programs store 15 digits.
    digits = 15 if all(float(f"{day:.15g}") == day for day in days.tolist()) else 16
    error = _MICROSECONDS_A_DAY * (
        0.5 * 10.0 ** (len(str(int(np.abs(days).max()))) - digits) + np.spacing(np.abs(days).max())
    )
    unit = next((u for u in (1000, 100, 10) if np.abs(fine - u * np.rint(fine / u)).max() <= error), 1)
    return whole.astype(np.int64) * _MICROSECONDS_A_DAY + unit * np.rint(fine / unit).astype(np.int64)


def _spell(value: object, options: ReadOptions) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        return repr(value).replace(".", options.decimal or ".")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
