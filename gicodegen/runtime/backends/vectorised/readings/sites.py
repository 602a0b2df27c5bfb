"""Gaussian stand-ins for a row's readings with a distribution, from `algorithms/propagation.py`."""

import numpy as np

from gicodegen.runtime.backends.jobs import Sites
from gicodegen.runtime.backends.vectorised.bounds import Bounded
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.readings.sources import Sourced
from gicodegen.runtime.backends.vectorised.steps import Gaussian, wrap_states

MOST_TAKEN = 0.75
"""A negative precision may take no more than this share of the running estimate's own."""


def apply_sites(model: Context, sites: Sites, r: int, x: Gaussian) -> tuple[Gaussian, np.ndarray]:
    """Also returns the logarithm of their mean under x."""
    form, status = form_for(model.plan.settings.square_root), model.status
    joint, log_likelihood = Sourced.of(*x, form, status), np.zeros(len(x.mean))
    for k in np.flatnonzero(sites.factors[:, r, :, -2:].any(axis=(0, 2))):
        direction, (slope, precision) = sites.factors[:, r, k, :-2], sites.factors[:, r, k, -2:].T
        axes, root = joint.axes_of(direction[:, None] @ joint.rows)
        deviation = root[:, 0, 0]
        d = (direction * wrap_states(model.plan, joint.means - sites.centres[:, r])).sum(axis=1)
        precision = sites.precisions_used[:, r, k] = np.maximum(precision, -MOST_TAKEN / deviation**2)
        left = 1 / (1 + precision * deviation**2)
        status.note_imprecision(left[:, None] < form.IMPRECISE_SHARE)
        log_likelihood += (
            np.log(left) - (d * (precision * d - 2 * slope) - (slope * deviation) ** 2) * left
        ) / 2
        mean = deviation * (slope - precision * d) * left
        joint = joint.rescaled(axes, mean[:, None], np.sqrt(left)[:, None, None])
    mean, spread = joint.put_together(x.mean.shape[1], form, status)
    if model.plan.manifest.bounds:
        shapes, state = (
            Bounded(model.plan, *x, status).shapes(is_cut=True),
            Bounded(model.plan, mean, spread, status),
        )
        log_likelihood += state.cut(shapes, (sites.factors[:, r, :, -2:] != 0).max(axis=(1, 2)))
        mean, spread = state.mean, state.spread
    return Gaussian(wrap_states(model.plan, mean), spread), log_likelihood
