"""The model that users hold: a checked definition that can also show its moments."""

from gicodegen.compiler.display import Moments, symbolic_moments
from gicodegen.language.definition import Definition


class Model(Definition):
    __doc__ = Definition.__doc__

    def moments(self, function: str = "f") -> Moments:
        """The exact Gaussian moments of "f" or "h" as sympy matrices: `mean`, `A` and `Omega`."""
        return symbolic_moments(self, function)
