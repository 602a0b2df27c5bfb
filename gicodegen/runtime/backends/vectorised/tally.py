"""Add a row's readings to the tallies, which `backends/tally.py` explains."""

import numpy as np

from gicodegen.runtime.backends import tally as field
from gicodegen.runtime.backends.tally import CLIP
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.steps import Gaussian, Innovation
from gicodegen.runtime.method.integration import is_linear
from gicodegen.runtime.numerics.linalg import diagonal

UNEXPLAINED = 1 - 1e-13
ROUNDED_SLOPE = 1e-24
"""Quadrature leaves this share of a reading's variance to a slope that is really zero."""


def add_to_tallies(
    tallies: np.ndarray, model: Context, seen: Innovation, y: np.ndarray, x: Gaussian, step: int
) -> None:
    """`tallies` is (series, sensors, fields), and x the predicted state."""
    plain = len(seen.rows) if seen.scores is None else -seen.scores.own.shape[1]
    if seen.scores:
        rows, used = seen.rows[plain:], seen.informative[:, plain:]
        t = tallies[:, rows].transpose(2, 0, 1)
        _add_scores(t, used, used * seen.scores.middle, step)
        t[field.CURVED] += used * seen.scores.own
        tallies[:, rows] = t.transpose(1, 2, 0)
    if not seen.linear:
        return
    rows, variances, values = seen.rows[:plain], diagonal(seen.covariance)[:, :plain], seen.values[:, :plain]
    t = tallies[:, rows].transpose(2, 0, 1)
    if model.plan.manifest.continuous and not is_linear(model.plan.manifest):
        count = t[field.READINGS]
        early = (count > 0) & (count < field.EARLY_PER_STATE * x.mean.shape[1]) & (variances > 0)
        t[field.EARLY] = np.maximum(t[field.EARLY], np.where(early, values**2 / variances, 0))
    used = seen.informative[:, :plain] & (variances > 0)
    inverse = np.where(used, 1 / variances, 0)
    _add_scores(t, used, values * np.sqrt(inverse), step)

    noise = diagonal(seen.linear.Omega)
    own = model.h.covariance[:, rows, rows]
    beyond_R = noise - own
    if (blurred := (beyond_R * inverse > field.BLURRED_SHARE) & (own > 0)).any():
        t[field.BLURRED] = np.maximum(t[field.BLURRED], np.where(blurred, noise / own, 0))
    t[field.CURVED] += beyond_R * inverse
    if (unexplained := used & (noise > UNEXPLAINED * variances)).any():
        t[field.INERT] += unexplained & _is_inert(seen.linear, beyond_R, x)
    if (period := model.plan.h.period[rows]).any():
        used = used & (period > 0)
        t[field.TURNS] += np.where(used, values / period, 0) ** 2
        t[field.REACH] = np.maximum(t[field.REACH], np.where(used, np.abs(y[:, rows]), 0))
    tallies[:, rows] = t.transpose(1, 2, 0)


def _add_scores(t: np.ndarray, used: np.ndarray, z: np.ndarray, step: int) -> None:
    """z is standard normal if the model is right, and zero where it is not `used`."""
    if (far := np.abs(z) > CLIP).any():
        worse = far & (z**2 > t[field.WORST])
        t[field.WORST][worse], t[field.WORST_STEP][worse] = z[worse] ** 2, step
        t[field.EXCESS][far] += z[far] ** 2 - CLIP**2
        z = z.clip(-CLIP, CLIP)
    products = z * t[field.LAST]
    t[: field.LAST] += used, z * z, products, products * products
    np.copyto(t[field.LAST], z, where=used)


def _is_inert(seen: Linear, beyond_R: np.ndarray, x: Gaussian) -> np.ndarray:
    """A reading with no slope still helps if it shares its noise with one that has a slope."""
    widest = diagonal(x.spread).max(axis=1, keepdims=True)
    flat = (seen.A**2).sum(axis=2) * widest <= ROUNDED_SLOPE * beyond_R
    return (widest > 0) & flat & (flat[:, None, :] | (seen.Omega == 0)).all(axis=2)
