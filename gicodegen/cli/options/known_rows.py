"""What `simulate` and `compare` know of the rows that they draw: how many, their inputs and times."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gicodegen.cli.options import grid
from gicodegen.cli.options.data import DataOptions
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.data.accepted import Overrides, RowConditions
from gicodegen.runtime.data.problem import needs_time

DEFAULT_STEPS = 100


@dataclass(frozen=True)
class OneSeriesOptions(DataOptions):
    by: None = field(default=None, init=False)


@dataclass(frozen=True)
class KnownRows:
    steps: int
    columns: dict[str, np.ndarray]
    """The time, if there is one, then the inputs."""
    conditions: RowConditions
    naming_lines: AbstractContextManager[None]
    """Adds the file's line to an error about a row."""


def known_rows(
    estimator: Estimator,
    path: Path | None,
    where: str,
    options: DataOptions,
    steps: int | None,
    dt: float | None,
    overrides: Overrides,
) -> KnownRows:
    """`where` says how the command is given the file at `path`."""
    _check(estimator, path, where, options, dt)
    given = None if path is None else options.read_columns(path, estimator.inputs)
    if given and steps and steps > given.rows:
        raise DataError(f"--steps is {steps}, but {path} has only {given.rows} rows.")
    steps = steps or (given.rows if given else DEFAULT_STEPS)
    columns = {name: column[:steps] for name, column in given.y.items()} if given else {}
    inputs, time = {name: columns[name] for name in estimator.inputs}, options.time
    if dt is not None:
        time = unused("time", (*columns, *estimator.measurements))
        columns[time] = grid.evenly(0.0, dt, steps)
    if time is not None:
        columns = {time: columns[time]} | columns
    times = None if time is None else columns[time]
    conditions: RowConditions = {"inputs": inputs, "times": times, **overrides, **options.clock()}
    return KnownRows(steps, columns, conditions, given.naming_lines() if given else nullcontext())


def unused(name: str, taken: Collection[str]) -> str:
    """Inputs and measurements keep their names, so a column that the command adds gives way."""
    return unused(f"{name}_", taken) if name in taken else name


def _check(
    estimator: Estimator, path: Path | None, where: str, options: DataOptions, dt: float | None
) -> None:
    if dt is not None:
        grid.check_gap(dt, "--dt")
        if options.time is not None:
            raise DataError("--dt and --time both give the time stamps. Keep one.")
    elif options.time is None and needs_time(estimator._engine.manifest):
        raise DataError(
            f"the model depends on time. Give --dt GAP, or --time COLUMN and a data file {where}."
        )
    if options.time in estimator.measurements:
        raise DataError(f"--time {options.time} has the name of a measurement. Use --dt, or another column.")
    names = ", ".join(map(repr, [*estimator.inputs, *options.keys(estimator.inputs)]))
    if path is None and names:
        raise DataError(f"the command needs a data file with {names} for each row. Give one {where}.")
    if path is not None and not names:
        raise DataError(
            f"the model has no inputs to read from {path}. Leave it out, or name its --time column."
        )
