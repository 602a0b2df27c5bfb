"""From DATA and its options to the arguments of an estimator's methods."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np

from gicodegen.cli.messages import Fault, led_by
from gicodegen.cli.options.common import FILE, TIME, Option, assignments, names_in
from gicodegen.errors import DataError, GicodegenError
from gicodegen.estimator import Estimator
from gicodegen.runtime.data.accepted import Conditions, Overrides
from gicodegen.runtime.data.held import Held
from gicodegen.tables import ReadOptions, read_table
from gicodegen.tables.cells.keys import Time, TimeReader
from gicodegen.tables.cells.messages import CellError
from gicodegen.tables.cells.numbers import NumberReader

Text = str | None


class KeyedConditions(Conditions):
    by: str | None


@dataclass(frozen=True)
class Data:
    """`estimator.smooth(data.y, **data.conditions({}))` runs on it."""

    rows: int
    place_of: Callable[[int, str | None], str]
    """Where a row of the table came from, and if it matters, which column is meant."""
    y: dict[str, np.ndarray]
    """The columns that were read, with those of the times and the keys."""
    times: str | None
    by: str | None
    clock: Overrides
    held: list[str] | None = None

    def conditions(self, overrides: Overrides) -> KeyedConditions:
        return {"times": self.times, "by": self.by, "held": self.held, **self.clock, **overrides}

    @cached_property
    def rows_by_key(self) -> dict[Hashable, list[int]]:
        """Each series' rows in the table. Empty without --by."""
        rows: dict[Hashable, list[int]] = {}
        for row, key in enumerate(() if self.by is None else self.y[self.by]):
            rows.setdefault(key, []).append(row)
        return rows

    def locate(self, row: int, key: Hashable | None = None, name: str | None = None) -> str:
        """Where a row is in the file. With a key, the row counts within that series."""
        return self.place_of(row if key is None else self.rows_by_key[key][row], name)

    def with_line(self, fault: Fault) -> Fault:
        """An error or a warning about a row also names its line of the file."""
        return (
            fault
            if fault.row is None
            else led_by(f"{self.locate(fault.row, fault.series, fault.name)}: ", fault)
        )

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        try:
            yield
        except GicodegenError as error:
            raise self.with_line(error) from None


@dataclass(frozen=True)
class DataOptions:
    time: Annotated[Text, Option(TIME, "COLUMN", "The column of time stamps, or two as in date,time.")] = None
    t0: Annotated[Text, Option(TIME, "TIME", "The prior's time. Default: the first row's.")] = None
    time_unit: Annotated[
        Text, Option(TIME, "UNIT", "The model's unit of time: ns, us, ms, s (default), min, h or d.")
    ] = None
    stamp_unit: Annotated[Text, Option(TIME, "UNIT", "What the stamps count, if they are numbers.")] = None
    by: Annotated[Text, Option(FILE, "COLUMN", "Treat the rows as many series, named in this column.")] = None
    column: Annotated[
        list[str] | None, Option(FILE, "NAME=HEADER", "Read a name from another header. Repeat for more.")
    ] = None
    missing: Annotated[
        list[str] | None, Option(FILE, "TEXT", "A further mark of a missing reading, such as -999.")
    ] = None
    decimal: Annotated[Text, Option(FILE, "MARK", "The decimal mark: point or comma.")] = None
    date_format: Annotated[Text, Option(FILE, "FORMAT", "How dates are spelled, such as %d/%m/%Y.")] = None
    separator: Annotated[Text, Option(FILE, "CHAR", "What separates cells: a character, tab or space.")] = (
        None
    )
    encoding: Annotated[Text, Option(FILE, "NAME", "The text's encoding, such as cp1251.")] = None
    sheet: Annotated[Text, Option(FILE, "NAME", "The sheet of a workbook, or the file in a zip.")] = None
    held: list[str] | None = None
    """From --held, which only the commands that take readings have."""

    def holding(self, texts: list[str] | None, estimator: Estimator) -> "DataOptions":
        names = names_in(texts, estimator.measurements + estimator.inputs)
        Held.named(estimator._engine.manifest, [name for name in names if name not in estimator.inputs])
        return replace(self, held=names or None)

    def read(self, source: Path, estimator: Estimator) -> Data:
        return self.read_columns(source, estimator.measurements + estimator.inputs)

    def read_columns(self, source: Path, names: Sequence[str]) -> Data:
        self.keys(names)
        clock = self.clock()
        table = read_table(source, names, self.read_options(), time=self.time, label=self.by)
        y = {name: table.numbers(name) for name in names}
        if self.time is not None:
            y[self.time] = table.times(self.time)
        if self.by is not None:
            y[self.by] = table.labels(self.by)
        return Data(table.rows, lambda row, _: table.locate(row), y, self.time, self.by, clock, self.held)

    def keys(self, names: Sequence[str]) -> list[str]:
        """The columns of the times and the series' labels, beside the `names` that hold numbers."""
        if self.by is not None and self.by in (*names, self.time):
            raise DataError(f"--by needs a column of its own, but {self.by!r} is read as numbers or times.")
        return [name for name in (self.time, self.by) if name is not None]

    def clock(self) -> Overrides:
        t0 = None if self.t0 is None else self.stamp(self.t0, "--t0")
        return Overrides(t0=t0, time_unit=self.time_unit, stamp_unit=self.stamp_unit)

    def stamp(self, text: str, flag: str) -> Time:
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
