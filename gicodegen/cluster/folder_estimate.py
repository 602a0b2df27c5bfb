"""Filter or smooth the series in a folder. Each task reads its share and writes a part of the results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from gicodegen.cluster.folder import Share, Source, share_out
from gicodegen.cluster.parts import NewParts, check_out_folder
from gicodegen.cluster.shares import ShareReader, refuse_if_all_failed
from gicodegen.cluster.tasks import Runner
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.estimate import Request
from gicodegen.runtime.faults import imprecision
from gicodegen.runtime.grouped import GroupedResult, grouped_columns
from gicodegen.runtime.report import lost_track, name_series, warn
from gicodegen.runtime.result import Result
from gicodegen.runtime.run import assemble, estimate_all
from gicodegen.tables import write_table

Tabulate = Callable[[GroupedResult], dict[str, np.ndarray]]


@dataclass
class Totals:
    """The counts and the log-likelihood are of the series that finished."""

    series: int = 0
    rows: int = 0
    missing: int = 0
    rejected: int = 0
    log_likelihood: float = 0.0
    failures: dict[str, str] = field(default_factory=dict)
    """By key, what went wrong with each of the others."""
    doubts: dict[str, str] = field(default_factory=dict)
    """The first warning of each kind."""
    parts: list[Path] = field(default_factory=list)

    def add(self, other: "Totals") -> None:
        for name in ("series", "rows", "missing", "rejected", "log_likelihood", "parts"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.failures |= other.failures
        self.doubts = other.doubts | self.doubts


def estimate_folder(
    runner: Runner, source: Source, request: Request, out: Path, tabulate: Tabulate = grouped_columns
) -> Totals:
    """A series with bad data has no rows in `out`. One that diverged has nulls where nothing is known."""
    check_out_folder(out, source.folder)
    shares, totals = share_out(runner, source), Totals()
    with NewParts(out) as parts:
        work = partial(_estimate_share, source, request, tabulate)
        for found in runner.run(partial(work, share, parts.path(i)) for i, share in enumerate(shares)):
            totals.add(found)
        refuse_if_all_failed(totals.failures, totals.series + len(totals.failures))
        parts.publish(totals.parts)
    for doubt in totals.doubts.values():
        warn(doubt)
    return totals


def _estimate_share(
    source: Source, request: Request, tabulate: Tabulate, share: Share, part: Path, engine: Engine
) -> Totals:
    reader = ShareReader(source, share, engine, one_by_one=request.at is not None)
    dataset, bad = reader.sound_series()
    totals = Totals(failures=bad)
    if dataset is None:
        return totals
    results = estimate_all(engine, dataset.problems, request)
    grouped = assemble(dataset, request, results)
    assert isinstance(grouped, GroupedResult)
    columns = tabulate(grouped)
    if source.time in columns and columns[source.time].dtype.kind == "i" and not share.whole_stamps:
        columns[source.time] = columns[source.time].astype(float)
    write_table(columns, part)
    totals.parts.append(part)

    totals.failures |= {key: reader.describe(key, failure) for key, failure in grouped.failures.items()}
    for problem, result in zip(dataset.problems, results, strict=True):
        totals.add(_totals_of(problem.y, result))
    return totals


def _totals_of(y: np.ndarray, result: Result) -> Totals:
    finished = np.delete(np.arange(len(y)), list(result.failures))
    doubts, imprecise_rows = {}, result._run.imprecise_rows
    for series in np.flatnonzero(imprecise_rows >= 0)[:1].tolist():
        where = name_series(result._run.problem.labels, series)
        doubts["imprecision"] = where + imprecision(int(imprecise_rows[series]))
    if message := lost_track(result):
        doubts["lost track"] = message
    return Totals(
        series=len(finished),
        rows=len(finished) * y.shape[1],
        missing=int(np.isnan(y[finished]).sum()),
        rejected=0 if result.rejected is None else int(result.rejected[finished].sum()),
        log_likelihood=float(result.log_likelihood[finished].sum()),
        doubts=doubts,
    )
