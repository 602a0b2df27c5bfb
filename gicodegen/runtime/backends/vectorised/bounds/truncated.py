"""A normal distribution cut to a range, of one variable in each series.

Its density is exp(slope z − precision z² / 2) on [low, high]. Quadrature gives its moments, because the
closed forms cancel where it nears an exponential or a uniform distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.elementary import erfc, exp, log, maximum, minimum
from gicodegen.runtime.method.rules import unit_interval
from gicodegen.runtime.numerics.linalg import root

DEPTH = 30.0
"""The nodes cover the range in which the log-density has fallen by less than this."""
TINY, FAR, WIDEST = 1e-15, 1e15, 40.0
MOST_STEPS, MATCHED = 30, 1e-9
DEEPEST, FLATTEST = 10.0, 100.0


class Nodes(NamedTuple):
    centre: np.ndarray
    offsets: np.ndarray  # (series, nodes), from the centre, which is the mean
    weights: np.ndarray
    log_mass: np.ndarray

    def moment(self, power: int) -> np.ndarray:
        return (self.weights * self.offsets**power).sum(axis=1)


class Shape(NamedTuple):
    """Of a variable with this mean and deviation, in which z is measured."""

    mean: np.ndarray
    deviation: np.ndarray
    slope: np.ndarray
    precision: np.ndarray
    log_mass: np.ndarray

    @classmethod
    def normal(cls, mean: np.ndarray, deviation: np.ndarray) -> "Shape":
        zeros = np.zeros_like(mean)
        return cls(mean, deviation, zeros, zeros + 1, zeros + math.log(math.tau) / 2)

    def where(self, chosen: np.ndarray, other: "Shape") -> "Shape":
        return Shape(*(np.where(chosen, new, old) for new, old in zip(self, other, strict=True)))


def clamp(x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return minimum(maximum(x, low), high)


def standardise(ends: tuple[float, float], mean: np.ndarray, deviation: np.ndarray) -> list[np.ndarray]:
    """The ends in deviations from the mean. They are FAR if open, or if nothing deviates."""
    return [
        np.where((deviation.real > 0) & math.isfinite(end), clamp((end - mean) / deviation, -FAR, FAR), far)
        for end, far in zip(ends, (-FAR, FAR), strict=True)
    ]


def nodes_of(slope: np.ndarray, precision: np.ndarray, low: np.ndarray, high: np.ndarray) -> Nodes:
    places, weights = unit_interval()
    mode = clamp(slope / (precision + TINY), low, high)
    rise = slope - precision * mode
    reach = 2 * DEPTH / (maximum(rise, -rise) + root(rise**2 + 2 * DEPTH * precision) + TINY)
    first, last = maximum(low - mode, -reach), minimum(high - mode, reach)
    offsets = first[:, None] + (last - first)[:, None] * places
    weights = weights * exp(offsets * (rise[:, None] - precision[:, None] * offsets / 2))
    total = weights.sum(axis=1)
    weights = weights / total[:, None]
    shift = (weights * offsets).sum(axis=1)
    log_mass = mode * (slope - precision * mode / 2) + log(total * (last - first))
    return Nodes(mode + shift, offsets - shift[:, None], weights, log_mass)


def match(mean: np.ndarray, deviation: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[Shape, Nodes]:
    """The truncated normal with these moments, by Newton's method. `low` and `high` are standardised.

    None has an end within a deviation of its mean, so such an end is moved out. If the variance is too large
    for the range even so, only the mean is matched.
    """
    low, high = clamp(low, -WIDEST, -1.0), clamp(high, 1.0, WIDEST)
    slope, precision, active = np.zeros_like(mean), np.ones_like(mean), np.ones(len(mean), dtype=bool)
    for _ in range(MOST_STEPS):
        nodes = nodes_of(slope, precision, low, high)
        if not active.any():
            break
        centre, variance, skew = nodes.centre, nodes.moment(2), nodes.moment(3)
        # Given the mean, the precision moves only the part of z² that z does not explain.
        unexplained = nodes.moment(4) - variance**2 - skew**2 / variance
        lean = skew / variance + 2 * centre
        wanted = 2 * (variance + centre**2 - 1 - lean * centre) / unexplained
        change = np.where(active, clamp(precision + wanted, 0.0, 1.0) - precision, 0)
        turn = np.where(active, lean * change / 2 - centre / variance, 0)
        slope, precision = slope + turn, precision + change
        active &= np.abs(turn.real) + np.abs(change.real) > MATCHED
    return Shape(mean, deviation, slope, precision, nodes.log_mass), nodes


def cut_noise(
    centres: np.ndarray, deviation: np.ndarray, ends: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Normal noise about `centres`, cut to the range: how far that moves its mean, and its variance."""
    inside = clamp(centres, *ends)
    outside = maximum(inside - centres, centres - inside)
    # Far outside, the noise is exponential, and across a narrow range it is flat. Both allow tamer numbers.
    shrink = np.where(outside.real > DEEPEST * deviation.real, DEEPEST * deviation / outside, 1)
    widest = FLATTEST * (ends[1] - ends[0])
    shrink = np.where((shrink * deviation).real > widest, widest / deviation, shrink)
    near, scale = inside + (centres - inside) * shrink**2, deviation * shrink
    low, high = (clamp(end, -WIDEST, WIDEST) for end in standardise(ends, near, scale))
    side = np.where((low + high).real < 0, -1, 1) / math.sqrt(2)
    mass = (erfc(side * low) - erfc(side * high)) * side * math.sqrt(math.tau / 2)
    at_low, at_high = exp(-(low**2) / 2) / mass, exp(-(high**2) / 2) / mass
    shift = at_low - at_high
    variance = maximum(1 + low * at_low - high * at_high - shift**2, 0.0)
    return near - centres + scale * shift, scale**2 * variance
