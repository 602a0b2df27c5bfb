"""Parquet and npz, whose columns have types. Only those that are asked for are unpacked."""

from __future__ import annotations

import io
from functools import cache

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data.headers import candidates
from gicodegen.tables.cells.columns import to_series
from gicodegen.tables.cells.lazy import pl
from gicodegen.tables.formats.contents import Contents, File
from gicodegen.tables.formats.limits import LARGEST_UNPACKED, check_columns, check_unpacked
from gicodegen.tables.formats.packing import damaged, open_zip
from gicodegen.tables.formats.wanted import Wanted


def read_parquet(file: File, wanted: Wanted) -> Contents:
    source = file.source
    with damaged(source, "a Parquet file"):
        frame = pl.scan_parquet(io.BytesIO(file.data))
        headers = frame.collect_schema().names()
        check_columns(len(headers), source)
        rows = frame.select(pl.len()).collect().item()
    check_unpacked(8 * rows * len(wanted.names), LARGEST_UNPACKED, source)  # Any ratio is real here.

    @cache
    def column(index: int) -> pl.Series:
        with damaged(source, "a Parquet file"):  # By position: polars takes a name such as ^a$ for a pattern.
            return frame.select(pl.nth(index).alias("")).collect().to_series()

    return Contents(source, headers, rows, column, lambda row: f"row {row + 1} of {source}")


def read_npz(file: File, wanted: Wanted) -> Contents:
    source, sizes = file.source, open_zip(file).sizes
    archive = np.load(io.BytesIO(file.data), allow_pickle=False)
    names, unpacked = archive.files, 0
    check_columns(len(names), source)

    @cache
    def array(name: str) -> np.ndarray:
        nonlocal unpacked
        unpacked += sizes[f"{name}.npy"]
        check_unpacked(unpacked, file.packed_size, source)
        with damaged(source, "an npz file of numbers, dates or text"):
            values = archive[name]
            is_column = values.ndim > 0 and values.size == len(values)
        if not is_column or values.dtype.kind not in "biufUSMm" or not values.itemsize:
            raise DataError(
                f"the array {name!r} of {source} is {values.dtype} of shape {values.shape}. "
                "Store one array of real numbers, dates or text for each column."
            )
        return values.ravel()

    # Other arrays, such as a scalar setting, may have any shape.
    first = next((name for target in wanted.targets(names) for name in candidates(target, names)), None)
    rows = len(array(first)) if first else 0

    def column(index: int) -> pl.Series:
        values = array(names[index])
        if len(values) != rows:
            raise DataError(f"in {source}, {names[index]!r} has {len(values)} rows but {first!r} has {rows}.")
        return to_series(values)

    return Contents(source, names, rows, column, lambda row: f"row {row + 1} of {source}")
