"""Write columns in the format that the extension names. A new format is a row of `_WRITERS`, below."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.common.atomic import atomic_write, check_destination
from gicodegen.errors import DataError
from gicodegen.tables.cells.columns import to_series
from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.cells.messages import alternatives
from gicodegen.tables.formulas import FORMULA_START, as_inert_text

Columns = Mapping[str, np.ndarray]

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384  # below the header
_SHEET_DIGITS = 10**15


def write_table(columns: Mapping[str, ArrayLike], path: str | os.PathLike[str] | None = None) -> None:
    """Write columns of equal length atomically. With no path, or "-", write CSV to standard output."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise DataError("a table needs columns of one dimension and equal length.")
    check_writable(path, rows=shape[0], columns=len(arrays))
    if path is None or str(path) == "-":
        sys.stdout.flush()
        _write_text(arrays, sys.stdout.buffer if hasattr(sys.stdout, "buffer") else sys.stdout)
        sys.stdout.flush()
        return
    with atomic_write(path) as file:
        _WRITERS[_extension(path)](arrays, file)


def check_writable(path: str | os.PathLike[str] | None, *, rows: int = 0, columns: int = 0) -> None:
    """Raise DataError if `write_table` would refuse the path, or a table of this size. Touches nothing."""
    if path is None or str(path) == "-":
        return
    check_destination(path)
    extension = _extension(path)
    if extension not in _WRITERS:
        raise DataError(f"cannot write {path}: end its name in {OUTPUT_FORMATS}.")
    if extension == ".xlsx" and (rows > _SHEET_ROWS or columns > _SHEET_COLUMNS):
        raise DataError(
            f"cannot write {path}: a sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns, "
            f"and the table has {rows:,} rows and {columns:,} columns. Write .csv or .parquet."
        )


def _extension(path: str | os.PathLike[str]) -> str:
    extension = Path(path).suffix.lower()
    return ".csv" if extension in ("", ".txt") else extension


def _write_text(columns: Columns, file: IO[bytes] | IO[str], separator: str = ",") -> None:
    frame = pl.DataFrame({as_inert_text(name): _inert(to_series(array)) for name, array in columns.items()})
    if frame.width < len(columns):
        raise DataError("two columns differ only by an apostrophe in front. Rename one.")
    # In a single column an empty line at the end would not be read as a row.
    empty = '""' if frame.width == 1 else ""
    try:
        frame.write_csv(file, separator=separator, null_value=empty)
    except OSError as error:
        if "Broken pipe" in str(error):  # polars loses the error's type
            raise BrokenPipeError(str(error)) from error
        raise


def _inert(values: pl.Series) -> pl.Series:
    if values.dtype != pl.String:
        return values
    risky = values.filter(values.str.contains(FORMULA_START.pattern)).unique()
    return values.replace({text: as_inert_text(text) for text in risky}) if len(risky) else values


def _write_parquet(columns: Columns, file: BinaryIO) -> None:
    pl.DataFrame({name: to_series(array) for name, array in columns.items()}).write_parquet(file)


def _write_npz(columns: Columns, file: BinaryIO) -> None:
    import zipfile

    # numpy.savez takes the names as keywords, so it cannot store a column called "file".
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array.astype(str) if array.dtype == object else array, allow_pickle=False)


class _AllDigits(float):
    """xlsxwriter formats a number to 16 digits, one too few to give the same float back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _write_workbook(columns: Columns, file: BinaryIO) -> None:
    import xlsxwriter

    settings = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm:ss.000"}
    with xlsxwriter.Workbook(file, settings) as workbook:
        sheet = workbook.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(columns) - 1, 23)
        for column, name in enumerate(columns):
            sheet.write_string(0, column, name)
        for row, values in enumerate(zip(*map(_sheet_values, columns.values()), strict=True), 1):
            for column, value in enumerate(values):
                if isinstance(value, datetime):
                    sheet.write_datetime(row, column, value)
                elif isinstance(value, int | float) and math.isfinite(value):
                    sheet.write_number(row, column, _AllDigits(value) if isinstance(value, float) else +value)
                elif value is not None:
                    sheet.write_string(row, column, str(value))


def _sheet_values(array: np.ndarray) -> list[datetime | float | str | None]:
    """Long whole numbers and fine or early dates go in as text, because a spreadsheet would change them."""
    if array.dtype.kind == "M":
        known = array[~np.isnat(array)]
        if (known == known.astype("M8[ms]")).all() and (known >= np.datetime64("1900-03-01")).all():
            return array.astype("M8[ms]").tolist()
        return [None if text == "NaT" else text for text in np.datetime_as_string(array).tolist()]
    if array.dtype.kind in "iu" and (np.abs(array.astype(float)) >= _SHEET_DIGITS).any():
        return array.astype(str).tolist()
    return to_series(array).to_list()


_WRITERS: dict[str, Callable[[Columns, BinaryIO], None]] = {
    ".csv": _write_text,
    ".tsv": partial(_write_text, separator="\t"),
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
    ".npz": _write_npz,
}
OUTPUT_FORMATS = alternatives(list(_WRITERS))
