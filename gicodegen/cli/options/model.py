"""From MODEL and its options to an estimator."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from gicodegen import api
from gicodegen.cli.options.common import MODEL, Option
from gicodegen.errors import ModelError
from gicodegen.estimator import Estimator


@dataclass(frozen=True)
class MethodOptions:
    """An option that is left out keeps its default, or the value that a package was built with."""

    method: Annotated[str | None, Option(MODEL, "NAME", "gi (default), ekf, ukf, ckf or gauss-hermite.")] = (
        None
    )
    alpha: Annotated[float | None, Option(MODEL, "X", "For ukf: the spread of the points.")] = None
    beta: Annotated[
        float | None, Option(MODEL, "X", "For ukf: the centre's extra weight in covariances.")
    ] = None
    kappa: Annotated[float | None, Option(MODEL, "X", "For ukf: the centre's weight.")] = None
    square_root: Annotated[
        bool, Option(MODEL, None, "Work on Cholesky factors, for ill-conditioned problems.")
    ] = False
    form: Annotated[
        str | None,
        Option(MODEL, "NAME", "covariance (default), or eigen for the paper's sums. Model files only."),
    ] = None
    fallback: Annotated[
        str | None,
        Option(
            MODEL,
            "NAME",
            "For terms with no closed form: quadrature (default), taylor or error. Model files only.",
        ),
    ] = None
    order: Annotated[
        int | None,
        Option(MODEL, "N", "The Taylor series' degree, or a Gauss-Hermite rule's nodes a dimension."),
    ] = None


@dataclass(frozen=True)
class ModelOptions(MethodOptions):
    backend: Annotated[str | None, Option(MODEL, "NAME", "auto (default), cython or numpy.")] = None

    def open(
        self, model: Path, out: Path | None = None, report: Callable[[str], None] | None = None
    ) -> Estimator:
        """Load a package, or build a model file. `out` and `report` are those of `gicodegen.build`."""
        given = {name: x for name, x in asdict(self).items() if x is not None and x is not False}
        if not model.is_dir():
            # What a model file prints must not end up among the results.
            with redirect_stdout(sys.stderr):
                return api.build(model, out=out, report=report, **given)
        for name in ("form", "fallback"):
            if name in given:
                raise ModelError(
                    f"--{name} changes the generated code, and {model} is built already. "
                    f"Give the model file, or build it again with --{name}."
                )
        return api.load(model, **given)


def require_file(model: Path) -> None:
    if model.is_dir():
        raise ModelError(f"{model} is a folder. Give the Python file that defines the model.")
