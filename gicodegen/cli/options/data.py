"""From DATA and its options to the arguments of an estimator's methods."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gicodegen.cli.options.common import FILE, TIME, assignments, option
from gicodegen.errors import DataError, GicodegenError
from gicodegen.estimator import Estimator
from gicodegen.tables import ReadOptions, Table, read_table
from gicodegen.tables.cells.keys import TimeReader
from gicodegen.tables.cells.numbers import CellError, NumberReader

Text = str | None


@dataclass(frozen=True)
class Data:
    """`estimator.smooth(data.y, **data.conditions)` runs on it."""

    table: Table
    y: dict[str, np.ndarray]
    """The columns that were read, with those of the times and the keys."""
    conditions: dict[str, Any]

    @cached_property
    def rows_by_key(self) -> dict[Hashable, list[int]]:
        """Each series' rows in the table. Empty without --by."""
        rows: dict[Hashable, list[int]] = {}
        for row, key in enumerate(self.y.get(self.conditions.get("by", ""), ())):
            rows.setdefault(key, []).append(row)
        return rows

    def locate(self, row: int, key: Hashable | None = None) -> str:
        """Where a row is in the file. With a key, the row counts within that series."""
        return self.table.locate(row if key is None else self.rows_by_key[key][row])

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """An error about a row also names its line of the file."""
        try:
            yield
        except GicodegenError as error:
            if error.row is None:
                raise
            message = f"{self.locate(error.row, error.series)}: {error}"
            raise type(error)(message, row=error.row, series=error.series, name=error.name) from error


@dataclass(frozen=True)
class DataOptions:
    time: Annotated[Text, option(TIME, "COLUMN", "The column of time stamps, or two as in date,time.")] = None
    t0: Annotated[Text, option(TIME, "TIME", "The prior's time. Default: the first row's.")] = None
    time_unit: Annotated[
        Text, option(TIME, "UNIT", "The model's unit of time: ns, us, ms, s (default), min, h or d.")
    ] = None
    stamp_unit: Annotated[Text, option(TIME, "UNIT", "What the stamps count, if they are numbers.")] = None
    by: Annotated[Text, option(FILE, "COLUMN", "Treat the rows as many series, named in this column.")] = None
    column: Annotated[
        list[str] | None, option(FILE, "NAME=HEADER", "Read a name from another header. Repeat for more.")
    ] = None
    missing: Annotated[
        list[str] | None, option(FILE, "TEXT", "A further mark of a missing reading, such as -999.")
    ] = None
    decimal: Annotated[Text, option(FILE, "MARK", "The decimal mark: point or comma.")] = None
    date_format: Annotated[Text, option(FILE, "FORMAT", "How dates are spelled, such as %d/%m/%Y.")] = None
    separator: Annotated[Text, option(FILE, "CHAR", "What separates cells: a character, tab or space.")] = (
        None
    )
    encoding: Annotated[Text, option(FILE, "NAME", "The text's encoding, such as cp1251.")] = None
    sheet: Annotated[Text, option(FILE, "NAME", "The sheet of a workbook, or the file in a zip.")] = None

    def read(self, source: Path, estimator: Estimator) -> Data:
        return self.read_columns(source, estimator.measurements + estimator.inputs)

    def read_columns(self, source: Path, names: Sequence[str]) -> Data:
        self.keys(names)
        conditions = self.clock()
        table = read_table(source, names, self.read_options(), time=self.time, label=self.by)
        y = {name: table.numbers(name) for name in names}
        if self.time is not None:
            y[self.time], conditions["times"] = table.times(self.time), self.time
        if self.by is not None:
            y[self.by], conditions["by"] = table.labels(self.by), self.by
        return Data(table, y, conditions)

    def keys(self, names: Sequence[str]) -> list[str]:
        """The columns of the times and the series' labels, beside the `names` that hold numbers."""
        if self.by is not None and self.by in (*names, self.time):
            raise DataError(f"--by needs a column of its own, but {self.by!r} is read as numbers or times.")
        return [name for name in (self.time, self.by) if name is not None]

    def clock(self) -> dict[str, Any]:
        """Those of `t0`, `time_unit` and `stamp_unit` that were given."""
        t0 = None if self.t0 is None else self.stamp(self.t0, "--t0")
        clock = {"t0": t0, "time_unit": self.time_unit, "stamp_unit": self.stamp_unit}
        return {name: value for name, value in clock.items() if value is not None}

    def stamp(self, text: str, flag: str) -> Any:
        """A time on the command line: a number, an ISO date-time, or a date as the file spells it."""
        for date_format in (self.date_format, None):
            try:
                return TimeReader(NumberReader(ReadOptions(), ","), date_format).time(text.strip())
            except CellError as error:
                reason = str(error)
        raise DataError(f"{flag}: {reason}")

    def read_options(self) -> ReadOptions:
        return ReadOptions(
            encoding=self.encoding,
            separator=self.separator,
            decimal=self.decimal,
            date_format=self.date_format,
            sheet=self.sheet,
            missing=self.missing or (),
            columns=assignments(self.column, "--column", "theta=Angle"),
        )
