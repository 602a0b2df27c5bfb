"""The gradient by a param that is exactly zero.

Such a param may make a covariance singular, and there its factors have no derivative though the likelihood
has one. The square-root form takes the gradient a little way off, far closer than rounding could show.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gicodegen.runtime.backends.jobs import Job

OFFSET = 1e-60


def has_free_zero(job: Job) -> bool:
    assert job.free is not None and job.params is not None
    return not job.params[:, job.free[0].astype(int)].all()


def differentiate_beside_zero(job: Job, run: Callable[[Job], None]) -> None:
    """The log-likelihood and the faults are still those of the job's own params."""
    assert job.free is not None and job.params is not None
    assert job.faults is not None and job.gradient is not None
    is_free = np.isin(np.arange(job.params.shape[1]), job.free)
    faults = np.zeros_like(job.faults)
    run(replace(job, params=np.where(is_free & (job.params == 0), OFFSET, job.params), faults=faults))
    job.gradient[faults[:, 0] != 0] = np.nan
    run(replace(job, free=None, gradient=None))
