"""The mean and covariance of a mixture."""

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.runtime.numerics.circles import wrap


def pool(
    weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, periods: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Of (..., K), (..., K, n) and (..., K, n, n). Angles are taken about the heaviest component."""
    shares = (weights / weights.sum(axis=-1, keepdims=True))[..., None]
    heaviest = (shares * (1 + 1e-6) >= shares.max(axis=-2, keepdims=True)).argmax(axis=-2, keepdims=True)
    reference = np.take_along_axis(means, heaviest, axis=-2)
    gaps = np.where(shares == 0, 0, wrap(means - reference, periods))
    offset = (shares * gaps).sum(axis=-2, keepdims=True)
    about = covariances + (gaps - offset)[..., None] * (gaps - offset)[..., None, :]
    covariance = np.where(shares[..., None] == 0, 0, shares[..., None] * about).sum(axis=-3)
    return wrap(reference + offset, periods)[..., 0, :], covariance
