"""A folder of Parquet files as DATA: on a Dask cluster with --scheduler, and otherwise a share at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gicodegen.cli.messages import say
from gicodegen.cli.options.common import RUN, check_outputs, option
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.runs.output import Columns, batches_of, table_of
from gicodegen.cli.runs.summary import Summary
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.algorithms.smoother import Request
from gicodegen.runtime.data import checks
from gicodegen.runtime.results.grouped import Grouped
from gicodegen.runtime.results.posterior import Posterior

if TYPE_CHECKING:
    from gicodegen.cluster.folder import Source
    from gicodegen.cluster.tasks import Runner
    from gicodegen.fitting import Fit

Scheduler = Annotated[
    str | None,
    option(
        RUN, "ADDRESS", "Spread the series over this Dask cluster. DATA is then a folder of Parquet files."
    ),
]


def is_folder(data: Path, scheduler: str | None, options: DataOptions) -> bool:
    """Whether DATA is a folder. Refuses the options that do not go with the answer."""
    if str(data) == "-" or not data.is_dir():
        if scheduler is not None:
            given = "standard input" if str(data) == "-" else data
            raise DataError(f"--scheduler needs a folder of Parquet files, and {given} is not a folder.")
        return False
    if options.by is None:
        raise DataError(f"{data} is a folder, so it needs --by: the column that names each row's series.")
    for name in ("separator", "encoding", "sheet"):
        if getattr(options, name) is not None:
            raise DataError(f"--{name} does not apply to a folder of Parquet files. Leave it out.")
    return True


def check_for_folder(wanted: EstimateOptions, options: DataOptions, lag: int = 0) -> None:
    """As `EstimateOptions.check`, which would take --out for a file."""
    if flags := wanted.flags("plot", "plot_diagnostics", "at", "every", "forecast") + ["--lag"] * bool(lag):
        raise DataError(f"{flags[0]} does not work on a folder. Leave it out, or give one file.")
    if wanted.to_standard_output:
        raise DataError("the results of a folder cannot go to standard output. Name a folder with --out.")
    replace(wanted, out=None).check(options, [])


def estimate_in_folder(
    estimator: Estimator,
    source: "Source",
    scheduler: str | None,
    wanted: EstimateOptions,
    **settings: Any,
) -> None:
    """`settings` are further fields of the `Request`."""
    from gicodegen.cluster.folder_estimate import estimate_folder

    assert wanted.out is not None
    request = replace(Request(**wanted.arguments(), **settings), threads=_threads(wanted.threads, scheduler))
    with _runner(estimator, scheduler) as runner:
        parts, failures = estimate_folder(runner, source, request, wanted.out, partial(_digest, wanted))
    summary = Summary(estimator.measurements, wanted.gate)
    for part in parts:
        summary.merge(part)
    summary.failures = failures
    summary.finish()


def fit_in_folder(
    estimator: Estimator,
    source: "Source",
    scheduler: str | None,
    out: Path | None,
    *,
    free: list[str],
    bounds: dict[str, Any],
    threads: int | None,
    **limit: Any,
) -> tuple["Fit", int]:
    """The fit, and how many bad series were left out of it. They are named before it starts."""
    from gicodegen.cluster.folder import parquet_files
    from gicodegen.cluster.folder_fit import folder_objective
    from gicodegen.fitting.maximise import maximise
    from gicodegen.fitting.unknowns import choose_unknowns

    check_outputs([out], parquet_files(source.folder))
    manifest = estimator._engine.manifest
    start = checks.param_values(manifest, source.conditions["params"], None)
    unknowns = choose_unknowns(manifest, start, free, bounds)
    with _runner(estimator, scheduler) as runner:
        objective, left_out = folder_objective(runner, source, unknowns, _threads(threads, scheduler))
        for key, reason in left_out.items():
            say(f"error: series {key!r} failed at {reason}")
        fit = maximise(objective, unknowns, **limit)
    if left_out:
        fit = replace(
            fit, notes=(*fit.notes, f"{len(left_out):,} series failed and took no part in the fit.")
        )
    return fit, len(left_out)


def source_of(folder: Path, estimator: Estimator, options: DataOptions, params: dict[str, float]) -> "Source":
    from gicodegen.cluster.folder import Source

    assert options.by is not None
    numbers = estimator.measurements + estimator.inputs
    options.keys(numbers)
    conditions = {"params": params, **options.clock()}
    return Source(folder, numbers, options.by, options.time, options.read_options(), conditions)


def _digest(wanted: EstimateOptions, result: Grouped[Posterior]) -> tuple[Columns, Summary]:
    return table_of(result, wanted), Summary.of(batches_of(result), wanted.gate)


def _threads(asked: int | None, scheduler: str | None) -> int | None:
    """Dask already gives each of a worker's cores a task."""
    return asked if scheduler is None else asked or 1


@contextmanager
def _runner(estimator: Estimator, scheduler: str | None) -> Iterator["Runner"]:
    from gicodegen.cluster import connect
    from gicodegen.cluster.tasks import ThisProcess, Workers

    if scheduler is None:
        yield ThisProcess(estimator._engine)
        return
    with connect(scheduler) as client:
        if not client.nthreads():
            say(f"waiting for workers to join {scheduler}")
        yield Workers(client, estimator._engine)
