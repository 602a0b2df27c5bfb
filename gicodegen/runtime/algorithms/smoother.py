"""Filter or smooth one problem. A series that fails is recorded in the result, not raised."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.algorithms import trajectories
from gicodegen.runtime.algorithms.iterated import iterate
from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.tally import FIELDS, WORST_STEP
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics import buffers
from gicodegen.runtime.results.domain import failures_of
from gicodegen.runtime.results.posterior import Posterior, Run


@dataclass(frozen=True)
class Request:
    """What is wanted of a run: the options of `Estimator.smooth`."""

    smooth: bool
    covariances: str = "full"
    innovations: bool | str = False
    gate: float | None = None
    at: Any = None
    threads: int | None = None
    iterations: int = 1
    damping: float = 1.0
    lag_one: bool = False
    draws: int = 0
    seed: Any = None
    first_series: int = 0
    """How many series of the run come before the problem's, which picks their random streams."""

    def __post_init__(self) -> None:
        if self.covariances not in ("full", "diagonal", "none"):
            raise DataError(f"covariances must be 'full', 'diagonal' or 'none', not {self.covariances!r}.")
        if self.innovations not in (False, True, "diagonal"):
            raise DataError(f"innovations must be True, False or 'diagonal', not {self.innovations!r}.")
        if not (isinstance(self.damping, Real) and 0 < self.damping <= 1):
            raise DataError(
                f"damping is the share of each step taken, above 0 and up to 1, not {self.damping!r}."
            )
        if self.lag_one and self.at is not None:
            raise DataError("lag_one is about neighbouring rows, so it cannot go with at=.")
        if self.threads is not None:
            checks.count(self.threads, "threads")
        checks.count(self.iterations, "iterations")
        checks.count(self.draws, "draws", least=0)
        gate_threshold(self.gate)


def gate_threshold(gate: float | None) -> float:
    """The chi-square quantile, of one degree of freedom, at the probability `gate`."""
    if gate is None:
        return 0.0
    if not (isinstance(gate, Real) and 1e-6 < gate < 1):
        raise DataError(f"gate is the probability of accepting a good reading, such as 0.999, not {gate!r}.")
    return NormalDist().inv_cdf((1 - gate) / 2) ** 2


def estimate_all(engine: Engine, problems: list[Problem], request: Request) -> list[Posterior]:
    firsts = accumulate((problem.series for problem in problems), initial=request.first_series)
    return [
        estimate(engine, problem, replace(request, first_series=first))
        for problem, first in zip(problems, firsts, strict=False)
    ]


def estimate(engine: Engine, problem: Problem, request: Request) -> Posterior:
    """The result has an axis of series, whether or not the user gave one."""
    engine.require_inputs(problem)
    chosen_rows, added_rows = None, np.empty(0)
    if request.at is not None:
        problem, chosen_rows, added_rows = problem.with_rows_at(request.at)
    convergence = None
    if request.iterations > 1:
        job, convergence = iterate(engine, lambda: _job(problem, request), request)
    else:
        job = _job(problem, request)
        engine.backend.run(job, request.threads)
    assert job.faults is not None and job.means is not None and job.end is not None
    failures = failures_of(engine, job)
    # Messages speak of the user's own rows.
    for series, failure in failures.items():
        _blank(job, series)
        failures[series] = replace(failure, row=failure.row - int(np.searchsorted(added_rows, failure.row)))
    job.faults[:, 1::2] -= np.searchsorted(added_rows, job.faults[:, 1::2])
    if len(added_rows) and job.tallies is not None:
        steps = job.tallies[:, :, WORST_STEP]
        steps -= np.searchsorted(added_rows, steps - problem.first_step - 1)

    variances = job.variances
    if request.covariances == "diagonal" and job.covariances is not None:
        variances = job.covariances.diagonal(axis1=2, axis2=3).copy()
    draws = None
    if request.draws:
        draws = trajectories.draw(engine.plan, job, request.draws, request.seed, request.first_series)
    result = Posterior(
        states=engine.manifest.states,
        measurements=engine.manifest.measurements,
        times=problem.timeline and problem.timeline.stamps,
        means=job.means,
        covariances=job.covariances if request.covariances == "full" else None,
        log_likelihood=job.log_likelihood,
        failures=failures,
        rejected=None if job.rejected is None else job.rejected > 0,
        innovations=job.innovations,
        innovation_variances=job.innovation_variances,
        innovation_covariances=job.innovation_covariances,
        nis=job.nis,
        lag_one_covariances=trajectories.lag_one(job) if request.lag_one else None,
        draws=draws,
        convergence=convergence,
        _variances=variances,
        _run=Run(
            engine, problem, request.smooth, job.end, job.faults[:, 3], tallies=job.tallies, gate=request.gate
        ),
    )
    return result if chosen_rows is None else result._at_rows(chosen_rows)


def _job(problem: Problem, request: Request) -> Job:
    """A job with room for what was asked for."""
    n, m = len(problem.manifest.states), len(problem.manifest.measurements)
    job = problem.job(smooth=request.smooth, gate=gate_threshold(request.gate))
    shape = (problem.series, problem.rows)
    job.means, job.end = buffers.empty(*shape, n), np.empty((problem.series, n + n * n))
    job.tallies = np.zeros((problem.series, m, FIELDS))
    if request.covariances == "full" or request.iterations > 1 or request.lag_one:
        job.covariances = buffers.empty(*shape, n, n)
    elif request.covariances == "diagonal":
        job.variances = buffers.empty(*shape, n)
    if request.gate is not None:
        job.rejected = np.zeros((*shape, m))
    if request.innovations:
        job.innovations, job.innovation_variances = np.full((2, *shape, m), math.nan)
        job.nis = np.full(shape, math.nan)
        if request.innovations != "diagonal":
            job.innovation_covariances = np.full((*shape, m, m), math.nan)
    if request.lag_one or request.draws:
        job.backward_steps = np.zeros((*shape, 3 * n + 2 * n * n))
    return job


def _blank(job: Job, series: int) -> None:
    """What a filter found before the fault stands. Nothing that a smoother found does."""
    assert job.faults is not None
    row = int(job.faults[series, 1])
    for array in (job.means, job.covariances, job.variances, job.backward_steps):
        if array is not None:
            array[series, 0 if job.smooth else row :] = math.nan
    for array in (
        job.innovations,
        job.innovation_variances,
        job.innovation_covariances,
        job.nis,
        job.rejected,
    ):
        if array is not None:
            array[series, row:] = math.nan
    for array in (job.log_likelihood, job.end):
        if array is not None:
            array[series] = math.nan
