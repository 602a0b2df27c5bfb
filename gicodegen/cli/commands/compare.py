"""`gicodegen compare`"""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gicodegen
from gicodegen.cli.messages import say
from gicodegen.cli.options.common import (
    FILE,
    MODEL,
    OUTPUT,
    RUN,
    TIME,
    ModelPath,
    ParamOptions,
    Threads,
    check_outputs,
    numbers,
    option,
)
from gicodegen.cli.options.known_rows import DEFAULT_STEPS, OneSeriesOptions, known_rows
from gicodegen.cli.options.model import (
    Alpha,
    Backend,
    Beta,
    Fallback,
    Form,
    Kappa,
    ModelOptions,
    Order,
    SquareRoot,
)
from gicodegen.cli.options.prior import PriorOptions
from gicodegen.plots import check_plot_path
from gicodegen.runtime.data.limits import MOST_ROWS
from gicodegen.runtime.method.plan import split_order
from gicodegen.tables import check_writable, write_table

if TYPE_CHECKING:
    from gicodegen.comparison import Comparison

Methods = Annotated[
    str, option(MODEL, "NAME,...", "Any of gi, ekf, ukf, ckf and gauss-hermite. Default: the first four.")
]
Iterations = Annotated[
    int, option(MODEL, "N", "Add the first method's iterated smoother, with at most N passes.", least=1)
]
Damping = Annotated[float, option(MODEL, "X", "The largest share of a step that a pass takes. Default: 1.")]
Steps = Annotated[
    int | None,
    option(
        RUN, "N", f"Rows in a run. Default: those of --inputs, or {DEFAULT_STEPS}.", least=1, most=MOST_ROWS
    ),
]
Runs = Annotated[int, option(RUN, "N", "Series to simulate. Default: 1,000.", least=1, most=MOST_ROWS)]
Seed = Annotated[int, option(RUN, "N", "The same seed gives the same errors. Default: 0.", least=0)]
Start = Annotated[str | None, option(RUN, "X,...", "The first row's true state. Default: from the prior.")]
Scheduler = Annotated[str | None, option(RUN, "ADDRESS", "Spread the runs over this Dask cluster.")]
Gap = Annotated[float | None, option(TIME, "GAP", "The time from one row to the next.")]
Inputs = Annotated[Path | None, option(FILE, "FILE", "A file with each row's inputs or time stamp.")]
Out = Annotated[
    Path | None, option(OUTPUT, "FILE", "Also save the table to a file; - prints it as CSV.", "--out", "-o")
]
Plot = Annotated[Path | None, option(OUTPUT, "FILE", "Draw RMSE over time into a .png, .svg or .pdf file.")]


def compare(
    model: ModelPath,
    data_options: OneSeriesOptions,
    params: ParamOptions,
    prior: PriorOptions,
    methods: Methods = "gi,ekf,ukf,ckf",
    alpha: Alpha = None,
    beta: Beta = None,
    kappa: Kappa = None,
    order: Order = None,
    iterations: Iterations = 1,
    damping: Damping = 1.0,
    square_root: SquareRoot = False,
    form: Form = None,
    fallback: Fallback = None,
    backend: Backend = None,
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
    check_outputs([out, plot], [model, inputs, params.params])
    degree, nodes = split_order(order, fallback, method=None)
    code = ModelOptions(square_root=square_root, form=form, fallback=fallback, order=degree, backend="numpy")
    # The study compiles what it needs, where it runs.
    estimator = code.open(model).using(backend=backend or "auto")
    params.refuse_foreign_fit(estimator.params)
    rows = known_rows(estimator, inputs, "as --inputs FILE", data_options, steps, dt)

    with _client(scheduler) as client, rows.naming_lines:
        comparison = gicodegen.compare(
            estimator,
            steps=rows.steps,
            runs=runs,
            seed=seed,
            methods=[name.strip() for name in methods.split(",")],
            start=numbers(start, "--start"),
            iterations=iterations,
            damping=damping,
            alpha=alpha,
            beta=beta,
            kappa=kappa,
            order=nodes,
            threads=threads,
            client=client,
            params=params.values(),
            **prior.values(estimator, params.values()),
            **rows.conditions,
        )
    _show(comparison, out)
    if plot is not None:
        comparison.plot(plot)


def _client(scheduler: str | None) -> Any:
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
