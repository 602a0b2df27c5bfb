"""The moments of a slice of the standard normal density. `c/numbers/normal_slices.h` is the compiled twin."""

import math

import numpy as np

_REACH = 40
"""The density underflows before this many deviations."""

_erfc = np.vectorize(math.erfc, otypes=[float])


def moment(power: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The integral of (z - anchor)^power × density from low to high. The anchor is the point nearest zero."""
    right, left = np.maximum(low, 0), np.minimum(high, 0)
    total = _strip(power, right, high - right) + (-1) ** power * _strip(power, -left, left - low)
    return np.where(np.isnan(low + high), np.nan, total)


def derivatives(power: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By low and by high."""
    anchor = np.maximum(low, 0) + np.minimum(high, 0)
    moved = power * moment(power - 1, low, high) if power else 0
    at_low, at_high = (np.where(abs(z) < _REACH, (z - anchor) ** power * _density(z), 0) for z in (low, high))
    return -at_low - (low > 0) * moved, at_high - (high < 0) * moved


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _strip(k: int, a: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The integral of t^k density(a + t) from 0 to the width, for a >= 0."""
    result = np.zeros(a.shape)
    counts = (a < _REACH) & (width > 0)
    if not counts.any():
        return result
    is_wide = width * (a + width / 2) > 2
    if (wide := counts & is_wide).any():
        start, length = a[wide], width[wide]
        result[wide] = _tail(k, start, 0 * length) - _tail(k, start + length, length)
    if (narrow := counts & ~is_wide).any():
        result[narrow] = _series(k, a[narrow], width[narrow])
    return result


def _series(k: int, a: np.ndarray, width: np.ndarray) -> np.ndarray:
    term, before, total, n = np.ones_like(a), np.zeros_like(a), np.zeros_like(a), 0
    while (abs(term) + abs(before)).max() > np.finfo(float).eps / 8:
        n += 1
        total += term / (n + k)
        term, before = -width * (a * term + width * before) / n, term
    return total * width ** (k + 1) * _density(a)


def _tail(k: int, a: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The integral of (t + shift)^k density(a + t) over t > 0, for a >= 0."""
    if not (counts := a < _REACH).any():
        return np.zeros_like(a)
    a, shift = np.where(counts, a, _REACH), np.where(counts, shift, 0)
    ratios = [np.zeros_like(a)]
    if k and (a > 4).any():
        # The ratios of successive moments form a continued fraction. Going upwards would cancel.
        for i in range(2 * k + 6 + int(140 / a[a > 4].min()), 0, -1):
            ratios.append(i / (np.maximum(a, 4) + ratios[-1]))
    current, lower = _erfc(a * math.sqrt(0.5)) / 2, _density(a)
    total = current
    for i in range(1, k + 1):
        following = (
            np.where(a > 4, current * ratios[-i], lower - a * current) if ratios[1:] else lower - a * current
        )
        current, lower = following, i * current
        total = total * shift + math.comb(k, i) * current
    return total
