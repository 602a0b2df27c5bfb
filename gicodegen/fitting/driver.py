"""From the user's data to a fit."""

from typing import Any, Unpack

from gicodegen.fitting.maximise import MAX_ITERATIONS, maximise
from gicodegen.fitting.objective import Likelihood, Objective
from gicodegen.fitting.result import Fit
from gicodegen.fitting.unknowns import choose_unknowns
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.dataset import Conditions, read_dataset
from gicodegen.runtime.engine import Engine


def fit(
    engine: Engine,
    y: Any,
    *,
    free: Any,
    bounds: Any = None,
    threads: int | None = None,
    max_iterations: int = MAX_ITERATIONS,
    progress: bool | None = None,
    client: Any = None,
    **conditions: Unpack[Conditions],
) -> Fit:
    threads = None if threads is None else checks.count(threads, "threads")
    problems = read_dataset(engine.manifest, y, **conditions).problems
    unknowns = choose_unknowns(engine.manifest, problems[0].params, free, bounds)
    objective: Likelihood
    if client is None:
        objective = Objective(engine, problems, unknowns.indices, threads)
    else:
        from gicodegen.cluster import remote_objective

        objective = remote_objective(client, engine, problems, unknowns.indices, threads)
    return maximise(objective, unknowns, max_iterations=max_iterations, progress=progress)
