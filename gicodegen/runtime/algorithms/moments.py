"""The moments of f or h under one Gaussian, for their own sake."""

from typing import Any, NamedTuple

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.vectorised.backend import NumpyBackend, rows_of
from gicodegen.runtime.data import checks
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import diagonal, mirror
from gicodegen.runtime.results.domain import Scene, explained
from gicodegen.runtime.results.failures import Fault, describe


class Moments(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    cross: np.ndarray
    """Cov(x, g(x))"""


def evaluate(
    engine: Engine,
    of_h: bool,
    mean: Any,
    S: Any,
    eigenvalues: Any,
    *,
    params: Any = None,
    inputs: Any = None,
    step: int = 0,
    time: float | None = None,
    dt: float | None = None,
) -> Moments:
    manifest, n = engine.manifest, len(engine.manifest.states)
    k = len(manifest.measurements) if of_h else n
    S, eigenvalues = checks.numbers(S, "S"), checks.mean_values(eigenvalues, "eigenvalues", n, None)
    if S.shape != (n, n) and not S.size == n == 1:
        raise DataError(
            f"S has shape {S.shape}, but it must be {(n, n)}, with an eigenvector in each column."
        )
    if not np.isfinite(S).all() or eigenvalues.min() < -1e-12 * eigenvalues.max():
        raise DataError("S must be finite, and no eigenvalue of a covariance is negative.")
    P = np.ascontiguousarray(mirror((S * np.maximum(eigenvalues, 0)) @ S.reshape(n, n).T)[None])

    job = Job(1, 1, checks.count(step, "step", least=-1), of_h=of_h, P0=P, faults=np.zeros((1, 4)))
    job.m0, job.params = (
        checks.mean_values(mean, "mean", n, None),
        checks.param_values(manifest, params, None),
    )
    job.inputs = checks.row_inputs(manifest, inputs)[None, None]
    # What was left out is NaN, which shows in the result if it was needed.
    clock = {"time": time, "dt": dt}
    job.times, job.gaps = (
        np.full((1, 1), np.nan) if x is None else checks.mean_values(x, what, 1, None)
        for what, x in clock.items()
    )
    job.values, job.A, job.Omega = np.empty((1, k)), np.empty((1, k, n)), np.empty((1, k, k))
    engine.backend.evaluate(job)

    with np.errstate(all="ignore"):
        cross = P[0] @ job.A[0].T
        moments = Moments(job.values[0], mirror(job.A[0] @ cross + job.Omega[0]), cross)
        bad = ~(np.isfinite(moments.mean) & np.isfinite(diagonal(moments.covariance)))
    assert job.faults is not None
    if not (bad.any() or job.faults[0, 0]):
        return moments
    if manifest.uses_time and (absent := [f"{what}=" for what, x in clock.items() if x is None]):
        raise DataError(
            f"the moments are not finite, and the model depends on time: pass {' and '.join(absent)}."
        )
    fault = job.faults[0, 0] or (Fault.H_NOT_FINITE if of_h else Fault.F_NOT_FINITE)
    failure = describe(engine.plan, np.array([fault, 0, bad.argmax()]))
    if not job.faults[0, 0]:
        with np.errstate(all="ignore"):
            model = NumpyBackend(engine.package, engine.plan).context(job)
            part = model.h if of_h else model.f
            scene = Scene(part.terms(rows_of(job, 0, False)), part.noise_variances, job.m0, P)
        failure = explained(engine, failure, scene, of_h, int(bad.argmax()))
    raise failure.as_error()
