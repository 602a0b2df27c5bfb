"""What error a step may make. Each state is judged on its own scales, so the units do not matter."""

import numpy as np

from gicodegen.runtime.backends.vectorised.drift.effort import TINY_SHARE
from gicodegen.runtime.backends.vectorised.drift.equations import Crossing, squared_speed
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.numerics.linalg import diagonal, reciprocal, times

GAP_TOLERANCE = 1e-6
"""The estimated errors of a gap's steps add up to this. Those of the steps kept are an order smaller."""
ROUNDING_OF_A_STEP = 512 * np.finfo(float).eps


def yardsticks(c: Crossing, start: Linear, end: Linear, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squares of what the errors of the means, and of the deviations, are measured against."""
    at_first, value = diagonal(c.P.real), end.value.real
    variance = np.abs(diagonal(end.Omega.real)) + times(end.A.real**2, at_first) + 1e-14 * at_first
    # A mean is held both to its own size, under a wide prior, and to its motion, far from zero.
    size, moved = value**2 + start.value.real**2, (value - c.mean.real) ** 2
    least = np.minimum(size + 1e-6 * variance, variance + moved)
    return least + (ROUNDING_OF_A_STEP / allowed[:, None]) ** 2 * size + 1e-14 * moved, variance


def excess_of(
    c: Crossing, start: Linear, end: Linear, error: Linear, J: np.ndarray, h: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """The square of a step's error over what a step of this `share` of the gap is allowed."""
    allowed = GAP_TOLERANCE * share
    of_mean, of_deviation = yardsticks(c, start, end, allowed)
    excess = _relative_error(c, end, error, of_mean, of_deviation) / allowed**2
    if not (excess > 1).any():
        return excess
    # A state that is fed by a difference of others is no more precise than their rounding.
    coupling = (h.real**2 / (1 + h.real**2 * squared_speed(J)))[:, None, None] * J.real**2
    of_mean = of_mean + 1e-12 * times(coupling, end.value.real**2)
    of_deviation = of_deviation + 1e-7 * times(coupling, of_deviation)
    return np.where(excess > 1, _relative_error(c, end, error, of_mean, of_deviation) / allowed**2, excess)


def _relative_error(
    c: Crossing, end: Linear, error: Linear, of_mean: np.ndarray, of_deviation: np.ndarray
) -> np.ndarray:
    value, A, Omega = (part.real**2 for part in error)
    by_mean, by_deviation = (reciprocal(scale, ~(scale < 1e-300)) for scale in (of_mean, of_deviation))
    spread = times(A, diagonal(c.P.real)) + times(np.tril(Omega), by_deviation)
    # The last term holds Φ even where P is zero.
    return (value * by_mean + spread * by_deviation + diagonal(A) / (1 + diagonal(end.A.real) ** 2)).sum(
        axis=1
    )


def growth(excess: np.ndarray, order: int) -> np.ndarray:
    """By how much to lengthen a step, if its error grows with this power of its length."""
    return np.minimum(np.fmax(0.85 * excess ** (-0.5 / order), 0.1), 4)


def even_out(c: Crossing, at: Linear, done: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The next step, short enough for max_step and the forcing, such that equal ones finish the piece.

    Also returns where it is the last.
    """
    span, max_step = c.length.real, c.model.plan.manifest.max_step or np.inf
    at_pace = np.fmax(1 / (span * c.pace(c.offset(done), at.value)), TINY_SHARE / 2)
    # What is a whole number of steps but for rounding takes that number.
    steps = np.ceil((1 - done) / np.minimum(share, np.minimum(max_step / span, at_pace)) * (1 - 1e-9))
    return (1 - done) / np.fmax(steps, 1), ~(steps > 1)
