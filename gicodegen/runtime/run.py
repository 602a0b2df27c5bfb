"""From the user's data to the user's result."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

from gicodegen.runtime.alarms.report import report_results
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.algorithms.trajectories import settled_seed
from gicodegen.runtime.data.dataset import Dataset, read_dataset
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.grouped import GroupedResult
from gicodegen.runtime.results.posterior import Result


def run_dataset(
    engine: Engine, y: Any, request: Request, client: Any, conditions: Mapping[str, Any]
) -> Result | GroupedResult:
    dataset = read_dataset(engine.manifest, y, one_by_one=request.at is not None, **conditions)
    if request.draws:
        request = replace(request, seed=settled_seed(request.seed))
    if client is None:
        results = estimate_all(engine, dataset.problems, request)
    else:
        from gicodegen.cluster import estimate_on

        results = estimate_on(client, engine, dataset.problems, request)
    report_results(results)
    return assemble(dataset, request, results)


def assemble(dataset: Dataset, request: Request, results: list[Result]) -> Result | GroupedResult:
    """The problems' results, in the shape in which the data came."""
    whole = dataset.origin if request.at is None else replace(dataset.origin, index=None)
    origin = whole if dataset.table_rows is None else replace(whole, index=None)
    results = [replace(result, _run=replace(result._run, origin=origin)) for result in results]
    if dataset.table_rows is not None:
        return GroupedResult(results, dataset.table_rows, whole)
    return results[0].series(0) if dataset.problems[0].labels is None else results[0]


def estimate_all(engine: Engine, problems: list[Problem], request: Request) -> list[Result]:
    firsts = accumulate((problem.series for problem in problems), initial=request.first_series)
    return [
        estimate(engine, problem, replace(request, first_series=first))
        for problem, first in zip(problems, firsts, strict=False)
    ]
