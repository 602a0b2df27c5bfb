"""`gicodegen compare`"""

import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import gicodegen
from gicodegen.cli.messages import say
from gicodegen.cli.options.common import (
    FILE,
    MODEL,
    OUTPUT,
    RUN,
    TIME,
    ModelPath,
    Option,
    Threads,
    check_outputs,
    numbers,
)
from gicodegen.cli.options.known_rows import DEFAULT_STEPS, OneSeriesOptions, known_rows
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import RunOptions
from gicodegen.plots import check_plot_path
from gicodegen.runtime.data.limits import MOST_ROWS
from gicodegen.runtime.method.plan import USUAL_METHODS, split_order
from gicodegen.tables import check_writable, write_table

if TYPE_CHECKING:
    from distributed import Client

    from gicodegen.comparison import Comparison

Methods = Annotated[
    str | None,
    Option(MODEL, "NAME,...", "Any of gi, ekf, ukf, ckf and gauss-hermite. Default: the first four."),
]
Iterations = Annotated[
    int, Option(MODEL, "N", "Add the first method's iterated smoother, with at most N passes.", least=1)
]
Damping = Annotated[float, Option(MODEL, "X", "The largest share of a step that a pass takes. Default: 1.")]
Steps = Annotated[
    int | None,
    Option(
        RUN, "N", f"Rows in a run. Default: those of --inputs, or {DEFAULT_STEPS}.", least=1, most=MOST_ROWS
    ),
]
Runs = Annotated[int, Option(RUN, "N", "Series to simulate. Default: 1,000.", least=1, most=MOST_ROWS)]
Seed = Annotated[int, Option(RUN, "N", "The same seed gives the same errors. Default: 0.", least=0)]
Start = Annotated[str | None, Option(RUN, "X,...", "The first row's true state. Default: from the prior.")]
Scheduler = Annotated[str | None, Option(RUN, "ADDRESS", "Spread the runs over this Dask cluster.")]
Gap = Annotated[float | None, Option(TIME, "GAP", "The time from one row to the next.")]
Inputs = Annotated[Path | None, Option(FILE, "FILE", "A file with each row's inputs or time stamp.")]
Out = Annotated[
    Path | None, Option(OUTPUT, "FILE", "Also save the table to a file; - prints it as CSV.", "-o")
]
Plot = Annotated[Path | None, Option(OUTPUT, "FILE", "Draw RMSE over time into a .png, .svg or .pdf file.")]


@dataclass(frozen=True)
class _EveryMethod(ModelOptions):
    method: None = field(default=None, init=False)


def compare(
    model: ModelPath,
    data_options: OneSeriesOptions,
    given: RunOptions,
    chosen: _EveryMethod,
    methods: Methods = None,
    iterations: Iterations = 1,
    damping: Damping = 1.0,
    steps: Steps = None,
    runs: Runs = 1000,
    seed: Seed = 0,
    start: Start = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    dt: Gap = None,
    inputs: Inputs = None,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Score each method's filter and smoother on data simulated from the model."""
    check_writable(out)
    if plot is not None:
        check_plot_path(plot)
    check_outputs([out, plot], [model, inputs, given.params])
    degree, nodes = split_order(chosen.order, chosen.fallback, method=None)
    code = replace(chosen, alpha=None, beta=None, kappa=None, order=degree, backend="numpy")
    # The study compiles what it needs, where it runs.
    estimator = code.open(model).using(backend=chosen.backend or "auto")
    rows = known_rows(
        estimator, inputs, "as --inputs FILE", data_options, steps, dt, given.overrides(estimator)
    )

    with _client(scheduler) as client, rows.naming_lines:
        comparison = gicodegen.compare(
            estimator,
            steps=rows.steps,
            runs=runs,
            seed=seed,
            methods=USUAL_METHODS if methods is None else [name.strip() for name in methods.split(",")],
            start=numbers(start, "--start"),
            iterations=iterations,
            damping=damping,
            alpha=chosen.alpha,
            beta=chosen.beta,
            kappa=chosen.kappa,
            order=nodes,
            threads=threads,
            client=client,
            **rows.conditions,
        )
    _show(comparison, out)
    if plot is not None:
        comparison.plot(plot)


def _client(scheduler: str | None) -> "AbstractContextManager[Client | None]":
    if scheduler is None:
        return nullcontext()
    from gicodegen.cluster import connect

    return connect(scheduler)


def _show(comparison: "Comparison", out: Path | None) -> None:
    from gicodegen.comparison.scores import columns_of, table_of

    if str(out) != "-":
        encoding = sys.stdout.encoding or "utf-8"
        print(table_of(comparison).encode(encoding, "replace").decode(encoding), flush=True)
    for note in comparison.notes:
        say(f"note: {note}")
    if out is not None:
        write_table(columns_of(comparison), out)
