"""Values that live on a circle."""

import numpy as np
from numpy.typing import ArrayLike


def wrap(values: np.ndarray, periods: ArrayLike) -> np.ndarray:
    """The same angles in [−period/2, period/2). A period of zero leaves its value alone."""
    periods = np.asarray(periods)
    if not periods.any():
        return values
    turns = np.floor(values.real / np.where(periods, periods, 1) + 0.5)
    return np.where(periods, values - periods * turns, values)
