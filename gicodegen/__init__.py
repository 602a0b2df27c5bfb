"""Compile a sympy state-space model into a Kalman filter and smoother with exact Gaussian moments.

The names in `__all__` are the public interface. The modules behind them are not.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from gicodegen.common.version import installed_version
from gicodegen.errors import (
    BuildError,
    ConvergenceWarning,
    DataError,
    FailedSeriesWarning,
    GicodegenError,
    GicodegenWarning,
    HeldReadingWarning,
    HoleWarning,
    InertReadingWarning,
    InnovationWarning,
    ModelError,
    NumericalError,
    PrecisionWarning,
    UnitWarning,
)
from gicodegen.old_paths import OldPaths

if TYPE_CHECKING:
    from gicodegen.api import build, compare, load
    from gicodegen.estimator import Estimator
    from gicodegen.fitting import Fit
    from gicodegen.language.interpolation import interpolate
    from gicodegen.model import Model
    from gicodegen.result import GroupedResult, Result

__all__ = [
    "BuildError",
    "ConvergenceWarning",
    "DataError",
    "Estimator",
    "FailedSeriesWarning",
    "Fit",
    "GicodegenError",
    "GicodegenWarning",
    "GroupedResult",
    "HeldReadingWarning",
    "HoleWarning",
    "InertReadingWarning",
    "InnovationWarning",
    "Model",
    "ModelError",
    "NumericalError",
    "PrecisionWarning",
    "Result",
    "UnitWarning",
    "build",
    "compare",
    "interpolate",
    "load",
]

__version__: str

# Imported on first use, so that running a generated package never pays for sympy or SciPy.
_HOMES = {
    "build": "api",
    "load": "api",
    "compare": "api",
    "Fit": "fitting",
    "interpolate": "language.interpolation",
    "Model": "model",
    "Estimator": "estimator",
    "GroupedResult": "result",
    "Result": "result",
}


def _on_first_use(name: str) -> object:
    if name == "__version__":
        return installed_version()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _on_first_use

sys.meta_path.append(OldPaths())
