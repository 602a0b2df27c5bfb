"""From MODEL and its options to an estimator."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from gicodegen import api
from gicodegen.cli.options.common import MODEL, option
from gicodegen.errors import ModelError
from gicodegen.estimator import Estimator

Form = Annotated[
    str | None,
    option(MODEL, "NAME", "covariance (default), or eigen for the paper's sums. Model files only."),
]
Fallback = Annotated[
    str | None,
    option(
        MODEL,
        "NAME",
        "For terms with no closed form: quadrature (default), taylor or error. Model files only.",
    ),
]
Order = Annotated[
    int | None, option(MODEL, "N", "The Taylor series' degree, or a Gauss-Hermite rule's nodes a dimension.")
]
Method = Annotated[str | None, option(MODEL, "NAME", "gi (default), ekf, ukf, ckf or gauss-hermite.")]
Alpha = Annotated[float | None, option(MODEL, "X", "For ukf: the spread of the points.")]
Beta = Annotated[float | None, option(MODEL, "X", "For ukf: the centre's extra weight in covariances.")]
Kappa = Annotated[float | None, option(MODEL, "X", "For ukf: the centre's weight.")]
SquareRoot = Annotated[
    bool, option(MODEL, None, "Work on Cholesky factors, for ill-conditioned problems.", "--square-root")
]
Backend = Annotated[str | None, option(MODEL, "NAME", "auto (default), cython or numpy.")]


@dataclass(frozen=True)
class ModelOptions:
    """An option that is left out keeps its default, or the value that a package was built with."""

    method: Method = None
    alpha: Alpha = None
    beta: Beta = None
    kappa: Kappa = None
    square_root: SquareRoot = False
    form: Form = None
    fallback: Fallback = None
    order: Order = None
    backend: Backend = None

    def given(self) -> dict[str, Any]:
        return {
            name: value for name, value in asdict(self).items() if value is not None and value is not False
        }

    def open(self, model: Path) -> Estimator:
        """Load a package, or build a model file."""
        if not model.is_dir():
            return self.build(model)
        for name in ("form", "fallback"):
            if name in self.given():
                raise ModelError(
                    f"--{name} changes the generated code, and {model} is built already. "
                    f"Give the model file, or build it again with --{name}."
                )
        return api.load(model, **self.given())

    def build(self, model: Path, **options: Any) -> Estimator:
        # What a model file prints must not end up among the results.
        with redirect_stdout(sys.stderr):
            return api.build(model, **self.given(), **options)
