"""A step for stiff drifts: linearly implicit Euler in 2, 3, ... parts, extrapolated to infinitely many."""

import numpy as np

from gicodegen.runtime.backends.vectorised.drift.effort import TINY_SHARE
from gicodegen.runtime.backends.vectorised.drift.equations import Crossing, pack, squared_speed, unpack
from gicodegen.runtime.backends.vectorised.drift.pieces import ROUNDING
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.numerics.linalg import diagonal, mirror, times

COLUMNS = 6
MOST_DOUBLINGS = 64


def implicit_step(
    c: Crossing, offset: np.ndarray, h: np.ndarray, start: Linear, trend: np.ndarray
) -> tuple[Linear, Linear, np.ndarray]:
    """The end, its error, and where Q was no covariance on the way.

    Each part is linearised where the packed `trend`, the last step's rates, says that it will end. Otherwise
    the fast modes of Φ and Ω would lag behind J, by more than extrapolation can take out.
    """
    table: list[np.ndarray] = []  # Aitken and Neville's, a row at a time
    n, negative = start.value.shape[1], np.zeros(len(h), dtype=bool)
    for parts in range(2, COLUMNS + 2):
        at, part = start, h / parts
        for k in range(1, parts + 1):
            guess = unpack(pack(at) + part[:, None] * trend, n)
            drift, bad = c.drift(offset + k * part, guess)
            at, negative = _implicit_euler(drift, part, at, guess.value), negative | bad
        row = [pack(at)]
        for column, coarser in enumerate(table, start=1):
            row.append(row[-1] + (parts - column) / column * (row[-1] - coarser))
        table = row
    return unpack(table[-1], n), unpack(table[-1] - table[-2], n), negative


def _implicit_euler(drift: Linear, h: np.ndarray, at: Linear, guess: np.ndarray) -> Linear:
    hJ = h[:, None, None] * drift.A
    damping = _invert(np.eye(hJ.shape[1]) - hJ)
    Omega = _solve_lyapunov(at.Omega + h[:, None, None] * drift.Omega, hJ)
    return Linear(guess + times(damping, at.value - guess + h[:, None] * drift.value), damping @ at.A, Omega)


def _solve_lyapunov(X: np.ndarray, hJ: np.ndarray) -> np.ndarray:
    """The Y for which Y − h (J Y + Y Jᵀ) = X. Smith's series for it doubles its terms each round."""
    identity = np.eye(X.shape[1])
    # Midway between the slowest and the fastest rate, the series is shortest.
    shift = np.sqrt(1 + 2 * np.sqrt(squared_speed(hJ)))[:, None, None]
    inverse = _invert((1 + shift) / 2 * identity - hJ)
    Y, power = shift * inverse @ X @ inverse.mT, identity - shift * inverse
    for _ in range(MOST_DOUBLINGS):
        term = power @ Y @ power.mT
        Y = Y + term
        size = np.abs(diagonal(Y.real))
        # Where Y is zero, a power that is still large may yet carry a derivative.
        waiting = (size == 0) & (np.abs(diagonal(power.real)) > TINY_SHARE)
        if not (growing := ((np.abs(diagonal(term.real)) > ROUNDING * size) | waiting).any(axis=1)).any():
            break
        power = power @ power
    return np.where(growing[:, None, None], np.nan, mirror(Y))


def _invert(X: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(X)
    except np.linalg.LinAlgError:  # The step is tried again, shorter.
        return np.full_like(X, np.nan) if len(X) == 1 else np.vstack([_invert(one[None]) for one in X])
