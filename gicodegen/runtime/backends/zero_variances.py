"""The gradient by a variance of zero, where the moments come from a square root of the covariance.

Points or eigenvectors that have collapsed hide the curvature through which that variance would act. So the
gradient is taken at three small variances, at which they are still apart, and extrapolated to zero.
"""

from collections.abc import Callable

import numpy as np

from gicodegen.runtime.backends.faults import FAULT
from gicodegen.runtime.backends.jobs import GradientJob
from gicodegen.runtime.backends.probe import Probe
from gicodegen.runtime.method.plan import Plan

SMALL_CHANGE = 1e-5
"""Of the log-likelihood. It says what a small variance is, in any unit."""
MOST_TRIALS = 12

Run = Callable[[GradientJob], None]


def takes_roots(plan: Plan) -> bool:
    return bool(plan.f.rule or plan.h.rule or plan.u or plan.manifest.bounds) or plan.manifest.form == "eigen"


def mend_at_zero_variances(job: GradientJob, probe: Probe, run: Run) -> None:
    """Correct the gradient of a job that has been run."""
    for column, index in enumerate(job.free[0].astype(int)):
        value = np.abs(job.given.values.params[:, index])
        # Rounding collapses the points well before the variance is zero.
        collapsed = (value < 1e-16) & (value * np.abs(job.gradient[:, column]) < 1e-10) | (value == 0)
        collapsed &= job.faults[:, FAULT] == 0
        if not (collapsed.any() and probe.variance_params[index]):
            continue
        step = _small_step(job, index, collapsed, run)
        if step.any():
            near, middle, far = (_moved(job, index, k * step, run)[1] for k in (1, 2, 3))
            job.gradient[:, column] = np.where(step > 0, 3 * (near - middle) + far, job.gradient[:, column])


def _small_step(job: GradientJob, index: int, wanted: np.ndarray, run: Run) -> np.ndarray:
    """For each series wanted, a step that changes the log-likelihood a little, or zero if there is none."""
    target = np.fmax(SMALL_CHANGE, 1e-10 * np.abs(job.log_likelihood))
    step, searching = 1e-6 * wanted, wanted.copy()
    for _ in range(MOST_TRIALS):
        share = np.abs(_moved(job, index, step, run)[0] - job.log_likelihood) / target
        searching &= ~((share > 0.1) & (share < 10))
        if not searching.any():
            break
        # This power converges whether the change goes with the step or with its square.
        step[searching] *= np.clip(np.nan_to_num(share[searching], nan=np.inf), 1e-8, 1e8) ** -0.7
    return np.where(searching, 0, step)


def _moved(job: GradientJob, index: int, step: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and its slope, with one param moved. NaN where a series fails."""
    params = job.given.values.params
    given = job.given.with_params(params + step[:, None] * (np.arange(params.shape[1]) == index))
    run(moved := GradientJob.of(given, [index]))
    sound = moved.faults[:, FAULT] == 0
    return np.where(sound, moved.log_likelihood, np.nan), np.where(sound, moved.gradient[:, 0], np.nan)
