"""The model that users hold: a checked definition that can also show its moments."""

import math

from gicodegen.compiler.display import Moments, symbolic_moments
from gicodegen.language.definition import Definition


class Model(Definition):
    __doc__ = Definition.__doc__

    def moments(self, function: str = "f") -> Moments:
        """The exact Gaussian moments of "f" or "h" as sympy matrices: `mean`, `A` and `Omega`."""
        return symbolic_moments(self, function)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        # What a pickle of release 0.1 lacks.
        for name, value in {
            "periods": dict.fromkeys(self.angles, math.tau),
            "modes": {},
            "bounds": {},
            "distributions": {},
            "sensors": {},
            "rotations": (),
            "rotation_readings": (),
            "constraints": (),
        }.items():
            vars(self).setdefault(name, value)
