"""Which method does a model need? A Monte Carlo study of filters and smoothers on simulated data."""

from gicodegen.comparison.scores import Comparison, Score
from gicodegen.comparison.study import compare

__all__ = ["Comparison", "Score", "compare"]
