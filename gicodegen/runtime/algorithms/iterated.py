"""The iterated posterior-linearisation smoother (García-Fernández, Svensson and Särkkä, 2017).

Each pass starts from the prior and counts each reading once, but takes the moments of f and h under the
previous pass's smoothed distribution, which is closer to the truth than the filter's running estimate.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import Gaussian, wrap_states
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, diagonal
from gicodegen.runtime.results.posterior import Convergence

if TYPE_CHECKING:
    from gicodegen.runtime.algorithms.smoother import Request

TOLERANCE = 1e-4
SMALLEST_STEP = 1 / 16

_OUTPUTS = (
    *("means", "covariances", "beginning", "end", "log_likelihood", "faults", "backward_steps"),
    *("innovations", "innovation_variances", "innovation_covariances", "nis", "rejected", "tallies"),
)


def iterate(engine: Engine, new_job: Callable[[], Job], request: "Request") -> tuple[Job, Convergence]:
    """Each series has its own damping and stops by itself, so a batch gives what its series give alone."""

    def smooth(about: tuple[np.ndarray, np.ndarray] | None) -> tuple[Job, np.ndarray]:
        job = new_job()
        job.beginning = np.zeros_like(job.end)
        if about:
            job.about_means, job.about_covariances = about
        engine.backend.run(job, request.threads)
        assert job.faults is not None
        return job, job.faults[:, 0] == 0

    best, active = smooth(None)
    passes, change = np.ones(best.series, dtype=int), np.full(best.series, np.inf)
    step = np.full(best.series, most := float(request.damping))
    with np.errstate(all="ignore"):
        about = target = _posterior(engine, best)
        last_moves = _moves(engine, about, target)
        for _ in range(request.iterations - 1):
            if not active.any():
                break
            trial = _towards(engine, about, target, step)
            job, succeeded = smooth(trial)
            found = _posterior(engine, job)
            moves, accepted = _moves(engine, trial, found), active & succeeded
            # A pass that fails, or that mostly undoes the last one's move, has overshot.
            overshot = ~succeeded | (_inner(moves, last_moves) < -0.5 * _inner(last_moves, last_moves))
            gave_up = ~succeeded & ((step <= SMALLEST_STEP) | (passes == 1))
            adjusted = np.clip(step * np.where(overshot, 0.5, 1.25), min(SMALLEST_STEP, most), most)
            step[active], last_moves[accepted] = adjusted[active], moves[accepted]

            for name in _OUTPUTS:
                if (kept := getattr(best, name)) is not None:
                    kept[accepted] = getattr(job, name)[accepted]
            about, target = _where(accepted, trial, about), _where(accepted, found, target)
            passes[accepted] += 1
            change[accepted] = np.abs(moves[accepted]).max(axis=1)
            active &= ~gave_up & (change > TOLERANCE)
    return best, Convergence(change <= TOLERANCE, passes, change, step)


Distribution = tuple[np.ndarray, np.ndarray]


def _posterior(engine: Engine, job: Job) -> Distribution:
    """The smoothed means and covariances of every state, the prior's first."""
    assert job.beginning is not None and job.means is not None and job.covariances is not None
    first = Gaussian.unpack(job.beginning, job.means.shape[2])
    P = form_for(engine.plan.settings.square_root).covariance_of(first.spread)
    return np.hstack([first.mean[:, None], job.means]), np.hstack([P[:, None], job.covariances])


def _towards(engine: Engine, start: Distribution, end: Distribution, step: np.ndarray) -> Distribution:
    means = start[0] + step[:, None, None] * wrap_states(engine.plan, end[0] - start[0])
    return means, start[1] + step[:, None, None, None] * (end[1] - start[1])


def _where(chosen: np.ndarray, new: Distribution, old: Distribution) -> Distribution:
    return np.where(chosen[:, None, None], new[0], old[0]), np.where(
        chosen[:, None, None, None], new[1], old[1]
    )


def _moves(engine: Engine, start: Distribution, end: Distribution) -> np.ndarray:
    """For each series, the changes of all means and deviations, in standard deviations."""
    before, after = np.sqrt(diagonal(start[1])), np.sqrt(diagonal(end[1]))
    moved = np.stack([wrap_states(engine.plan, end[0] - start[0]), after - before], axis=1)
    # A state with no variance is measured against the rounding error of its own size.
    scale = np.maximum(before, after) + NEGLIGIBLE / TOLERANCE * np.abs(end[0]).max(axis=1, keepdims=True)
    return np.where(moved == 0, 0, moved / scale[:, None]).reshape(len(moved), -1)


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
