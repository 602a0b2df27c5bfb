"""The two ways to an estimator: build a model, or load a package."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gicodegen.errors import ModelError
from gicodegen.estimator import Estimator
from gicodegen.package.manifest import Settings
from gicodegen.package.sources import Package
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.method.plan import choose_settings, split_order

if TYPE_CHECKING:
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
    - `backend`: "cython", "numpy", or "auto" for the first that works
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
        as_model(model), form=form, fallback=fallback, order=degree, settings=settings, report=report
    )

    # Compiling comes first, so that a failure leaves an earlier package as it was.
    engine = Engine(Package.from_files(files), settings, backend)
    for name, part in (("f", engine.plan.f), ("h", engine.plan.h)):
        if part.rule:
            say(f"rule for {name}: {part.rule.name}, {len(part.rule.weights):,} points")
    say(engine.backend.prepare())
    if out is not None:
        folder = Path(out) / engine.manifest.name
        write_package(files, folder)
        say(f"package: {folder}")
    return Estimator(engine)


def load(package: str | os.PathLike[str], *, backend: str = "auto", **settings: Any) -> Estimator:
    """Open a generated package. It is compiled on first use, and the binary is cached.

    `method`, `square_root`, `alpha`, `beta`, `kappa` and `order` replace those that it was built with.
    """
    opened = Package.read(Path(package))
    return Estimator(Engine(opened, choose_settings(opened.manifest.settings, **settings), backend))


def as_model(model: "Model | str | os.PathLike[str]") -> "Definition":
    from gicodegen.language.definition import Definition
    from gicodegen.language.file import read_model

    if isinstance(model, Definition):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"expected a Model or the path of a model file, not {type(model).__name__}.")
    return read_model(Path(model))
