"""The moments of f or h under one Gaussian, for their own sake."""

from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.errors import DataError, ModelError
from gicodegen.runtime.backends.faults import FAULT, Fault, no_faults
from gicodegen.runtime.backends.jobs import Given, MomentsJob, Values
from gicodegen.runtime.backends.vectorised.context import Context, rows_of
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Inputs, Params
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import diagonal, mirror
from gicodegen.runtime.results.domain import Scene, explained
from gicodegen.runtime.results.failures import describe


class Moments(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    cross: np.ndarray
    """Cov(x, g(x))"""


class Row(TypedDict, total=False):
    """What f or h may depend on besides the state."""

    params: Params | None
    inputs: Inputs | None
    step: int
    time: float | None
    dt: float | None


def evaluate(
    engine: Engine,
    of_h: bool,
    mean: ArrayLike,
    S: ArrayLike,
    eigenvalues: ArrayLike,
    *,
    params: Params | None = None,
    inputs: Inputs | None = None,
    step: int = 0,
    time: float | None = None,
    dt: float | None = None,
) -> Moments:
    manifest, n = engine.manifest, len(engine.manifest.states)
    if manifest.has_rotation:
        raise ModelError(
            "f_moments and h_moments cannot take a model with a rotation, which is not a vector."
        )
    if manifest.modes:
        raise ModelError("f_moments and h_moments cannot take a model with modes. Make the mode an input.")
    k = len(manifest.measurements) if of_h else n
    for reading in manifest.readings if of_h else ():
        if not reading.has_mean_in_h:
            name = manifest.measurements[reading.sensor]
            raise DataError(
                f"h has no formula for the mean of {name!r}, which is censored or a LogDensity. Use a "
                "result's predicted_measurements.",
                name=name,
            )
    S, eigenvalues = checks.numbers(S, "S"), checks.mean_values(eigenvalues, "eigenvalues", n, None)
    if S.shape != (n, n) and not S.size == n == 1:
        raise DataError(
            f"S has shape {S.shape}, but it must be {(n, n)}, with an eigenvector in each column."
        )
    if not np.isfinite(S).all() or eigenvalues.min() < -1e-12 * eigenvalues.max():
        raise DataError("S must be finite, and no eigenvalue of a covariance is negative.")
    P = np.ascontiguousarray(mirror((S * np.maximum(eigenvalues, 0)) @ S.reshape(n, n).T)[None])

    m0 = checks.mean_values(mean, "mean", n, None)
    # What was left out is NaN, which shows in the result if it was needed.
    clock = {"time": time, "dt": dt}
    times, gaps = (
        np.full((1, 1), np.nan) if x is None else checks.mean_values(x, what, 1, None)
        for what, x in clock.items()
    )
    given = Given(
        series=1,
        rows=1,
        first_step=checks.count(step, "step", least=-1),
        predict_first=True,
        gate=0.0,
        y=np.empty((1, 1, 0)),
        inputs=checks.row_inputs(manifest, inputs)[None, None],
        times=times,
        gaps=gaps,
        values=Values(checks.param_values(manifest, params, None), m0, P),
    )
    job = MomentsJob(given, no_faults(1), of_h, np.empty((1, k)), np.empty((1, k, n)), np.empty((1, k, k)))
    engine.backend.run(job, 1)

    with np.errstate(all="ignore"):
        cross = P[0] @ job.A[0].T
        moments = Moments(job.value[0], mirror(job.A[0] @ cross + job.Omega[0]), cross)
        bad = ~(np.isfinite(moments.mean) & np.isfinite(diagonal(moments.covariance)))
    if not (bad.any() or job.faults[0, FAULT]):
        return moments
    if manifest.uses_time and (absent := [f"{what}=" for what, x in clock.items() if x is None]):
        raise DataError(
            f"the moments are not finite, and the model depends on time: pass {' and '.join(absent)}."
        )
    fault = job.faults[0, FAULT] or (Fault.H_NOT_FINITE if of_h else Fault.F_NOT_FINITE)
    failure = describe(engine.plan, np.array([fault, 0, bad.argmax()]))
    if not job.faults[0, FAULT]:
        with np.errstate(all="ignore"):
            model = Context.of(engine.package.numpy_module, engine.plan, given)
            part = model.h if of_h else model.f
            scene = Scene(part.terms(rows_of(given, 0, False)), part.noise_variances, m0, P)
        failure = explained(engine, failure, scene, of_h, int(bad.argmax()))
    raise failure.as_error()
