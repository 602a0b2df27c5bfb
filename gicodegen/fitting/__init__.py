"""Maximum-likelihood estimates of a model's params."""

from gicodegen.fitting.driver import fit
from gicodegen.fitting.result import Fit

__all__ = ["Fit", "fit"]
