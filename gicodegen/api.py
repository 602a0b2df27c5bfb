"""The public functions: build a model, load a package, and compare the methods on either."""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from gicodegen.errors import ModelError
from gicodegen.estimator import Estimator
from gicodegen.package.manifest import Settings
from gicodegen.package.sources import Package
from gicodegen.runtime.algorithms.smoother import Request
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import RowConditions
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.method.plan import (
    USUAL_METHODS,
    SettingChanges,
    choose_settings,
    methods_for,
    split_order,
)

if TYPE_CHECKING:
    from distributed import Client

    from gicodegen.comparison import Comparison
    from gicodegen.language.definition import Definition
    from gicodegen.model import Model


def build(
    model: "Model | str | os.PathLike[str]",
    *,
    out: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    form: str = "covariance",
    fallback: str = "quadrature",
    method: str = "gi",
    square_root: bool = False,
    order: int | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    kappa: float | None = None,
    report: Callable[[str], None] | None = None,
) -> Estimator:
    """Compile a model, or the model in a Python file, which is executed.

    - `out`: also write the package to `out/<name>/`
    - `backend`: "cython", "numpy", or "auto", which compiles once that pays, or at once with `out`
    - `form`: "covariance", or "eigen" for the paper's sums
    - `fallback`: for terms with no closed form, "quadrature", "taylor" or "error"
    - `method`: "gi", "ekf", "ukf" (with `alpha`, `beta`, `kappa`), "ckf" or "gauss-hermite"
    - `square_root`: work on Cholesky factors
    - `order`: of the Taylor series, or the nodes in each dimension of a Gauss-Hermite rule
    - `report`: is told about each stage, a line at a time
    """
    from gicodegen.compiler import compile_model, write_package

    degree, nodes = split_order(order, fallback, method)
    tuning = {"order": nodes, "alpha": alpha, "beta": beta, "kappa": kappa}
    settings = choose_settings(Settings(), method=method, square_root=square_root, **tuning)
    say = report or (lambda line: None)
    files = compile_model(
        as_model(model), form=form, fallback=fallback, order=degree, settings=settings, report=say
    )

    # Compiling comes first, so that a failure leaves an earlier package as it was.
    engine = Engine(Package.from_files(files), settings, backend)
    for name, part in (("f", engine.plan.f), ("h", engine.plan.h)):
        if part.rule:
            say(f"rule for {name}: {part.rule.name}, {len(part.rule.weights):,} points")
    # Asking for the back end also tries the compiler.
    if engine.backend.name == backend or out is not None or report:
        say(engine.backend.prepare())
    if out is not None:
        folder = Path(out) / engine.manifest.name
        write_package(files, folder)
        say(f"package: {folder}")
    return Estimator(engine)


def load(
    package: str | os.PathLike[str], *, backend: str = "auto", **settings: Unpack[SettingChanges]
) -> Estimator:
    """Open a generated package. It is compiled on first use, and the binary is cached.

    `method`, `square_root`, `alpha`, `beta`, `kappa` and `order` replace those that it was built with.
    """
    opened = Package.read(Path(package))
    return Estimator(Engine(opened, choose_settings(opened.manifest.settings, **settings), backend))


def compare(
    model: "Model | Estimator | str | os.PathLike[str]",
    *,
    steps: int = 100,
    runs: int = 1000,
    seed: int = 0,
    methods: str | Sequence[str] = USUAL_METHODS,
    start: ArrayLike | None = None,
    iterations: int = 1,
    damping: float = 1.0,
    alpha: float | None = None,
    beta: float | None = None,
    kappa: float | None = None,
    order: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    client: "Client | None" = None,
    **conditions: Unpack[RowConditions],
) -> "Comparison":
    """Simulate `runs` series of `steps` rows, and score each method's filter and smoother on the same data.

    - `model`: a Model, a model file, a package, or an estimator, whose back end and settings are kept
    - `methods`: by default "gi", "ekf", "ukf" and "ckf", or those of them that can take the model
    - `start`: the true state of the first row; by default it is drawn from the prior
    - `iterations`, `damping`: with more than one pass, the first method's iterated smoother takes part too
    - `components`: every method carries so many Gaussians, and the first also takes part with one
    - `alpha`, `beta`, `kappa`: for "ukf"; `order`: for "gauss-hermite", and for the quadrature of "gi"
    - `progress`: show a bar on standard error, if that is a terminal
    - `threads`, `client`: how many cores to use (by default all), or a Dask client to spread the runs over
    - `params`, `inputs`, `times`, `m0`, `P0`, `Q`, `R`: for the truth and the estimators alike
    """
    from gicodegen import comparison
    from gicodegen.cluster.waves import run_in_waves

    steps, runs = limits.count(steps, "steps"), limits.count(runs, "runs")
    limits.at_most(steps * runs, limits.MOST_ROWS_COMPARED, "steps times runs")
    seed = checks.count(seed, "seed", least=0)
    engine = _as_estimator(model)._engine
    if methods is USUAL_METHODS:
        methods = [method for method in methods if method in methods_for(engine.manifest)]
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    # Dask already gives each of a worker's cores a block.
    threads = 1 if client is not None and threads is None else threads
    iterated = Request(True, threads=threads, iterations=iterations, damping=damping)
    needs_mixture = bool(engine.manifest.modes) or conditions.get("prior") is not None
    splits = conditions.get("components") not in (None, 1) and not needs_mixture
    requests = comparison.requests_for(methods, iterated, with_one_gaussian=splits)
    tuning = {"alpha": alpha, "beta": beta, "kappa": kappa, "order": order}
    settings = comparison.settings_for(engine.plan.settings, methods, **tuning)
    # Processor time is deaf to other programs, but on a worker it would count the blocks running beside it.
    clock = time.process_time if client is None else time.perf_counter
    study = comparison.plan_study(engine.manifest, settings, requests, steps, start, conditions, clock)
    blocks = study.split(runs, seed)
    outcomes = (block(engine) for block in blocks) if client is None else run_in_waves(client, engine, blocks)
    total = comparison.add_up(blocks, outcomes, progress)
    return comparison.summarise(study.problem, total, list(requests), runs, seed)


def _as_estimator(model: "Model | Estimator | str | os.PathLike[str]") -> Estimator:
    if isinstance(model, Estimator):
        return model
    if isinstance(model, str | os.PathLike) and Path(model).is_dir():
        return load(model)
    # Building for NumPy skips the binary for single series, which a study has no use for.
    return build(model, backend="numpy").using(backend="auto")


def as_model(model: "Model | str | os.PathLike[str]") -> "Definition":
    from gicodegen.language.definition import Definition
    from gicodegen.language.file import read_model

    if isinstance(model, Definition):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"expected a Model or the path of a model file, not {type(model).__name__}.")
    return read_model(Path(model))
