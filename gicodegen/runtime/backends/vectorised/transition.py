"""The step into a row, as next = value + A (x − mean) + noise of covariance Ω, for x near N(mean, P)."""

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.drift import cross_gap
from gicodegen.runtime.backends.vectorised.moments import Linear


def find_transition(model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray) -> Linear:
    if model.plan.manifest.continuous:
        return cross_gap(model, row, mean, P)[0]
    f = model.f
    terms = f.terms(row)
    step, indefinite = f.function.linearise(terms, f.noise_variances, mean, P, f.function.outputs)
    model.status.fail_where(indefinite, Fault.LOST_POSITIVITY)
    return step._replace(Omega=step.Omega + f.covariance)
