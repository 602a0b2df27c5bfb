"""Named columns in, named columns out: a dict of arrays, or any data frame that narwhals knows."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data import checks

NativeFrame: TypeAlias = Any
"""A frame or a column of whichever library the user has."""


def has_columns(data: object) -> bool:
    return isinstance(data, Mapping) or hasattr(type(data), "columns")


@dataclass(frozen=True)
class Origin:
    """What a result needs to know to give back the kind of frame that came in."""

    library: str | None = None
    time_name: str = "time"
    time_zone: str | None = None
    key_name: str = "series"
    index: NativeFrame = None
    """Of a pandas frame."""


class Columns:
    def __init__(self, data: NativeFrame) -> None:
        self.library: str | None = None
        self.index: NativeFrame = None
        if isinstance(data, Mapping):
            self._columns: dict[str, NativeFrame] = checks.by_entry(data)
        else:
            self._columns = self._from_frame(data)
        self.headers = list(self._columns)

    def _from_frame(self, data: NativeFrame) -> dict[str, NativeFrame]:
        import narwhals

        try:
            frame = narwhals.from_native(data)
        except (TypeError, ValueError) as error:
            raise DataError(f"cannot read this data frame: {error}") from error
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        self.library = frame.implementation.value
        columns = {str(name): frame.get_column(name) for name in frame.columns}
        self.index = narwhals.maybe_get_index(frame)
        if getattr(self.index, "name", None) is not None:
            index = narwhals.from_native(self.index.to_series(), series_only=True)
            columns.setdefault(str(index.name), index)
        return columns

    def time_zone(self, header: str) -> str | None:
        return getattr(getattr(self._columns[header], "dtype", None), "time_zone", None)

    def raw(self, header: str) -> NativeFrame:
        column = self._columns[header]
        if self.library is None:
            return column
        if self.time_zone(header):
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return column.to_numpy()

    def coded(self, header: str) -> tuple[NativeFrame, np.ndarray | None]:
        """A column, or else a number for each row and the texts that they stand for.

        Making a Python string of every row of a polars column would take longer than smoothing it.
        """
        column = self._columns[header].to_native() if self.library == "polars" else None
        if column is None or column.dtype != sys.modules["polars"].String or column.has_nulls():
            return self.raw(header), None
        lengths, heads = column.rle().struct.unnest().get_columns()  # Keys mostly come in runs.
        texts = heads.unique()
        codes = heads.cast(sys.modules["polars"].Enum(texts)).to_physical().to_numpy()
        return codes.repeat(lengths.to_numpy()), texts.to_numpy()

    def numbers(self, header: str) -> np.ndarray:
        values = self.raw(header)
        if self.library and values.dtype == object:  # each library has its own null
            values = np.where(self._columns[header].is_null().to_numpy(), None, values)
        return checks.numbers(values, f"the column {header!r}")


def to_frame(columns: dict[str, np.ndarray], origin: Origin, library: str | None) -> NativeFrame:
    import narwhals

    library = library or origin.library or "polars"
    try:
        frame = narwhals.from_dict(columns, backend=library)  # type: ignore[arg-type]
    except (ImportError, ValueError) as error:
        raise DataError(f"cannot make a {library!r} frame: {error}") from error
    if origin.time_zone and origin.time_name in columns:
        local = (
            narwhals.col(origin.time_name).dt.replace_time_zone("UTC").dt.convert_time_zone(origin.time_zone)
        )
        frame = frame.with_columns(local)
    native = frame.to_native()
    pandas = sys.modules.get("pandas")
    if origin.index is not None and pandas and isinstance(native, pandas.DataFrame):
        # pandas refuses to sort or group by a name that is both a column and the index.
        native.index = origin.index.rename(None) if origin.index.name in columns else origin.index
    return native


def add_column(columns: dict[str, np.ndarray], name: str, values: np.ndarray) -> None:
    if name in columns:
        raise DataError(f"the result would have two columns named {name!r}. Rename a state or a column.")
    columns[name] = values
