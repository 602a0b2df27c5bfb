"""Where a drift takes states that are known exactly, in NumPy or compiled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import FAULT, ROW, no_faults
from gicodegen.runtime.backends.jobs import CrossingJob, Given
from gicodegen.runtime.backends.native.backend import NativeBackend
from gicodegen.runtime.backends.vectorised.context import ROW_GAP, Context
from gicodegen.runtime.backends.vectorised.drift import cross_gap
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.method.integration import is_linear

LEAST_LINEAR_ROWS = 1000
"""That are worth compiling for. The cache has no say in it, so that a seed's draws stay the same."""


class Crossed(NamedTuple):
    """For each run: the Gaussian at the gap's end, and what it took to get there."""

    mean: np.ndarray
    covariance: np.ndarray
    steps: np.ndarray
    stiff: np.ndarray


Cross = Callable[[np.ndarray, np.ndarray], Crossed]
"""From each run's row and state. Faults go to the model's status."""


def crossing_for(engine: Engine, model: Context, given: Given) -> Cross:
    is_quick = is_linear(engine.manifest) and given.rows < LEAST_LINEAR_ROWS
    if engine.backend.name == "cython" and not is_quick:
        return _compiled(NativeBackend(engine.package, model.plan), model, given._replace(rows=1))

    def cross(row: np.ndarray, x: np.ndarray) -> Crossed:
        end, effort = cross_gap(model, row, x, np.zeros((*x.shape, x.shape[1])))
        return Crossed(end.value, end.Omega, effort.steps, effort.stiff)

    return cross


def _compiled(backend: NativeBackend, model: Context, given: Given) -> Cross:
    runs, n, status = given.series, len(model.plan.manifest.states), model.status

    def cross(row: np.ndarray, x: np.ndarray) -> Crossed:
        results = (np.empty((runs, *shape)) for shape in ((n,), (n, n), (), ()))
        job = CrossingJob(given, no_faults(runs), row.copy(), x.copy(), *results)
        job.row[status.failed, ROW_GAP] = 0
        backend.draw(job)
        if (newly := (job.faults[:, FAULT] != 0) & ~status.failed).any():
            status.records[newly], status.failed[newly] = job.faults[newly], True
            status.records[newly, ROW] = status.now
        return Crossed(job.value, job.Omega, job.steps, job.implicit_steps > 0)

    return cross
