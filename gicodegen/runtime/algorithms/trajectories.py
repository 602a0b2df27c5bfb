"""What the backward steps say about the joint distribution of all the rows."""

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian, difference, moved, wrap_states
from gicodegen.runtime.data.accepted import Floats, Seed
from gicodegen.runtime.method.plan import Plan


def generator(seed: Seed) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"seed must be a whole number from 0 or a NumPy generator, not {seed!r}.") from error


def settled_seed(seed: Seed) -> int:
    """A number that means the same in every process, as None or a generator does not."""
    return int.from_bytes(generator(seed).bytes(16))


def lag_one(backward_steps: Floats, covariances: Floats) -> Floats:
    """(series, rows − 1, n, n): Cov(x_r, x_(r+1)) = G P_(r+1)."""
    return BackwardStep.unpack(backward_steps[:, 1:], covariances.shape[-1]).gain.mT @ covariances[:, 1:]


def draw(plan: Plan, backward_steps: Floats, end: Floats, count: int, seed: int, first_series: int) -> Floats:
    """(series, count, rows, n): draw the last state, then each state given the next."""
    n, form = len(plan.manifest.states), form_for(plan.settings.square_root)
    steps, last = BackwardStep.unpack(backward_steps, n), Gaussian.unpack(end, n)
    series, rows, _ = backward_steps.shape
    spreads = np.concatenate([steps.spread[:, 1:], last.spread[:, None]], axis=1)
    with np.errstate(invalid="ignore"):  # of series that failed
        roots = form.root_of(spreads.reshape(-1, n, n)).reshape(spreads.shape)
        paths = _noise((series, rows, count, n), seed, first_series) @ roots.mT
        paths[:, -1] = moved(plan, last.mean[:, None], paths[:, -1])
        for r in range(rows - 1, 0, -1):
            surprise = difference(plan, paths[:, r], steps.predicted[:, r, None])
            paths[:, r - 1] = moved(
                plan, steps.mean[:, r, None], paths[:, r - 1] + surprise @ steps.gain[:, r]
            )
        return np.ascontiguousarray(wrap_states(plan, paths).swapaxes(1, 2))


def _noise(shape: tuple[int, ...], seed: int, first_series: int) -> np.ndarray:
    """Each series has a stream of its own, so its draws do not depend on which others are run with it."""
    noise = np.empty(shape)
    for series, of_series in enumerate(noise, first_series):
        generator(np.random.SeedSequence(seed, spawn_key=(series,))).standard_normal(out=of_series)
    return noise
