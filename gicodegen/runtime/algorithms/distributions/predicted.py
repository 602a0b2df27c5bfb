"""The moments of readings with a distribution, under a Gaussian state."""

import numpy as np

from gicodegen.package.manifest import Reading
from gicodegen.runtime.algorithms.distributions.given_state import Known, mean_and_variance
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.readings.update import find_latents
from gicodegen.runtime.method import rules
from gicodegen.runtime.numerics import linalg


def points_for(reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on a reading's latents, and their weights."""
    if len(reading.latents) == 1 and reading.is_scored:
        # Evenly spaced ones cope with the kink of censoring.
        nodes = np.linspace(-10, 10, 201)
        return nodes[:, None], (weights := np.exp(-(nodes**2) / 2)) / weights.sum()
    rule = rules.gauss_hermite(
        len(reading.latents), (24 if reading.is_scored else 12) // len(reading.latents)
    )
    return rule.nodes, rule.weights


def with_distributions(
    model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray, seen: Linear
) -> tuple[Linear, np.ndarray]:
    """The moments of each reading's mean given the state, from those of h; and its variance about that mean.

    h holds that mean, unless the reading is censored or a log-density. Then its covariance with another
    reading whose mean is not affine is not known, and NaN.
    """
    (value, A, Omega), scatter = (x.copy() for x in seen), np.zeros_like(seen.value)
    bends = np.array([not output.affine for output in model.plan.manifest.h.outputs])
    bends[[each.of.sensor for each in model.readings if not each.of.has_mean_in_h]] = True
    for formulas in model.readings:
        i, (nodes, weights) = formulas.of.sensor, points_for(formulas.of)
        latents = find_latents(model, row, mean, P, np.array(formulas.of.latents))
        L, D, inverse, _ = linalg.factor(latents.A @ P @ latents.A.mT + latents.Omega)
        u = latents.value[:, None] + (nodes * np.sqrt(D)[:, None]) @ L.mT
        known = Known(formulas, model.c, row, latents.value)
        known = known.take(np.arange(len(u)).repeat(len(nodes)))._replace(u=u.reshape(-1, u.shape[2]))
        means, variances, valid = (x.reshape(u.shape[:2]) for x in mean_and_variance(known))
        shares = weights * valid / (valid @ weights)[:, None]
        scatter[:, i] = np.where(valid, shares * variances, 0).sum(axis=1)
        if formulas.of.has_mean_in_h:
            continue
        value[:, i] = np.where(valid, shares * means, 0).sum(axis=1)
        offsets = np.where(valid, means - value[:, i, None], 0)
        slopes = linalg.solve_upper(L, ((shares * offsets) @ nodes * np.sqrt(inverse))[:, :, None])
        A[:, i] = (slopes.mT @ latents.A)[:, 0]
        Omega[:, i] = Omega[:, :, i] = np.where(bends, np.nan, 0)
        explained = (linalg.times(P, A[:, i]) * A[:, i]).sum(axis=1)
        Omega[:, i, i] = np.maximum((shares * offsets**2).sum(axis=1) - explained, 0)
    return Linear(value, A, Omega), scatter
