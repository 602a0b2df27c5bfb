"""Compile a sympy state-space model into a Kalman filter and smoother with exact Gaussian moments."""

from gicodegen.errors import (
    BuildError,
    DataError,
    GicodegenError,
    GicodegenWarning,
    ModelError,
    NumericalError,
)

__all__ = ["BuildError", "DataError", "GicodegenError", "GicodegenWarning", "ModelError", "NumericalError"]
