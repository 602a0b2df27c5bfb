"""Which method does a model need? A Monte Carlo study of filters and smoothers on simulated data."""

from gicodegen.comparison.blocks import add_up
from gicodegen.comparison.scores import Comparison, summarise
from gicodegen.comparison.study import plan_study, requests_for, settings_for

__all__ = ["Comparison", "add_up", "plan_study", "requests_for", "settings_for", "summarise"]
