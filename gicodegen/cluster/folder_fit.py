"""The likelihood of the series in a folder, which the workers read once and keep."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from gicodegen.cluster.folder import Share, Source, share_out
from gicodegen.cluster.objective import Kept, RemoteObjective
from gicodegen.cluster.shares import ShareReader, refuse_if_all_failed
from gicodegen.cluster.tasks import Runner
from gicodegen.fitting.objective import Objective
from gicodegen.fitting.unknowns import Unknowns
from gicodegen.runtime.alarms.report import label_of
from gicodegen.runtime.algorithms.likelihood import likelihood
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.failures import Failure


def folder_objective(
    runner: Runner, source: Source, unknowns: Unknowns, threads: int | None
) -> tuple[RemoteObjective, dict[str, str]]:
    """Series with bad data, or that fail at the starting values, are left out. Also returns why, by key."""
    shares = share_out(runner, source)
    handles = [runner.keep_result(partial(_load, source, share, unknowns, threads)) for share in shares]
    series, readings, reasons = zip(*runner.run_on(_count, handles), strict=True)
    left_out = {key: reason for of_share in reasons for key, reason in of_share.items()}
    refuse_if_all_failed(left_out, sum(series) + len(left_out))
    handles = [handle for handle, count in zip(handles, series, strict=True) if count]
    return RemoteObjective(runner, handles, unknowns.indices, threads, sum(series), sum(readings)), left_out


def _load(source: Source, share: Share, unknowns: Unknowns, threads: int | None, engine: Engine) -> Kept:
    reader = ShareReader(source, share, engine)
    dataset, bad = reader.sound_series()
    failed: dict[Hashable, Failure] = {}
    for problem in dataset.problems if dataset else ():
        params = problem.params.copy()
        params[:, unknowns.indices] = unknowns.start
        found = likelihood(engine, replace(problem, params=params), unknowns.indices, threads=threads)
        failed |= {label_of(problem.labels, series): failure for series, failure in found.failures.items()}
    if failed:
        bad |= reader.describe(failed)
        dataset = reader.without(bad)
    return Kept(dataset.problems if dataset else [], bad)


def _count(engine: Engine, kept: Kept) -> tuple[int, int, dict[str, str]]:
    objective = Objective(engine, kept.problems, ())
    return objective.series, objective.readings, kept.left_out
