"""The iterated posterior-linearisation smoother (García-Fernández, Svensson and Särkkä, 2017).

Each pass starts from the prior and counts each reading once, but takes the moments of f and h under the
previous pass's smoothed distribution, which is closer to the truth than the filter's running estimate.
Readings with a distribution are matched anew as well: see `distributions/propagation.py`.
"""

from collections.abc import Callable

import numpy as np

from gicodegen.errors import ModelError
from gicodegen.runtime.algorithms.distributions.propagation import Propagation
from gicodegen.runtime.backends.faults import FAULT
from gicodegen.runtime.backends.jobs import Anchors, SmootherJob, Track, arrays_in
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import Gaussian, difference, moved
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics import buffers
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, diagonal
from gicodegen.runtime.results.posterior import Convergence

TOLERANCE = 1e-4
SMALLEST_STEP = 1 / 16


def iterate(
    engine: Engine, new_job: Callable[[], SmootherJob], iterations: int, damping: float, threads: int | None
) -> tuple[SmootherJob, Convergence]:
    """Each series has its own damping and stops by itself, so a batch gives what its series give alone."""
    if engine.manifest.rotations and engine.manifest.readings:
        raise ModelError(
            "the smoother cannot iterate over both a rotation and a reading with a distribution. "
            "Leave iterations out."
        )
    n, form = len(engine.manifest.states), form_for(engine.plan.settings.square_root)

    def smooth(job: SmootherJob, about: Anchors | None) -> tuple[SmootherJob, Anchors, np.ndarray]:
        """Also the smoothed distribution of every state, the prior's first, and which series succeeded."""
        shape, beginning = (job.given.series, job.given.rows, n), np.zeros_like(job.totals.end)
        means, covariances = buffers.empty(*shape), buffers.empty(*shape, n)
        job = job._replace(track=Track(means, covariances), beginning=beginning)
        engine.backend.run(job._replace(about=about), threads)
        first = Gaussian.unpack(beginning[:, None], n)
        found = Anchors(
            np.hstack([first.mean, means]), np.hstack([form.covariance_of(first.spread), covariances])
        )
        return job, found, job.faults[:, FAULT] == 0

    with np.errstate(all="ignore"):
        best, about, active = smooth(new_job(), None)
        propagation = Propagation(engine, best, about, active) if engine.manifest.readings else None
        series, target = best.given.series, about
        passes, change = np.ones(series, dtype=int), np.full(series, np.inf)
        step = np.full(series, most := float(damping))
        last_moves = _moves(engine, about, target)
        for _ in range(iterations - 1):
            if not active.any():
                break
            trial = _towards(engine, about, target, step)
            job = propagation.with_sites(new_job(), step) if propagation else new_job()
            job, found, succeeded = smooth(job, trial)
            if propagation:
                succeeded = propagation.review(job, found, active & succeeded)
            moves, accepted = _moves(engine, trial, found), active & succeeded
            # A pass that fails, or that mostly undoes the last one's move, has overshot.
            overshot = ~succeeded | (_inner(moves, last_moves) < -0.5 * _inner(last_moves, last_moves))
            gave_up = ~succeeded & ((step <= SMALLEST_STEP) | (passes == 1))
            adjusted = np.clip(step * np.where(overshot, 0.5, 1.25), min(SMALLEST_STEP, most), most)
            step[active], last_moves[accepted] = adjusted[active], moves[accepted]

            for kept, new in zip(arrays_in(best[1:]), arrays_in(job._replace(sites=None)[1:]), strict=True):
                kept[accepted] = new[accepted]
            about, target = _where(accepted, trial, about), _where(accepted, found, target)
            passes[accepted] += 1
            change[accepted] = np.abs(moves[accepted]).max(axis=1)
            active &= ~gave_up & (change > TOLERANCE)
    return best, Convergence(change <= TOLERANCE, passes, change, step)


def _towards(engine: Engine, start: Anchors, end: Anchors, step: np.ndarray) -> Anchors:
    means = moved(
        engine.plan, start.means, step[:, None, None] * difference(engine.plan, end.means, start.means)
    )
    return Anchors(
        means, start.covariances + step[:, None, None, None] * (end.covariances - start.covariances)
    )


def _where(chosen: np.ndarray, new: Anchors, old: Anchors) -> Anchors:
    means = np.where(chosen[:, None, None], new.means, old.means)
    return Anchors(means, np.where(chosen[:, None, None, None], new.covariances, old.covariances))


def _moves(engine: Engine, start: Anchors, end: Anchors) -> np.ndarray:
    """For each series, the changes of all means and deviations, in standard deviations."""
    before, after = np.sqrt(diagonal(start.covariances)), np.sqrt(diagonal(end.covariances))
    moves = np.stack([difference(engine.plan, end.means, start.means), after - before], axis=1)
    # A state with no variance is measured against the rounding error of its own size.
    scale = np.maximum(before, after) + NEGLIGIBLE / TOLERANCE * np.abs(end.means).max(axis=1, keepdims=True)
    return np.where(moves == 0, 0, moves / scale[:, None]).reshape(len(moves), -1)


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
