"""What the backward steps say about the joint distribution of all the rows."""

from typing import Any

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian, wrap_states
from gicodegen.runtime.method.plan import Plan


def generator(seed: Any) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"seed must be a whole number from 0 or a NumPy generator, not {seed!r}.") from error


def settled_seed(seed: Any) -> int:
    """A number that means the same in every process, as None or a generator does not."""
    return int.from_bytes(generator(seed).bytes(16))


def lag_one(job: Job) -> np.ndarray:
    """(series, rows − 1, n, n): Cov(x_r, x_(r+1)) = G P_(r+1)."""
    assert job.backward_steps is not None and job.covariances is not None
    steps = BackwardStep.unpack(job.backward_steps[:, 1:], job.covariances.shape[-1])
    return steps.gain.mT @ job.covariances[:, 1:]


def draw(plan: Plan, job: Job, count: int, seed: int, first_series: int) -> np.ndarray:
    """(series, count, rows, n): draw the last state, then each state given the next."""
    assert job.backward_steps is not None and job.end is not None
    n, form = len(plan.manifest.states), form_for(plan.settings.square_root)
    steps, last = BackwardStep.unpack(job.backward_steps, n), Gaussian.unpack(job.end, n)
    spreads = np.concatenate([steps.spread[:, 1:], last.spread[:, None]], axis=1)
    with np.errstate(invalid="ignore"):  # of series that failed
        roots = form.root_of(spreads.reshape(-1, n, n)).reshape(spreads.shape)
        paths = _noise((job.series, job.rows, count, n), seed, first_series) @ roots.mT
        paths[:, -1] += last.mean[:, None]
        for r in range(job.rows - 1, 0, -1):
            surprise = wrap_states(plan, paths[:, r] - steps.predicted[:, r, None])
            paths[:, r - 1] += steps.mean[:, r, None] + surprise @ steps.gain[:, r]
        return np.ascontiguousarray(wrap_states(plan, paths).swapaxes(1, 2))


def _noise(shape: tuple[int, ...], seed: int, first_series: int) -> np.ndarray:
    """Each series has a stream of its own, so its draws do not depend on which others are run with it."""
    noise = np.empty(shape)
    for series, of_series in enumerate(noise, first_series):
        generator(np.random.SeedSequence(seed, spawn_key=(series,))).standard_normal(out=of_series)
    return noise
