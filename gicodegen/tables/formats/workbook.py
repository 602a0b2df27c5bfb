"""Read an xlsx workbook. openpyxl does it, because it tells an error cell from an empty one."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from gicodegen.errors import DataError
from gicodegen.tables.formats.layout import MOST_LINES_ABOVE_HEADER
from gicodegen.tables.names import candidates, fold, listed
from gicodegen.tables.options import ReadOptions
from gicodegen.tables.table import Contents


def read_workbook(
    data: bytes, source: str, wanted: Sequence[str], options: ReadOptions, *, skip_empty: bool
) -> Contents:
    import polars as pl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things not read here
        sheets = _sheets(data, formulas=False)
        name, header_row = _choose_sheet(sheets, source, wanted, options)
        grid = _grid(data, sheets[name], options)
    source = f"sheet {name!r} of {source}"
    headers = [cell.strip() for cell in grid[header_row]] if grid else []
    filled = [index for index in range(header_row + 1, len(grid)) if "".join(grid[index]).strip()]
    rows = filled if skip_empty or not filled else range(header_row + 1, filled[-1] + 1)

    def column(index: int) -> pl.Series:
        return pl.Series(
            [grid[row][index] if index < len(grid[row]) else "" for row in rows], dtype=pl.String
        )

    return Contents(source, headers, len(rows), column, lambda row: f"row {rows[row] + 1} of {source}")


def _sheets(data: bytes, *, formulas: bool) -> dict[str, Any]:
    from openpyxl import load_workbook

    sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state a size that would cut rows off.
    return {sheet.title: sheet for sheet in sheets}


def _choose_sheet(
    sheets: dict[str, Any], source: str, wanted: Sequence[str], options: ReadOptions
) -> tuple[str, int]:
    """The sheet that has the wanted names, and the row in which they stand."""
    names = list(sheets) if options.sheet is None else candidates(options.sheet, list(sheets))
    if not names:
        raise DataError(f"--sheet {options.sheet!r} is not in {source}. Its sheets are {listed(sheets)}.")
    targets = {fold(options.columns.get(name, name)) for name in wanted}
    headers = {name: _likeliest_header(sheets[name], targets) for name in names}
    complete = [name for name in names if headers[name][0] == len(targets)]
    if len(complete) > 1:
        raise DataError(
            f"the sheets {listed(complete)} of {source} all have the columns. Choose with --sheet."
        )
    name = max(names, key=lambda name: headers[name][:2])
    return name, -headers[name][2]


def _likeliest_header(sheet: Any, targets: set[str]) -> tuple[int, int, int]:
    """Of the best row above the data: the names matched, the cells of text, and minus its index."""
    best = (0, 0, 0)
    for index, row in enumerate(islice(sheet.values, MOST_LINES_ABOVE_HEADER)):
        matched = len(targets.intersection(fold(str(value)) for value in row if value is not None))
        if best[0] == len(targets) > matched and any(value is not None for value in row):
            break
        best = max(best, (matched, sum(isinstance(value, str) for value in row), -index))
    return best


def _grid(data: bytes, sheet: Any, options: ReadOptions) -> list[list[str]]:
    """The sheet as text. A formula that was never calculated shows as itself, and so is no silent gap."""
    from openpyxl.cell.read_only import EMPTY_CELL

    grid, valueless = [], []
    for index, row in enumerate(sheet.rows):
        grid.append([_spell(cell.value, options) for cell in row])
        valueless += [
            (index, column)
            for column, cell in enumerate(row)
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n"
        ]
    if valueless:
        formulas = list(_sheets(data, formulas=True)[sheet.title].values)
        for index, column in valueless:
            grid[index][column] = _spell(formulas[index][column], options)
    return grid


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
