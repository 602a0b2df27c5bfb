"""The function that a fit maximises."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from gicodegen.errors import GicodegenError, PrecisionWarning
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.report import imprecision_among, label_of, name_series
from gicodegen.runtime.algorithms.likelihood import likelihood
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine

MOST_ABREAST = 100_000
"""In readings."""


@dataclass(frozen=True)
class Evaluation:
    """Sums over some series. If any of them failed, the numbers are NaN and `failure` is about the first."""

    log_likelihood: float
    gradient: np.ndarray
    failure: GicodegenError | None = None
    imprecision: PrecisionWarning | None = None
    """A warning about the first series in which the plain form may have lost precision."""
    rough: bool = False
    """Whether the likelihood has small steps in it, as a mixture's has."""

    @classmethod
    def total(cls, parts: Iterable["Evaluation"]) -> "Evaluation":
        parts = list(parts)
        return cls(
            sum(part.log_likelihood for part in parts),
            np.sum([part.gradient for part in parts], axis=0),
            next((part.failure for part in parts if part.failure), None),
            next((part.imprecision for part in parts if part.imprecision), None),
            any(part.rough for part in parts),
        )


class Likelihood(Protocol):
    """What `maximise` needs of an objective, whether its data are here or on a cluster."""

    series: int
    readings: int

    def __call__(self, values: np.ndarray) -> Evaluation: ...


@runtime_checkable
class Auditable(Protocol):
    """A likelihood that comes from a filter."""

    def audit(self, values: np.ndarray) -> Audit:
        """How well the model suits the data, with these values."""


class Objective:
    """The log-likelihood of all the problems, as a function of the params at the indices `free`."""

    def __init__(
        self, engine: Engine, problems: Sequence[Problem], free: Sequence[int], threads: int | None = None
    ) -> None:
        self._engine, self._problems, self._free, self._threads = engine, problems, list(free), threads
        self.series = sum(problem.series for problem in problems)
        self.readings = sum(int(np.count_nonzero(~np.isnan(problem.y))) for problem in problems)

    def __call__(self, values: np.ndarray) -> Evaluation:
        return Evaluation.total(self._evaluate(problem, values) for problem in self._problems)

    def abreast(self, points: np.ndarray) -> list[Evaluation]:
        """Many points of one short series as one batch. Empty where that does not pay, or one has a fault."""
        problem = self._problems[0]
        if self.series > 1 or len(points) * problem.y.size > MOST_ABREAST:
            return []
        y, params = (array.repeat(len(points), axis=0) for array in (problem.y, problem.params))
        batch = self._with(replace(problem, y=y, params=params), points)
        found = likelihood(self._engine, batch, self._free, threads=self._threads, most_explained=0)
        if found.failures or found.imprecise_rows.max() >= 0:
            return []
        return list(map(Evaluation, found.values.tolist(), found.gradient))

    def audit(self, values: np.ndarray) -> Audit:
        audit = Audit.of(self._engine.plan)
        for problem in self._problems:
            found = likelihood(self._engine, self._with(problem, values), threads=self._threads)
            audit.add_run(problem, found.tallies, found.failures)
        return audit

    def _with(self, problem: Problem, values: np.ndarray) -> Problem:
        params = problem.params.copy()
        params[:, self._free] = values
        return replace(problem, params=params)

    def _evaluate(self, problem: Problem, values: np.ndarray) -> Evaluation:
        found = likelihood(
            self._engine, self._with(problem, values), self._free, threads=self._threads, most_explained=1
        )
        failure = None
        for series, described in list(found.failures.items())[:1]:
            failure = described.as_error(name_series(problem.labels, series))
            failure.series = label_of(problem.labels, series)
        imprecision = imprecision_among([(problem.labels, found.imprecise_rows)])
        return Evaluation(
            float(found.values.sum()),
            found.gradient.sum(axis=0),
            failure,
            imprecision,
            problem.components > 1,
        )
