"""Read a share of a folder, on a worker. A series with bad data is set aside and the others go on."""

from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gicodegen.cluster.folder import Share, Source, reading
from gicodegen.errors import DataError
from gicodegen.runtime.data.dataset import Dataset, read_dataset
from gicodegen.runtime.data.timeline import join
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.failures import Failure
from gicodegen.tables.cells.messages import BadCellError


@dataclass(frozen=True)
class _Piece:
    """Some rows of one file."""

    file: Path
    frame: pl.DataFrame
    rows: pl.Series
    """Where they are in it."""
    keys: pl.Series

    def of(self, keys: list[str]) -> "_Piece":
        kept = self.keys.is_in(keys)
        return _Piece(self.file, self.frame.filter(kept), self.rows.filter(kept), self.keys.filter(kept))

    def locate(self, row: int) -> str:
        return f"row {self.rows[row] + 1} of {self.file}"


class ShareReader:
    def __init__(self, source: Source, share: Share, engine: Engine) -> None:
        self._source, self._share, self._manifest = source, share, engine.manifest
        self._pieces = [self._read(file) for file in share.files]
        if sum(len(piece.rows) for piece in self._pieces) != sum(share.rows.values()):
            raise DataError(f"the files in {source.folder} changed while they were read. Run again.")

    def sound_series(self) -> tuple[Dataset | None, dict[str, str]]:
        """The series that can be run, if any, and by key where and how each of the others is wrong."""
        try:
            return self._dataset(self._pieces), {}
        except DataError:
            bad = _sift(list(self._share.rows), self._pieces, self._dataset)
        return self.without(bad), bad

    def without(self, bad: Container[str]) -> Dataset | None:
        keys = [key for key in self._share.rows if key not in bad]
        return self._dataset(_only(keys, self._pieces)) if keys else None

    def describe(self, failures: Mapping[Hashable, Failure]) -> dict[str, str]:
        """Each key's failure, led by the place of its row in the files."""
        if not failures:
            return {}
        pieces = _only(list(map(str, failures)), self._pieces)
        keys = pl.concat([piece.keys for piece in pieces]).to_frame("key").with_row_index("row")
        series = keys.group_by("key").agg("row")
        rows = dict(zip(series["key"], series["row"], strict=True))
        return {
            str(key): f"{_locate(pieces, rows[key][failure.row])}: {failure.reason}"
            for key, failure in failures.items()
        }

    def _read(self, file: Path) -> _Piece:
        source = self._source
        with reading(file):
            frame = source.scan(file).with_row_index("row")
            table = frame.filter(source.keys().is_in(list(self._share.rows))).collect()
        rows = table.drop_in_place("row")
        return _Piece(file, table, rows, table.select(source.keys()).to_series())

    def _dataset(self, pieces: list[_Piece]) -> Dataset:
        source = self._source
        tables = [source.table(piece.frame, piece.file, piece.locate) for piece in pieces]
        y = {name: np.concatenate([table.numbers(name) for table in tables]) for name in source.numbers}
        y[source.by] = np.concatenate([piece.keys.to_numpy() for piece in pieces])
        if source.time is not None:
            y[source.time] = _joined_stamps([table.times(source.time) for table in tables])
        return read_dataset(
            self._manifest, y, by=source.by, times=source.time, held=source.held, **source.overrides
        )


def _sift(keys: list[str], pieces: list[_Piece], check: Callable[[list[_Piece]], object]) -> dict[str, str]:
    """Halve the series until each bad one stands alone, which is quick where few are."""
    try:
        check(pieces)
    except DataError as error:
        if len(keys) == 1:
            place = error.place if isinstance(error, BadCellError) else _locate(pieces, error.row or 0)
            return {keys[0]: f"{place}: {error.reason}"}
    else:
        return {}
    first, second = keys[: len(keys) // 2], keys[len(keys) // 2 :]
    return _sift(first, _only(first, pieces), check) | _sift(second, _only(second, pieces), check)


def _only(keys: list[str], pieces: list[_Piece]) -> list[_Piece]:
    return [part for piece in pieces if len((part := piece.of(keys)).rows)]


def _locate(pieces: list[_Piece], row: int) -> str:
    for piece in pieces[:-1]:
        if row < len(piece.rows):
            return piece.locate(row)
        row -= len(piece.rows)
    return pieces[-1].locate(row)


def _joined_stamps(parts: list[np.ndarray]) -> np.ndarray:
    if len({part.dtype.kind == "M" for part in parts}) > 1:
        raise DataError("the time stamps are dates in some files and numbers in others. Give them one type.")
    return join(*(part[None] for part in parts))[0]


def refuse_if_all_failed(failures: dict[str, str], series: int) -> None:
    if len(failures) == series:
        key, reason = next(iter(failures.items()))
        raise DataError(f"every series failed. The first of {series:,}, {key!r}, failed at {reason}")
