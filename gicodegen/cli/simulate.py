"""`gicodegen simulate`"""

from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gicodegen.cli import grid
from gicodegen.cli.data import Data, DataOptions
from gicodegen.cli.messages import FAILED
from gicodegen.cli.models import ModelOptions
from gicodegen.cli.options import (
    RUN,
    TIME,
    ModelPath,
    ParamOptions,
    Seed,
    TablePath,
    argument,
    check_outputs,
    numbers,
    option,
)
from gicodegen.errors import DataError
from gicodegen.runtime.estimator import Estimator
from gicodegen.runtime.problem import needs_time
from gicodegen.runtime.simulate import Simulation
from gicodegen.tables import check_writable, write_table

DEFAULT_STEPS = 100


@dataclass(frozen=True)
class OneSeriesOptions(DataOptions):
    by: None = field(default=None, init=False)


def simulate(
    model: ModelPath,
    data_options: OneSeriesOptions,
    params: ParamOptions,
    data: Annotated[Path | None, argument("DATA", "A file with each row's inputs or time stamp.")] = None,
    out: TablePath = None,
    steps: Annotated[
        int | None, option(RUN, "N", f"Rows to draw. Default: those of DATA, or {DEFAULT_STEPS}.", min=1)
    ] = None,
    runs: Annotated[
        int | None, option(RUN, "N", "Draw many series, numbered in the column run.", min=1)
    ] = None,
    seed: Seed = None,
    start: Annotated[
        str | None, option(RUN, "X,...", "The first row's state. Default: a draw from the prior.")
    ] = None,
    dt: Annotated[float | None, option(TIME, "GAP", "Stamp the rows 0, GAP, ... in the column time.")] = None,
) -> None:
    """Draw measurements and true states from a model, as a table that smooth reads."""
    check_writable(out)
    check_outputs([out], [model, data, params.params])
    values, first_state = params.values(), numbers(start, "--start")
    # No draw depends on the back end, so nothing need be compiled.
    estimator = ModelOptions(backend="numpy").open(model)
    if first_state is not None and len(first_state) != len(estimator.states):
        raise DataError(
            f"--start needs a number for each of {', '.join(estimator.states)}, with commas between."
        )

    given = _read(data, data_options, estimator, dt)
    if given and steps and steps > given.table.rows:
        raise DataError(f"--steps is {steps}, but {data} has only {given.table.rows} rows.")
    steps = steps or (given.table.rows if given else DEFAULT_STEPS)
    check_writable(out, rows=steps * (runs or 1))
    known = {name: column[:steps] for name, column in given.y.items()} if given else {}
    inputs, time = {name: known[name] for name in estimator.inputs}, data_options.time
    if dt is not None:
        time = _unused("time", (*known, *estimator.measurements))
        known[time] = grid.evenly(0.0, dt, steps)
    if time is not None:
        known = {time: known[time]} | known

    conditions = {"params": values, "inputs": inputs, "times": known.get(time or ""), **data_options.clock()}
    with given.naming_lines() if given else nullcontext():
        drawn = estimator.simulate(steps, runs=runs, seed=seed, start=first_state, **conditions)
    write_table(_table(estimator, drawn, known, runs), out)
    if np.isnan(drawn.states).any():  # The warning has named a run that failed.
        raise typer.Exit(FAILED)


def _read(data: Path | None, options: DataOptions, estimator: Estimator, dt: float | None) -> Data | None:
    if dt is not None:
        grid.check_gap(dt, "--dt")
        if options.time is not None:
            raise DataError("--dt and --time both give the time stamps. Keep one.")
    elif options.time is None and needs_time(estimator._engine.manifest):
        raise DataError("the model depends on time. Give --dt GAP, or a data file and --time COLUMN.")
    if options.time in estimator.measurements:
        raise DataError(f"--time {options.time} has the name of a measurement. Use --dt, or another column.")
    names = [*estimator.inputs, *options.keys(estimator.inputs)]
    if data is None and names:
        raise DataError(
            f"simulate needs a data file with {', '.join(map(repr, names))}. Give one after the model."
        )
    if data is not None and not names:
        raise DataError(
            f"the model has no inputs to read from {data}. Leave it out, or name its --time column."
        )
    return None if data is None else options.read_columns(data, estimator.inputs)


def _table(
    estimator: Estimator, drawn: Simulation, known: dict[str, np.ndarray], runs: int | None
) -> dict[str, np.ndarray]:
    columns = {name: np.tile(column, runs or 1) for name, column in known.items()}
    for i, name in enumerate(estimator.measurements):
        columns[name] = drawn.y[..., i].ravel()
    for i, name in enumerate(estimator.states):
        columns[_unused(f"{name}_true", columns)] = drawn.states[..., i].ravel()
    numbered = {_unused("run", columns): np.repeat(np.arange(runs), drawn.y.shape[1])} if runs else {}
    return numbered | columns


def _unused(name: str, taken: Collection[str]) -> str:
    """Inputs and measurements keep their names, so a column that the command adds gives way."""
    return _unused(f"{name}_", taken) if name in taken else name
