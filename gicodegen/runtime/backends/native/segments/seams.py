"""How soon a filter forgets its start, and whether two estimates of one state have met."""

import math
from collections.abc import Callable

import numpy as np

from gicodegen.runtime.backends.faults import FAULT
from gicodegen.runtime.backends.jobs import SmootherJob, Track
from gicodegen.runtime.backends.native.segments.windows import Windows
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import Gaussian, difference
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal

MET = 2e-11
"""In standard deviations."""
TRIAL_SHARE, LONGEST_TRIAL = 1 / 200, 1000
MARGIN = 1.3

Run = Callable[[SmootherJob], None]


def distances(plan: Plan, first: Floats, second: Floats) -> Floats:
    """Between packed states, in standard deviations. That from a state with NaN in it is infinite."""
    x = Gaussian.unpack(np.concatenate([first, second]), len(plan.manifest.states))
    means, covariances = x.mean, form_for(plan.settings.square_root).covariance_of(x.spread)
    return _distances(plan, means.reshape(2, len(first), -1), covariances.reshape(2, -1, *x.spread.shape[1:]))


def _distances(plan: Plan, means: Floats, covariances: Floats) -> Floats:
    """Each is led by an axis of the two to compare."""
    scale = np.sqrt(diagonal(covariances[0])) + 1e-150
    shifts = np.abs(difference(plan, means[0], means[1])) / scale
    changes = np.abs(covariances[0] - covariances[1]) / (scale[:, None] * scale[:, :, None])
    return np.fmin(np.maximum(shifts.max(axis=1), changes.max(axis=(1, 2))), np.inf)


def rows_to_forget(plan: Plan, job: SmootherJob, run: Run) -> float:
    """A guess, from how fast a filter that starts late closes in on the true one. It may be infinite."""
    n, lag = len(plan.manifest.states), min(int(job.given.rows * TRIAL_SHARE), LONGEST_TRIAL)
    track = Track(np.empty((2, 3 * lag, n)), np.empty((2, 3 * lag, n, n)))
    run(trial := Windows(0, 3 * lag, 2, lag).bare_job(job, None)._replace(track=track))
    if trial.faults[:, FAULT].any():
        return math.inf
    ages = np.arange(1, 9) * lag // 4
    both = [[0], [1]], [ages - 1 + lag, ages - 1]
    apart = _distances(plan, track.means[both], track.covariances[both])  # type: ignore[index]
    if apart[-1] < MET / 100:
        return MARGIN * ages[(apart < MET / 100).argmax()]
    # Of each pair the farther, since means can cross by chance.
    sooner, later = apart[2:4].max(), apart[6:].max()
    if not later < sooner < math.inf:
        return math.inf
    return MARGIN * (ages[6] + lag * math.log(later / MET * 10) / math.log(sooner / later))
