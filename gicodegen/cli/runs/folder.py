"""A folder of Parquet files as DATA: on a Dask cluster with --scheduler, and otherwise a share at a time.

The commands import this module on demand, since it brings polars and SciPy.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from gicodegen.cli.messages import say
from gicodegen.cli.options.common import check_outputs
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.runs.output import Columns, batches_of, table_of
from gicodegen.cli.runs.summary import Summary
from gicodegen.cluster import connect
from gicodegen.cluster.folder import Source, parquet_files
from gicodegen.cluster.folder_estimate import estimate_folder
from gicodegen.cluster.folder_fit import folder_objective
from gicodegen.cluster.tasks import Runner, ThisProcess, Workers
from gicodegen.estimator import Estimator
from gicodegen.fitting import Fit, choose_unknowns, maximise
from gicodegen.runtime.algorithms.smoother import Request
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Overrides
from gicodegen.runtime.results.grouped import Grouped
from gicodegen.runtime.results.posterior import Posterior


def estimate_in_folder(
    estimator: Estimator,
    source: Source,
    scheduler: str | None,
    wanted: EstimateOptions,
    out: Path,
    smooth: bool,
) -> None:
    request = Request(smooth, **wanted.arguments())
    request = replace(request, threads=_threads(wanted.threads, scheduler))
    with _runner(estimator, scheduler) as runner:
        parts, failures = estimate_folder(runner, source, request, out, partial(_digest, wanted))
    summary = Summary(estimator.measurements, wanted.gate)
    for part in parts:
        summary.merge(part)
    summary.failures = failures
    summary.finish()


def fit_in_folder(
    estimator: Estimator,
    source: Source,
    scheduler: str | None,
    out: Path | None,
    *,
    free: list[str],
    bounds: Mapping[str, tuple[float | None, float | None]],
    threads: int | None,
    max_iterations: int,
) -> tuple[Fit, int]:
    """The fit, and how many bad series were left out of it. They are named before it starts."""
    check_outputs([out], parquet_files(source.folder))
    manifest = estimator._engine.manifest
    start = checks.param_values(manifest, source.overrides["params"], None)
    unknowns = choose_unknowns(manifest, start, free, bounds)
    with _runner(estimator, scheduler) as runner:
        objective, left_out = folder_objective(runner, source, unknowns, _threads(threads, scheduler))
        for key, reason in left_out.items():
            say(f"error: series {key!r} failed at {reason}")
        fit = maximise(objective, unknowns, max_iterations=max_iterations)
    if left_out:
        fit = replace(
            fit, notes=(*fit.notes, f"{len(left_out):,} series failed and took no part in the fit.")
        )
    return fit, len(left_out)


def source_of(
    folder: Path, by: str, estimator: Estimator, options: DataOptions, overrides: Overrides
) -> Source:
    numbers = estimator.measurements + estimator.inputs
    options.keys(numbers)
    return Source(
        folder, numbers, by, options.time, options.read_options(), overrides | options.clock(), options.held
    )


def _digest(wanted: EstimateOptions, result: Grouped[Posterior]) -> tuple[Columns, Summary]:
    return table_of(result, wanted), Summary.of(batches_of(result), wanted.gate)


def _threads(asked: int | None, scheduler: str | None) -> int | None:
    """Dask already gives each of a worker's cores a task."""
    return asked if scheduler is None else asked or 1


@contextmanager
def _runner(estimator: Estimator, scheduler: str | None) -> Iterator[Runner]:
    if scheduler is None:
        yield ThisProcess(estimator._engine)
        return
    with connect(scheduler) as client:
        if not client.nthreads():
            say(f"waiting for workers to join {scheduler}")
        yield Workers(client, estimator._engine)
