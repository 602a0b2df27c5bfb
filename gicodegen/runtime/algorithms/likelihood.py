"""The log-likelihood by itself, with no estimates kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.report import report_failed_series, report_imprecision, warn
from gicodegen.runtime.algorithms.mixture.job import given_for
from gicodegen.runtime.algorithms.mixture.zero_chances import mend_at_zero_chances
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW
from gicodegen.runtime.backends.jobs import GradientJob, totals_job
from gicodegen.runtime.backends.zero_variances import mend_at_zero_variances, takes_roots
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.domain import failures_of, require_support
from gicodegen.runtime.results.failures import Failure


class Likelihood(NamedTuple):
    """By series. Where one failed, its numbers are NaN."""

    values: Floats
    gradient: Floats
    failures: dict[int, Failure]
    imprecise_rows: Floats
    tallies: Floats | None
    """None with a gradient."""


def likelihood(
    engine: Engine,
    problem: Problem,
    free: Sequence[int] = (),
    gate: float = 0.0,
    threads: int | None = None,
    most_explained: int = 100,
    recover: int = 0,
) -> Likelihood:
    """Filter for the log-likelihood, and for its gradient by the params at the indices `free`."""
    engine.require_inputs(problem)
    require_support(engine, problem)
    given = given_for(engine.plan, problem, gate, recover)
    if free:
        _, faults, _, values, gradient, _ = _differentiate(engine, GradientJob.of(given, list(free)), threads)
        tallies = None
    else:
        engine.backend.run(job := totals_job(given, len(engine.manifest.states)), threads)
        faults, gradient, (values, _, tallies) = job.faults, np.empty((problem.series, 0)), job.totals
    failed = faults[:, FAULT] != 0
    values[failed] = gradient[failed] = np.nan
    failures = failures_of(engine, given, faults, most_explained=most_explained)
    return Likelihood(values, gradient, failures, faults[:, IMPRECISE_ROW], tallies)


def _differentiate(engine: Engine, job: GradientJob, threads: int | None) -> GradientJob:
    engine.differentiating.run(job, threads)
    if engine.manifest.modes:
        mend_at_zero_chances(engine, job, threads)
    if takes_roots(engine.plan):
        mend_at_zero_variances(job, engine.probe, lambda nearby: engine.differentiating.run(nearby, threads))
    return job


def report_likelihoods(
    engine: Engine, problems: list[Problem], found: list[Likelihood], gate: float | None, is_trial: bool
) -> None:
    """The readings of a trial are not judged."""
    runs, audit = list(zip(problems, found, strict=True)), Audit.of(engine.plan, gate)
    report_failed_series([(p.labels, each.failures) for p, each in runs], sum(p.series for p in problems))
    report_imprecision([(p.labels, each.imprecise_rows) for p, each in runs])
    for problem, each in runs:
        audit.add_run(problem, None if is_trial else each.tallies, each.failures)
    for finding in audit.findings():
        warn(finding)
