"""Find the series in a folder of Parquet files and share them out. Only their keys come to this process."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import polars as pl

from gicodegen.cluster.blocks import pack
from gicodegen.cluster.tasks import Runner
from gicodegen.errors import DataError
from gicodegen.runtime.data.accepted import Overrides
from gicodegen.runtime.data.headers import fold, listed
from gicodegen.runtime.engine import Engine
from gicodegen.tables import ReadOptions, Table
from gicodegen.tables.cells.columns import plain_labels
from gicodegen.tables.cells.dates import MIDNIGHT, is_clock
from gicodegen.tables.cells.keys import NO_LABEL
from gicodegen.tables.cells.messages import CellError, remark
from gicodegen.tables.formats.contents import Contents
from gicodegen.tables.formats.wanted import Wanted, other_half

SHARE_ROWS = 1_000_000
"""The most rows in a task, unless one series alone has more."""


@dataclass(frozen=True)
class Source:
    """A long table in the Parquet files of a folder, which every worker sees at the same path."""

    folder: Path
    numbers: tuple[str, ...]
    """The measurements and inputs."""
    by: str
    time: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    overrides: Overrides = field(default_factory=Overrides)
    """What holds for all series: params, priors and units of time."""
    held: list[str] | None = None
    working_folder: Path = field(default_factory=Path.cwd)
    """Where `folder` was named. A worker may have another."""

    @property
    def names(self) -> list[str]:
        """The columns to read."""
        return list(dict.fromkeys(name for name in (*self.numbers, self.time, self.by) if name is not None))

    def alias(self, name: str) -> str:
        """What `scan` calls a column. polars would take a name such as ^a$ or * for a pattern."""
        return str(self.names.index(name))

    def keys(self) -> pl.Expr:
        """Of the rows from `scan`, as `Table.labels` spells them."""
        text = pl.col(self.alias(self.by)).cast(pl.String).fill_null("")
        return text.map_batches(plain_labels, pl.String, is_elementwise=True).alias("key")

    def scan(self, file: Path) -> pl.LazyFrame:
        """The columns to read, each under its alias."""
        frame = pl.scan_parquet(file, glob=False)
        stored = frame.collect_schema().names()
        in_path = _named_in_path(file, self.working_folder / self.folder)
        named = {name: text for name, text in in_path if fold(name) not in map(fold, stored)}
        headers = [*stored, *named]
        every = [*map(pl.nth, range(len(stored))), *(pl.lit(text, pl.String) for text in named.values())]
        frame = frame.select(column.alias(str(position)) for position, column in enumerate(every))
        wanted = Wanted(self.names, self.options, self.time, self.by)
        positions = wanted.positions(headers, str(file))
        columns = {name: pl.nth(position) for name, position in positions.items()}
        if self.time is not None:
            parts = [positions[part] for part in wanted.time_parts(headers)]
            columns[self.time] = _stamps(frame, headers, parts)
        return frame.select(columns[name].alias(self.alias(name)) for name in self.names)

    def table(self, frame: pl.DataFrame, file: Path, locate: Callable[[int], str]) -> Table:
        """Of some rows from `scan`."""
        contents = Contents(str(file), self.names, frame.height, frame.to_series, locate)
        return Table(contents, Wanted(self.names, replace(self.options, columns={}), self.time, self.by))


def _named_in_path(file: Path, folder: Path) -> Iterator[tuple[str, str | None]]:
    """The columns that Hive, Spark and Arrow keep in the names of folders, as in site=a/."""
    for part in (folder.name, *file.relative_to(folder).parent.parts):
        name, equals, text = part.partition("=")
        if name and equals:
            yield unquote(name), None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)


def _stamps(frame: pl.LazyFrame, headers: list[str], positions: list[int]) -> pl.Expr:
    """The column of time stamps. A date and a time of day are joined as text."""
    schema = frame.collect_schema()

    def text(position: int) -> pl.Expr:
        if schema.dtypes()[position] == pl.Time:  # A cast would drop the fraction of a second.
            return pl.nth(position).dt.to_string("%H:%M:%S%.f")
        return pl.nth(position).cast(pl.String).str.strip_chars()

    def first_cell(position: int) -> str:
        if schema.dtypes()[position] not in (pl.String, pl.Date, pl.Time):
            return ""
        return frame.head(1).select(text(position).first()).collect().item() or ""

    if len(positions) == 1:
        if (other := other_half(headers, positions[0], first_cell)) is None:
            return pl.nth(positions[0])
        positions = [*positions, other]
    first, *rest = map(text, positions[::-1] if is_clock(first_cell(positions[0])) else positions)
    return pl.concat_str(first.str.replace(MIDNIGHT, ""), *rest, separator=" ")


@dataclass(frozen=True)
class Share:
    """Whole series, for one task."""

    rows: dict[str, int]
    """Of each key."""
    files: list[Path]
    whole_stamps: bool
    """Whether the stamps are whole numbers throughout the folder, so that all parts get one type."""


class _Survey(NamedTuple):
    rows: dict[str, int]
    float_keys: bool
    whole_stamps: bool


def share_out(runner: Runner, source: Source) -> list[Share]:
    """The series in the order in which their keys first appear. The workers do not affect the shares."""
    files = parquet_files(source.folder)
    found = dict(zip(files, runner.run(partial(_survey, source, file) for file in files), strict=True))
    found = {file: contents for file, contents in found.items() if contents.rows}
    if not found:
        raise DataError(f"the Parquet files in {source.folder} have no rows of data.")
    if len(kinds := {contents.float_keys: file for file, contents in found.items()}) > 1:
        raise DataError(
            f"{source.by!r} holds floating-point numbers in {kinds[True]} but not in {kinds[False]}, so 1.0 "
            "and 1 would be two series. Give the column one type."
        )
    rows: Counter[str] = Counter()
    places: dict[str, list[int]] = defaultdict(list)
    for place, contents in enumerate(found.values()):
        rows.update(contents.rows)
        for key in contents.rows:
            places[key].append(place)

    files, whole_stamps = list(found), all(contents.whole_stamps for contents in found.values())
    _doubt_stamps(source, files[0])
    return [
        Share(
            {key: rows[key] for key in keys},
            [files[place] for place in sorted({place for key in keys for place in places[key]})],
            whole_stamps,
        )
        for keys in pack(rows, rows.__getitem__, SHARE_ROWS)
    ]


def parquet_files(folder: Path) -> list[Path]:
    """At any depth, with part.2 before part.10. Names that start with . or _ hold no data."""

    def refuse(error: OSError) -> None:
        raise DataError(f"cannot read {error.filename}: {error.strerror}.")

    files, others = [], []
    for parent, folders, names in os.walk(folder.absolute(), onerror=refuse, followlinks=True):
        folders[:] = [name for name in folders if name[0] not in "._"]
        paths = [Path(parent, name) for name in names if name[0] not in "._"]
        files += [path for path in paths if path.suffix.lower() in (".parquet", ".parq", ".pq")]
        others += [path.name for path in paths if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".npz")]
    if not files:
        raise DataError(f"{folder} is a folder with no .parquet files. Give one that has some, or one file.")
    if others:
        remark(f"left out as not being Parquet: {listed(sorted(others))} in {folder}.")
    return sorted(files, key=lambda path: ([_natural(part) for part in path.parts], path))


def _natural(name: str) -> list[int | str]:
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", name))]


def _survey(source: Source, file: Path, _: Engine) -> _Survey:
    with reading(file):
        frame = source.scan(file)
        types = dict(zip(source.names, frame.collect_schema().dtypes(), strict=True))
        keys = frame.select(source.keys())
        rows = dict(keys.group_by("key", maintain_order=True).len().collect().iter_rows())
        if "" in rows:
            row = keys.select((pl.col("key") == "").arg_max()).collect().item()
            raise CellError(NO_LABEL).at(row, f"row {row + 1} of {file}", source.by)
        whole_stamps = source.time is not None and types[source.time].is_integer()
        if source.time is not None and types[source.time] == pl.String:
            stamps = pl.col(source.alias(source.time)).drop_nulls().str.strip_chars()
            whole_stamps = not frame.select(stamps.cast(pl.Int64, strict=False).null_count()).collect().item()
    return _Survey(rows, types[source.by].is_float(), whole_stamps)


def _doubt_stamps(source: Source, file: Path) -> None:
    """Read a few stamps here, as a worker's warning about their spelling would reach only its log."""
    if source.time is not None:
        with suppress(DataError), reading(file):  # A bad stamp is reported later, with its series.
            source.table(source.scan(file).head(100).collect(), file, str).times(source.time)


@contextmanager
def reading(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"cannot read {file}: {error}. Every worker must see it at this path.") from error
    except pl.exceptions.PolarsError as error:
        raise DataError(
            f"cannot read {file} as a Parquet file: {error}. Is it damaged or cut short?"
        ) from error
