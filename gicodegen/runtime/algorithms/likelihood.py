"""The log-likelihood by itself, with no estimates kept."""

from collections.abc import Sequence

import numpy as np

from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.report import report_failed_series, report_imprecision
from gicodegen.runtime.algorithms.smoother import gate_threshold
from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.tally import FIELDS
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.domain import failures_of


def audited_likelihood(
    engine: Engine, problem: Problem, audit: Audit, gate: float | None = None, threads: int | None = None
) -> Job:
    """As `Engine.likelihood` with no free params, and tell `audit` what the filter saw."""
    engine.require_inputs(problem)
    tallies = np.zeros((problem.series, problem.y.shape[2], FIELDS))
    job = problem.job(gate=gate_threshold(gate), tallies=tallies, gradient=np.empty((problem.series, 0)))
    engine.backend.run(job, threads)
    assert job.faults is not None and job.log_likelihood is not None
    failed = np.flatnonzero(job.faults[:, 0]).tolist()
    job.log_likelihood[failed] = np.nan
    audit.add_run(problem, tallies, failed)
    return job


def report_faults(engine: Engine, problems: Sequence[Problem], jobs: Sequence[Job]) -> None:
    runs = list(zip(problems, jobs, strict=True))
    failures = [(problem.labels, failures_of(engine, job)) for problem, job in runs]
    report_failed_series(failures, sum(problem.series for problem in problems))
    report_imprecision(
        [(problem.labels, job.faults[:, 3]) for problem, job in runs if job.faults is not None]
    )
