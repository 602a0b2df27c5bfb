"""Maximum-likelihood estimates of a model's params."""

from gicodegen.fitting.maximise import maximise
from gicodegen.fitting.objective import Objective
from gicodegen.fitting.result import Fit
from gicodegen.fitting.unknowns import choose_unknowns

__all__ = ["Fit", "Objective", "choose_unknowns", "maximise"]
