"""`gicodegen simulate`"""

from pathlib import Path
from typing import Annotated

import numpy as np

from gicodegen.cli.messages import FAILED
from gicodegen.cli.options.common import (
    ARGUMENTS,
    RUN,
    TIME,
    ModelPath,
    Option,
    TablePath,
    check_outputs,
    numbers,
)
from gicodegen.cli.options.known_rows import DEFAULT_STEPS, OneSeriesOptions, known_rows, unused
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import OverrideOptions
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.algorithms.simulation.simulator import Simulation
from gicodegen.runtime.data.limits import MOST_ROWS, check_room
from gicodegen.tables import check_writable, write_table


def simulate(
    model: ModelPath,
    data_options: OneSeriesOptions,
    given: OverrideOptions,
    data: Annotated[
        Path | None, Option(ARGUMENTS, "DATA", "A file with each row's inputs or time stamp.")
    ] = None,
    out: TablePath = None,
    steps: Annotated[
        int | None,
        Option(
            RUN, "N", f"Rows to draw. Default: those of DATA, or {DEFAULT_STEPS}.", least=1, most=MOST_ROWS
        ),
    ] = None,
    runs: Annotated[
        int | None,
        Option(RUN, "N", "Draw many series, numbered in the column run.", least=1, most=MOST_ROWS),
    ] = None,
    seed: Annotated[int | None, Option(RUN, "N", "The same seed gives the same draws.", least=0)] = None,
    start: Annotated[
        str | None, Option(RUN, "X,...", "The first row's state. Default: a draw from the prior.")
    ] = None,
    dt: Annotated[float | None, Option(TIME, "GAP", "Stamp the rows 0, GAP, ... in the column time.")] = None,
) -> None:
    """Draw measurements and true states from a model, as a table that smooth reads."""
    check_writable(out)
    check_outputs([out], [model, data, given.params])
    first_state = numbers(start, "--start")
    # No draw depends on the back end, so nothing need be compiled.
    estimator = ModelOptions(backend="numpy").open(model)
    if first_state is not None and len(first_state) != len(estimator.states):
        raise DataError(
            f"--start needs a number for each of {', '.join(estimator.states)}, with commas between."
        )
    if first_state is not None and (given.m0 or given.P0):
        raise DataError("--start fixes the first state, so --m0 and --P0 would do nothing. Keep one kind.")

    rows = known_rows(estimator, data, "after the model", data_options, steps, dt, given.overrides(estimator))
    check_writable(out, rows=rows.steps * (runs or 1))
    # Each number is held twice: as drawn, and in its column of the table.
    numbers_in_row = 2 * len(estimator.states + estimator.measurements)
    check_room(rows.steps * (runs or 1), numbers_in_row, "--steps times --runs")
    with rows.naming_lines:
        drawn = estimator.simulate(rows.steps, runs=runs, seed=seed, start=first_state, **rows.conditions)
    write_table(_table(estimator, drawn, rows.columns, runs), out)
    if np.isnan(drawn.states).any():  # The warning has named a run that failed.
        raise SystemExit(FAILED)


def _table(
    estimator: Estimator, drawn: Simulation, known: dict[str, np.ndarray], runs: int | None
) -> dict[str, np.ndarray]:
    columns = {name: np.tile(column, runs or 1) for name, column in known.items()}
    for i, name in enumerate(estimator.measurements):
        columns[name] = drawn.y[..., i].ravel()
    for i, name in enumerate(estimator.states):
        columns[unused(f"{name}_true", columns)] = drawn.states[..., i].ravel()
    if modes := estimator._engine.manifest.modes:
        for name, values in zip(
            modes.symbols, np.unravel_index(drawn.modes.ravel(), modes.sizes), strict=True
        ):
            columns[unused(f"{name}_true", columns)] = values
    numbered = {unused("run", columns): np.repeat(np.arange(runs), drawn.y.shape[1])} if runs else {}
    return numbered | columns
