"""What the drivers sum up for each series and sensor. `c/recursion/tally.h` has the same fields.

If the model is right, a sensor's innovations e, divided by their deviations √S, are white and of variance 1.
Those are z, which is clipped so that the sums speak of the bulk of the readings.
"""

from typing import NamedTuple

import numpy as np

CLIP = 4.0
EARLY_PER_STATE = 4
"""How many readings it takes, for each state, until the prior is forgotten."""
BLURRED_SHARE = 0.25


class Tally(NamedTuple):
    readings: float
    """How many were used."""
    squares: float
    products: float
    """Of each z with the one before."""
    squared_products: float
    last: float
    excess: float
    """What clipping took from `squares`."""
    worst: float
    """The largest e²/S among those that were clipped."""
    worst_step: float
    """The value of `step` there."""
    curved: float
    """The shares of S that come neither from R nor linearly from the states."""
    inert: float
    """How many readings could move no state, though one was uncertain."""
    turns: float
    """Of an angle: the squares of e, in turns."""
    reach: float
    """Of an angle: the largest magnitude that was read."""
    early: float
    """Of a nonlinear drift: the largest e²/S among the first readings after the very first, gated or not."""
    blurred: float
    """Of the readings whose curved share is large: the most by which curvature multiplied R."""


FIELDS = len(Tally._fields)
READINGS, SQUARES, PRODUCTS, SQUARED_PRODUCTS, LAST = range(5)
EXCESS, WORST, WORST_STEP, CURVED, INERT, TURNS, REACH, EARLY, BLURRED = range(5, FIELDS)


def pool(tallies: np.ndarray) -> np.ndarray:
    """Many series' tallies as one."""
    pooled = tallies.sum(axis=0)
    largest = [WORST, REACH, EARLY, BLURRED]
    pooled[:, largest] = tallies[:, :, largest].max(axis=0)
    return pooled


def chain(tallies: np.ndarray) -> np.ndarray:
    """The tallies of one series, from those of its stretches in order."""
    whole, worst = pool(tallies), tallies[:, :, WORST].argmax(axis=0)
    whole[:, WORST_STEP] = tallies[worst, np.arange(len(worst)), WORST_STEP]
    whole[:, EARLY], whole[:, LAST] = tallies[0, :, EARLY], tallies[-1, :, LAST]
    return whole


def tally_of(innovations: np.ndarray, variances: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """As much of one series' tallies as its (rows, sensors) of innovations show."""
    tallies = np.zeros((innovations.shape[1], FIELDS))
    with np.errstate(all="ignore"):
        for tally, z, left_out in zip(tallies, (innovations / np.sqrt(variances)).T, rejected.T, strict=True):
            z = z[np.isfinite(z) & ~left_out]
            clipped = z.clip(-CLIP, CLIP)
            products = clipped[1:] * clipped[:-1]
            tally[:LAST] = len(z), np.sum(clipped**2), products.sum(), np.sum(products**2)
            tally[[EXCESS, WORST]] = np.sum(z**2 - clipped**2), np.max(z**2, initial=0)
    return tallies
