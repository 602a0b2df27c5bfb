"""Filter or smooth one problem. A series that fails is recorded in the result, not raised."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from statistics import NormalDist
from typing import cast

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.algorithms import trajectories
from gicodegen.runtime.algorithms.constrained import held_trajectories
from gicodegen.runtime.algorithms.distributions.residuals import score_log_densities
from gicodegen.runtime.algorithms.iterated import iterate
from gicodegen.runtime.algorithms.mixture.draws import draw_from_mixture
from gicodegen.runtime.algorithms.mixture.job import given_for, hold_modes, mixture_job, only_for_one_gaussian
from gicodegen.runtime.backends.faults import IMPRECISE_ROW, ROW
from gicodegen.runtime.backends.jobs import Given, Innovations, MixtureJob, SmootherJob, Track, arrays_in
from gicodegen.runtime.backends.tally import WORST_STEP
from gicodegen.runtime.backends.vectorised.bounds.values import match_values
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import Stamps
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.data.rotations import outside
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics import buffers
from gicodegen.runtime.numerics.linalg import diagonal, root
from gicodegen.runtime.results.domain import failures_of, require_support
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.posterior import Convergence, Posterior, Run


@dataclass(frozen=True)
class Request:
    """What is wanted of a run: the options of `Estimator.smooth`."""

    smooth: bool
    covariances: str = "full"
    innovations: bool | str = False
    gate: float | None = None
    at: Stamps | None = None
    threads: int | None = None
    iterations: int = 1
    damping: float = 1.0
    lag_one: bool = False
    draws: int = 0
    seed: int = 0
    """From `trajectories.settled_seed`."""
    first_series: int = 0
    """How many series of the run come before the problem's, which picks their random streams."""
    recover: int | None = None

    def __post_init__(self) -> None:
        if self.covariances not in ("full", "diagonal", "none"):
            raise DataError(f"covariances must be 'full', 'diagonal' or 'none', not {self.covariances!r}.")
        if self.innovations not in (False, True, "diagonal"):
            raise DataError(f"innovations must be True, False or 'diagonal', not {self.innovations!r}.")
        if not (isinstance(self.damping, float | Real) and 0 < self.damping <= 1):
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


def gate_patience(manifest: Manifest, gate: float | None, recover: int | None) -> int:
    """The rejections in a row after which the gate opens, or zero."""
    if recover is None:
        return 0
    if gate is None:
        raise DataError(
            "recover (--recover) opens a gate that has rejected for long, so it needs gate (--gate)."
        )
    if manifest.readings:
        raise DataError("recover (--recover) cannot go with readings that have a distribution. Leave it out.")
    if isinstance(recover, bool):
        raise DataError(
            "recover is the number of rejections in a row after which the gate opens, such as 20."
        )
    return limits.count(recover, "recover")


def estimate_all(engine: Engine, problems: list[Problem], request: Request) -> list[Posterior]:
    found = []
    for problem in problems:
        found.append(estimate(engine, problem, request))
        if request.draws:
            request = replace(request, first_series=request.first_series + problem.series)
    return found


def estimate(engine: Engine, problem: Problem, request: Request) -> Posterior:
    """The result has an axis of series, whether or not the user gave one."""
    engine.require_inputs(problem)
    require_support(engine, problem)
    chosen_rows, added_rows = None, None
    if request.at is not None:
        problem, chosen_rows, added_rows = problem.with_rows_at(request.at)
    given = given_for(engine.plan, problem, gate_threshold(request.gate), request.recover or 0)
    new_job, convergence = partial(job_for, problem, request), None
    job: SmootherJob | MixtureJob
    if given.mixing:
        given = given if added_rows is None else hold_modes(given, added_rows)
        engine.backend.run(job := _mixture_job(engine, problem, given, request), request.threads)
    elif request.smooth and request.iterations > 1:
        job, convergence = iterate(engine, new_job, request.iterations, request.damping, request.threads)
    else:
        engine.backend.run(job := new_job(), request.threads)
    if isinstance(job, SmootherJob):
        score_log_densities(engine, job)
    failures = failures_of(engine, job.given, job.faults)
    for series in failures:
        _blank(job, series)
    if added_rows is not None:
        _renumber(job, failures, added_rows)
    result = posterior_of(engine, problem, request, job, failures, convergence)
    if (request.lag_one or request.draws) and (found := result._run.undetermined()):
        raise DataError(
            f"the readings do not determine {found[1][0]!r}, so draws= and lag_one= have no answer. "
            "Give P0 a finite variance.",
            series=None if problem.labels is None else problem.labels[found[0]],
            name=found[1][0],
        )
    return result if chosen_rows is None else result._at_rows(chosen_rows)


def finite_and_unknown(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Go over a run again, for the parts of each row's covariance P + κ B Bᵀ: P and B."""
    job = job_for(run.problem, Request(run.smoothed, gate=run.gate))
    covariances = cast(np.ndarray, cast(Track, job.track).covariances)
    run.engine.backend.run(job._replace(unknowns=(unknowns := np.zeros_like(covariances))), None)
    return covariances, unknowns


def job_for(problem: Problem, request: Request) -> SmootherJob:
    """A job with room for what was asked for."""
    n, m = len(problem.manifest.states), len(problem.manifest.measurements)
    given = Given.of(
        problem, gate_threshold(request.gate), gate_patience(problem.manifest, request.gate, request.recover)
    )
    _, faults, totals, *_ = SmootherJob.for_totals(given, n)
    shape, cuts_draws = (given.series, given.rows), bool(request.draws and problem.manifest.bounds)
    whole = request.covariances == "full" or request.lag_one or cuts_draws
    track = Track(
        buffers.empty(*shape, n),
        buffers.empty(*shape, n, n) if whole else None,
        buffers.empty(*shape, n) if request.covariances == "diagonal" and not whole else None,
    )
    innovations = None
    if request.innovations:
        matrices = None if request.innovations == "diagonal" else np.full((*shape, m, m), math.nan)
        values, variances = np.full((2, *shape, m), math.nan)
        innovations = Innovations(values, variances, np.full(shape, math.nan), matrices)
    rejected = None if request.gate is None else np.zeros((*shape, m))
    steps = np.zeros((*shape, 3 * n + 2 * n * n)) if request.lag_one or request.draws else None
    passes = 1 if request.smooth else request.iterations
    return SmootherJob(
        given, faults, totals, request.smooth, track, innovations, rejected, steps, passes=passes
    )


def _mixture_job(engine: Engine, problem: Problem, given: Given, request: Request) -> MixtureJob:
    for option, is_given in (
        ("iterations= (--iterations)", request.iterations > 1),
        ("lag_one=", request.lag_one),
    ):
        if is_given:
            raise only_for_one_gaussian(option)
    plain = job_for(problem, replace(request, draws=0))._replace(given=given)
    return mixture_job(engine.plan, plain, request.covariances == "full", request.draws > 0)


def _blank(job: SmootherJob | MixtureJob, series: int) -> None:
    """What a filter found before the fault stands. Nothing that a smoother found does."""
    row = int(job.faults[series, ROW])
    own = (job.backward_steps,) if isinstance(job, SmootherJob) else (job.mixtures, job.mode_probabilities)
    for array in arrays_in((job.track, *own)):
        array[series, 0 if job.smooth else row :] = math.nan
    for array in arrays_in((job.innovations, job.rejected)):
        array[series, row:] = math.nan
    job.totals.log_likelihood[series] = job.totals.end[series] = math.nan


def _renumber(job: SmootherJob | MixtureJob, failures: dict[int, Failure], added_rows: np.ndarray) -> None:
    """Messages speak of the user's own rows."""
    for series, failure in failures.items():
        failures[series] = replace(failure, row=failure.row - int(np.searchsorted(added_rows, failure.row)))
    job.faults[:, IMPRECISE_ROW] -= np.searchsorted(added_rows, job.faults[:, IMPRECISE_ROW])
    steps = job.totals.tallies[:, :, WORST_STEP]
    steps -= np.searchsorted(added_rows, steps - job.given.first_step - 1)


def posterior_of(
    engine: Engine,
    problem: Problem,
    request: Request,
    job: SmootherJob | MixtureJob,
    failures: dict[int, Failure],
    convergence: Convergence | None,
) -> Posterior:
    log_likelihood, end, tallies = job.totals
    steps = job.backward_steps if isinstance(job, SmootherJob) else None
    means, covariances, variances = cast(Track, job.track)
    innovations, innovation_variances, nis, innovation_covariances = job.innovations or (None,) * 4
    if request.covariances == "diagonal" and covariances is not None:
        variances = covariances.diagonal(axis1=2, axis2=3).copy()
    lag_one = draws = None
    if steps is not None and covariances is not None and request.lag_one:
        with np.errstate(invalid="ignore"):  # An infinite variance is refused later.
            lag_one = trajectories.lag_one(steps, covariances)
    if steps is not None and request.draws:
        draws = trajectories.draw(engine.plan, steps, end, request.draws, request.seed, request.first_series)
        if engine.manifest.constraints:
            draws = held_trajectories(engine, problem, draws)
        if covariances is not None and engine.manifest.bounds:
            draws = match_values(engine.manifest, draws, means[:, None], root(diagonal(covariances))[:, None])
    mixtures = mode_probabilities = None
    if isinstance(job, MixtureJob):
        mixtures, mode_probabilities = job.mixtures, job.mode_probabilities
        if request.draws:
            draws = draw_from_mixture(engine.plan, job, request.draws, request.seed, request.first_series)
    return Posterior(
        states=engine.manifest.shown_states,
        measurements=engine.manifest.measurements,
        times=problem.timeline and problem.timeline.stamps,
        means=outside(engine.manifest, means),
        covariances=covariances if request.covariances == "full" else None,
        log_likelihood=log_likelihood,
        failures=failures,
        rejected=None if job.rejected is None else job.rejected > 0,
        innovations=innovations,
        innovation_variances=innovation_variances,
        innovation_covariances=innovation_covariances,
        nis=nis,
        lag_one_covariances=lag_one,
        draws=None if draws is None else outside(engine.manifest, draws),
        convergence=convergence,
        mode_probabilities=mode_probabilities,
        _mixtures=mixtures,
        _variances=variances,
        _run=Run(
            engine,
            problem,
            request.smooth,
            end,
            job.faults[:, IMPRECISE_ROW],
            tallies,
            request.gate,
            iterated=request.iterations > 1,
            recover=request.recover,
        ),
    )
