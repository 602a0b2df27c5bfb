"""Open a data file and hand it to the reader of its format, which its first bytes show."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gicodegen.errors import DataError
from gicodegen.tables.convert import to_series
from gicodegen.tables.formats.delimited import read_delimited
from gicodegen.tables.formats.workbook import read_workbook
from gicodegen.tables.names import candidates
from gicodegen.tables.options import ReadOptions
from gicodegen.tables.table import Contents, Table

if TYPE_CHECKING:
    import polars as pl

_ZIP, _GZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


def read_table(
    source: str | os.PathLike[str],
    wanted: Iterable[str],
    options: ReadOptions | None = None,
    *,
    skip_empty_rows: bool = False,
) -> Table:
    """Read a CSV, TSV, Parquet, xlsx or npz file that has the wanted columns. "-" is standard input.

    A row with nothing in it is a step with no readings. Where rows have a time or a label it is no row
    at all: pass `skip_empty_rows` then.
    """
    wanted, options = list(wanted), options or ReadOptions()
    name = "standard input" if str(source) == "-" else os.fspath(source)
    data = _read_bytes(source, name)
    if data.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:100]):
        contents = _read_parquet(data, name)
    elif not data.startswith(_ZIP):
        contents = read_delimited(data, name, wanted, options, skip_empty=skip_empty_rows)
    elif _holds_arrays(data, name):
        contents = _read_npz(data, name, [options.columns.get(column, column) for column in wanted])
    else:
        with _damaged(name, "an xlsx workbook"):
            contents = read_workbook(data, name, wanted, options, skip_empty=skip_empty_rows)
    return Table(contents, wanted, options)


def is_binary(start: bytes) -> bool:
    """Whether a file that starts so has a format that cannot be read line by line."""
    return start.startswith((*_ZIP, _GZIP, _OLD_EXCEL, b"PAR1"))


def _read_bytes(source: str | os.PathLike[str], name: str) -> bytes:
    try:
        data = sys.stdin.buffer.read() if str(source) == "-" else Path(source).read_bytes()
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}.") from error
    if not data.startswith(_GZIP):
        return data
    import gzip

    with _damaged(name, "a gzip file"):
        return gzip.decompress(data)


@contextmanager
def _damaged(source: str, kind: str) -> Iterator[None]:
    """The libraries raise all manner of errors on a damaged file."""
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"cannot read {source} as {kind}: {error}. Is it damaged or cut short?") from error


def _read_parquet(data: bytes, source: str) -> Contents:
    import polars as pl

    with _damaged(source, "a Parquet file"):
        frame = pl.read_parquet(io.BytesIO(data))
    return Contents(
        source,
        frame.columns,
        frame.height,
        lambda index: frame.to_series(index).alias(""),  # polars takes a name such as ^a$ for a pattern
        lambda row: f"row {row + 1} of {source}",
    )


def _holds_arrays(data: bytes, source: str) -> bool:
    import zipfile

    with _damaged(source, "an xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def _read_npz(data: bytes, source: str, targets: list[str]) -> Contents:
    archive = np.load(io.BytesIO(data), allow_pickle=False)
    names = archive.files

    @cache
    def array(name: str) -> np.ndarray:
        with _damaged(source, "an npz file of numbers, dates or text"):
            values = archive[name]
        if values.ndim == 0 or values.size != len(values) or values.dtype.kind not in "biufUSMm":
            raise DataError(
                f"the array {name!r} of {source} is {values.dtype} of shape {values.shape}. "
                "Store one array of real numbers, dates or text for each column."
            )
        return values.ravel()

    # Other arrays, such as a scalar setting, may have any shape.
    first = next((name for target in targets for name in candidates(target, names)), None)
    rows = len(array(first)) if first else 0

    def column(index: int) -> pl.Series:
        values = array(names[index])
        if len(values) != rows:
            raise DataError(f"in {source}, {names[index]!r} has {len(values)} rows but {first!r} has {rows}.")
        return to_series(values)

    return Contents(source, names, rows, column, lambda row: f"row {row + 1} of {source}")
