"""Check what the user asks for, set up the study and run it."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gicodegen import api
from gicodegen.comparison.blocks import BASELINE, Entrant, Outcome, Study, run_blocks, split
from gicodegen.comparison.scores import Comparison, summarise
from gicodegen.errors import ModelError
from gicodegen.estimator import Estimator
from gicodegen.package.manifest import Settings
from gicodegen.runtime.algorithms.smoother import Request
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import RowConditions
from gicodegen.runtime.data.problem import with_conditions
from gicodegen.runtime.method.plan import choose_settings

if TYPE_CHECKING:
    from gicodegen.model import Model

DEFAULT_METHODS = ("gi", "ekf", "ukf", "ckf")
_TUNED_BY = {"alpha": ("ukf",), "beta": ("ukf",), "kappa": ("ukf",), "order": ("gauss-hermite", "gi")}


def compare(
    model: "Model | Estimator | str | os.PathLike[str]",
    *,
    steps: int = 100,
    runs: int = 1000,
    seed: int = 0,
    methods: str | Sequence[str] = DEFAULT_METHODS,
    start: Any = None,
    iterations: int = 1,
    damping: float = 1.0,
    alpha: float | None = None,
    beta: float | None = None,
    kappa: float | None = None,
    order: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    client: Any = None,
    **conditions: Unpack[RowConditions],
) -> Comparison:
    """Simulate `runs` series of `steps` rows, and score each method's filter and smoother on the same data.

    - `model`: a Model, a model file, a package, or an estimator, whose back end and settings are kept
    - `start`: the true state of the first row; by default it is drawn from the prior
    - `iterations`, `damping`: with more than one pass, the first method's iterated smoother takes part too
    - `alpha`, `beta`, `kappa`: for "ukf"; `order`: for "gauss-hermite", and for the quadrature of "gi"
    - `progress`: show a bar on standard error, if that is a terminal
    - `threads`, `client`: how many cores to use (by default all), or a Dask client to spread the runs over
    - `params`, `inputs`, `times`, `m0`, `P0`, `Q`, `R`: for the truth and the estimators alike
    """
    steps, runs = limits.count(steps, "steps"), limits.count(runs, "runs")
    limits.at_most(steps * runs, limits.MOST_ROWS_COMPARED, "steps times runs")
    seed = checks.count(seed, "seed", least=0)
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    # Dask already gives each of a worker's cores a block.
    threads = 1 if client is not None and threads is None else threads
    requests = _requests(methods, Request(True, threads=threads, iterations=iterations, damping=damping))
    engine = _as_estimator(model)._engine
    tuning = {"alpha": alpha, "beta": beta, "kappa": kappa, "order": order}
    manifest, settings = engine.manifest, _settings(engine.plan.settings, methods, tuning)
    # A run holds its states, its readings, and an estimator's means and covariances.
    n = len(manifest.states)
    limits.check_room(steps, 2 * n + n * n + len(manifest.measurements), "a run's number of steps")
    y = np.zeros((1, steps, len(manifest.measurements)))
    problem = with_conditions(manifest, y, None, None, **conditions)
    if start is not None:
        start = checks.mean_values(start, "start", len(manifest.states), None)[0]
    # Times are relative to the EKF's, so it runs even if it is not shown.
    timed = requests | {BASELINE: Request(False, threads=threads)}
    # Processor time is deaf to other programs, but on a worker it would count the blocks running beside it.
    clock = time.process_time if client is None else time.perf_counter
    study, blocks = Study(settings, timed, problem, start, conditions, clock), split(problem, runs, seed)

    total = Outcome(0, None, {})
    with _progress_bar(runs, progress) as advance:
        for block, outcome in zip(blocks, run_blocks(engine, study, blocks, client), strict=True):
            total += outcome
            advance(block.runs)
    return summarise(problem, total, list(requests), runs, seed)


def _requests(methods: list[str], iterated: Request) -> dict[Entrant, Request]:
    if not methods:
        raise ModelError(f"there are no methods to compare. Name some, such as {', '.join(DEFAULT_METHODS)}.")
    requests = {
        Entrant(method, kind): replace(iterated, smooth=kind == "smoother", iterations=1)
        for kind in ("filter", "smoother")
        for method in methods
    }
    if iterated.iterations > 1:
        requests[Entrant(methods[0], "iterated smoother")] = iterated
    return requests


def _settings(current: Settings, methods: list[str], tuning: dict[str, Any]) -> list[Settings]:
    def tuned(method: str) -> Settings:
        own = {name: value for name, value in tuning.items() if method in _TUNED_BY[name]}
        return choose_settings(current, method=method, **own)

    settings = [tuned(method) for method in dict.fromkeys([*methods, BASELINE.method])]
    for name, owners in _TUNED_BY.items():
        if tuning[name] is not None and not set(owners) & set(methods):
            raise ModelError(f"{name} belongs to method {owners[0]!r}. Add that to the methods to compare.")
    return settings


def _as_estimator(model: Any) -> Estimator:
    if isinstance(model, Estimator):
        return model
    if isinstance(model, str | os.PathLike) and Path(model).is_dir():
        return api.load(model)
    # Building for NumPy skips the binary for single series, which a study has no use for.
    return api.build(model, backend="numpy").using(backend="auto")


@contextmanager
def _progress_bar(runs: int, wanted: bool) -> Iterator[Callable[[int], None]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("compiling", total=runs)
        yield lambda done: bar.update(task, advance=done, description="runs")
