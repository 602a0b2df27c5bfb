"""A rotation in three numbers: p = (x, y, z) / (1 + w), of the unit quaternion whose w is not negative.

Each function works along the last axis. Numbers may be complex, to carry a derivative.
"""

from collections.abc import Sequence

import numpy as np

from gicodegen.runtime import elementary

LENGTH_SLACK = 0.1
"""How far from 1 the length of a quaternion that is read may be."""


def packed(q: np.ndarray) -> np.ndarray:
    """Of (w, x, y, z) of any length."""
    length = elementary.sqrt(_square(q))
    return q[..., 1:] / (q[..., :1] + np.where(q[..., :1].real < 0, -length, length))


def unpacked(p: np.ndarray) -> np.ndarray:
    scale = 2 / (1 + _square(p))
    return np.concatenate([scale - 1, scale * p], axis=-1)


def is_rotation(q: np.ndarray) -> np.ndarray:
    return np.abs(np.sqrt(_square(q)[..., 0]) - 1) <= LENGTH_SLACK


def turned(p: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """By a rotation vector about the world's axes."""
    square = _square(vector) / 4
    angle = elementary.sqrt(np.where(far := square.real > 1e-8, square, 1))
    cosine = np.where(far, elementary.cos(angle), 1 - square / 2)
    sinc = np.where(far, elementary.sin(angle) / angle, 1 - square / 6)
    return packed(_product(np.concatenate([cosine, sinc / 2 * vector], axis=-1), unpacked(p)))


def turn_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The shortest rotation vector that turns b into a."""
    p = packed(_product(unpacked(a), unpacked(-b)))
    square = _square(p)
    length = elementary.sqrt(np.where(far := square.real > 1e-8, square, 1))
    return 4 * p * np.where(far, elementary.atan(length) / length, 1 - square / 3)


def moved(x: np.ndarray, change: np.ndarray, firsts: Sequence[int]) -> np.ndarray:
    """x + change, where a rotation starts at each of `firsts`."""
    result = x + change
    for axes in _axes(firsts):
        result[axes] = turned(x[axes], change[axes])
    return result


def differences(a: np.ndarray, b: np.ndarray, firsts: Sequence[int]) -> np.ndarray:
    """a − b, likewise."""
    result = a - b
    for axes in _axes(firsts):
        result[axes] = turn_between(a[axes], b[axes])
    return result


def shortest(x: np.ndarray, firsts: Sequence[int]) -> np.ndarray:
    """Where a drift has carried a rotation past half a turn, the same one with the other sign."""
    x = x.copy() if firsts else x
    for axes in _axes(firsts):
        square = _square(x[axes])
        x[axes] /= np.where(square.real > 1, -square, 1)
    return x


def continuous(q: np.ndarray) -> np.ndarray:
    """(..., rows, 4) with such signs that each row lies on the side of the one before."""
    flips = np.einsum("...i,...i", q[..., 1:, :], q[..., :-1, :]) < 0
    q[..., 1:, :] *= np.where(np.logical_xor.accumulate(flips, axis=-1), -1.0, 1.0)[..., None]
    return q


def deviations_of_parts(q: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """To first order, from the covariances of the error."""
    w, x, y, z = np.moveaxis(q, -1, 0)
    slopes = np.array([[-x, -y, -z], [w, z, -y], [-z, w, x], [y, -x, w]]) / 2
    return np.sqrt(np.einsum("ij...,...jk,ik...->...i", slopes, covariances, slopes).clip(0))


def _axes(firsts: Sequence[int]) -> list[tuple]:
    return [np.s_[..., first : first + 3] for first in firsts]


def _square(v: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", v, v)[..., None]


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    (w, v), (t, u) = ((q[..., :1], q[..., 1:]) for q in (a, b))
    cross = v[..., [1, 2, 0]] * u[..., [2, 0, 1]] - v[..., [2, 0, 1]] * u[..., [1, 2, 0]]
    return np.concatenate([w * t - (v * u).sum(axis=-1, keepdims=True), w * u + t * v + cross], axis=-1)
