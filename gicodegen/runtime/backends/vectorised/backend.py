"""Do a job in NumPy, with all its series abreast."""

from collections.abc import Callable

import numpy as np

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.jobs import (
    Given,
    GradientJob,
    Job,
    MixtureJob,
    MomentsJob,
    SmootherJob,
    take_series,
    totals_job,
)
from gicodegen.runtime.backends.vectorised.context import Context, rows_of
from gicodegen.runtime.backends.vectorised.mixture.passes import run_mixture
from gicodegen.runtime.backends.vectorised.smoother import run_smoother
from gicodegen.runtime.method.plan import Plan

TINY_STEP = 1e-100


def with_nudges(job: GradientJob) -> Given:
    """Each series once for each free param, whose imaginary part carries the derivative."""
    series, free = job.given.series, job.free[0].astype(int)
    given = take_series(job.given, np.arange(series).repeat(len(free)))
    nudges = np.tile(np.eye(given.values.params.shape[1])[free], (series, 1))
    if (start := given.values.start) is not None and job.start_slopes is not None:
        start = start + 1j * TINY_STEP * job.start_slopes.reshape(given.series, -1)
        given = given._replace(values=given.values._replace(start=start))
    return given.with_params(given.values.params + 1j * TINY_STEP * nudges)


class NumpyBackend:
    name = "numpy"

    def __init__(self, package: Package, plan: Plan) -> None:
        self._module, self._plan = package.numpy_module, plan

    def prepare(self) -> str:
        return f"back end: NumPy, {self._module.__name__}"

    def run(self, job: Job, threads: int | None) -> None:
        # What is not finite is found and reported by series.
        with np.errstate(all="ignore"):
            match job:
                case SmootherJob() | MixtureJob():
                    self._estimate(job)
                case GradientJob():
                    self._differentiate(job)
                case MomentsJob():
                    self._evaluate(job)

    def bind(self, job: SmootherJob | MixtureJob) -> Callable[[int, bool], None]:
        def run_again(step: int, predict: bool) -> None:
            self.run(job._replace(given=job.given._replace(first_step=step, predict_first=predict)), 1)

        return run_again

    def _estimate(self, job: SmootherJob | MixtureJob) -> np.ndarray:
        if isinstance(job, MixtureJob):
            return run_mixture(job, self._module, self._plan)
        return run_smoother(job, Context.of(self._module, self._plan, job.given))

    def _evaluate(self, job: MomentsJob) -> None:
        model = Context.of(self._module, self._plan, job.given)
        part, at = model.h if job.of_h else model.f, model.prior(job.given.values.m0, job.given.values.P0)
        terms, rows = part.terms(rows_of(job.given, 0, False)), np.arange(part.function.size)
        job.value[:], job.A[:], job.Omega[:] = part.function.linearise(
            terms, part.noise_variances, *at, rows
        )[0]
        job.faults[:] = part.fault * part.has_bad_variance()[0], 0, 0, -1

    def _differentiate(self, job: GradientJob) -> None:
        series, free, given = job.given.series, job.free[0], with_nudges(job)
        nudged = totals_job(given, len(self._plan.manifest.states))
        found = self._estimate(nudged)
        job.log_likelihood[:], job.faults[:] = found[:: len(free)].real, nudged.faults[:: len(free)]
        job.gradient[:] = found.imag.reshape(series, -1) / TINY_STEP
