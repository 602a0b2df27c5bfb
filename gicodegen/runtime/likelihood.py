"""The log-likelihood by itself, with no estimates kept."""

from collections.abc import Sequence

import numpy as np

from gicodegen.runtime import faults
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.tally import FIELDS
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.estimate import gate_threshold
from gicodegen.runtime.job import Job
from gicodegen.runtime.problem import Problem
from gicodegen.runtime.report import report_failed_series, report_imprecision


def audited_likelihood(
    engine: Engine, problem: Problem, audit: Audit, gate: float | None = None, threads: int | None = None
) -> Job:
    """As `Engine.likelihood` with no free params, and tell `audit` what the filter saw."""
    tallies = np.zeros((problem.series, problem.y.shape[2], FIELDS))
    job = problem.job(gate=gate_threshold(gate), tallies=tallies, gradient=np.empty((problem.series, 0)))
    engine.backend.run(job, threads)
    assert job.faults is not None and job.log_likelihood is not None
    failed = np.flatnonzero(job.faults[:, 0]).tolist()
    job.log_likelihood[failed] = np.nan
    audit.add_run(problem, tallies, failed)
    return job


def report_faults(engine: Engine, problems: Sequence[Problem], records: Sequence[np.ndarray]) -> None:
    """`records` holds each problem's `Job.faults`."""
    runs = [(problem.labels, faulty) for problem, faulty in zip(problems, records, strict=True)]
    failures = [
        (labels, {i: faults.describe(engine.plan, faulty[i]) for i in np.flatnonzero(faulty[:, 0]).tolist()})
        for labels, faulty in runs
    ]
    report_failed_series(failures, sum(problem.series for problem in problems))
    report_imprecision([(labels, faulty[:, 3]) for labels, faulty in runs])
