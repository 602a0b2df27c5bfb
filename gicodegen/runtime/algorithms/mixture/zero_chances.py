"""The gradient by a param that makes a chance zero. No such branch is followed, so it is taken beside."""

import numpy as np

from gicodegen.runtime.backends.faults import FAULT
from gicodegen.runtime.backends.jobs import GradientJob
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.engine import Engine

SMALL_CHANCE, _TINY_STEP = 1e-7, 1e-100


def mend_at_zero_chances(engine: Engine, job: GradientJob, threads: int | None) -> None:
    """Correct the gradient of a job that has been run."""
    params = job.given.values.params
    for column, index in enumerate(job.free[0].astype(int)):
        own = np.arange(params.shape[1]) == index
        with np.errstate(all="ignore"):
            chances = Context(
                engine.package.numpy_module, engine.plan, params + 1j * _TINY_STEP * own, None, None
            ).chances()
            rates = np.where(chances.real < SMALL_CHANCE / 2, chances.imag / _TINY_STEP, 0).reshape(
                len(params), -1
            )
            steepest = np.take_along_axis(rates, np.abs(rates).argmax(axis=1, keepdims=True), axis=1)
            # A chance that only fades, as a logistic one does, has no edge to step away from.
            is_edge = np.abs(steepest) > 1e3 * SMALL_CHANCE
            step = np.where(is_edge, SMALL_CHANCE / steepest, 0)
        if is_edge.any():
            beside = GradientJob.of(job.given.with_params(params + step * own), [index])
            engine.differentiating.run(beside, threads)
            found = is_edge[:, 0] & (beside.faults[:, FAULT] == 0)
            job.gradient[:, column] = np.where(found, beside.gradient[:, 0], job.gradient[:, column])
