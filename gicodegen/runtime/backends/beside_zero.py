"""The gradient by a param that is exactly zero.

Such a param may make a covariance singular, and there its factors have no derivative though the likelihood
has one. The square-root form takes the gradient a little way off, far closer than rounding could show.
"""

from collections.abc import Callable

import numpy as np

from gicodegen.runtime.backends.faults import FAULT, no_faults
from gicodegen.runtime.backends.jobs import GradientJob, Job, totals_job

OFFSET = 1e-60


def differentiate_beside_zero(job: GradientJob, states: int, run: Callable[[Job], None]) -> None:
    """The log-likelihood and the faults are still those of the job's own params."""
    params = job.given.values.params
    at_zero = np.isin(np.arange(params.shape[1]), job.free) & (params == 0)
    if not at_zero.any():
        return run(job)
    given = job.given.with_params(np.where(at_zero, OFFSET, params))
    run(beside := job._replace(given=given, faults=no_faults(given.series)))
    job.gradient[beside.faults[:, FAULT] != 0] = np.nan
    run(own := totals_job(job.given, states))
    job.log_likelihood[:], job.faults[:] = own.totals.log_likelihood, own.faults
