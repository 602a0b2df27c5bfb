"""Turn values of a normal distribution into those at the same quantiles of a truncated one."""

import numpy as np

from gicodegen.package.manifest import Manifest
from gicodegen.runtime.backends.vectorised.bounds.truncated import match, standardise

LEAST_PRECISION = 1e-8


def cut_values(
    manifest: Manifest, values: np.ndarray, means: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """Each bounded state's normal is cut at its bounds. The last axis is of states; the others broadcast."""
    values = values.copy()
    for bound in manifest.bounds:
        value, mean, deviation = (array[..., bound.state] for array in (values, means, deviations))
        with np.errstate(all="ignore"):
            z = _cut((value - mean) / deviation, *standardise(bound.ends, mean, deviation))
            value[...] = np.where(deviation > 0, mean + deviation * z, value).clip(*bound.ends)
    return values


def match_values(
    manifest: Manifest, values: np.ndarray, means: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """As `cut_values`, for the truncated normals that have these means and deviations."""
    values = values.copy()
    for bound in manifest.bounds:
        value, mean, deviation = (array[..., bound.state] for array in (values, means, deviations))
        with np.errstate(all="ignore"):
            low, high = standardise(bound.ends, mean, deviation)
            shape = match(mean.ravel(), deviation.ravel(), low.ravel(), high.ravel())[0]
            scale = np.maximum(shape.precision, LEAST_PRECISION).reshape(mean.shape) ** -0.5
            centre = shape.slope.reshape(mean.shape) * scale**2
            z = _cut((value - mean) / deviation, (low - centre) / scale, (high - centre) / scale)
            value[...] = np.where(deviation > 0, mean + deviation * (centre + scale * z), value).clip(
                *bound.ends
            )
    return values


def _cut(z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of the standard normal. It works in the left tail, where logarithms keep the digits."""
    from scipy.special import log_ndtr, ndtri_exp

    side = np.where(low + high > 0, -1, 1)
    below, above = log_ndtr(side * low) + log_ndtr(-z), log_ndtr(side * high) + log_ndtr(z)
    return side * ndtri_exp(np.minimum(np.logaddexp(below, above), -1e-300))
