"""Rotations as sympy expressions, in forms that keep their digits and compile to short code."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language.checks import as_expression, as_list
from gicodegen.language.expressions import piecewise
from gicodegen.language.singularities import with_limits

Vector: TypeAlias = sp.MatrixBase | Iterable[sp.Expr | float]

_SERIES_REACH, _SERIES_TERMS = sp.Rational(1, 16), 7
"""Below this squared half angle, so many terms leave an error under 1e-19."""


def turn(q: sp.Quaternion, vector: Vector) -> sp.Quaternion:
    """q after a turn about its own axes, by a rotation vector in radians such as `rate * dt`."""
    q = _quaternion(q, "turn")
    half = [with_limits(entry) / 2 for entry in _three(vector, "turn's vector")]
    cosine, sinc = cosine_and_sinc(half)
    return q * sp.Quaternion(cosine, *(sinc * entry for entry in half))


def rotate(q: sp.Quaternion, vector: Vector) -> sp.Matrix:
    """A vector of the body, in the world's axes. With `q.conjugate()`, one of the world in the body's."""
    return _matrix(_quaternion(q, "rotate")) * sp.Matrix(_three(vector, "rotate's vector"))


def from_euler(roll: sp.Expr | float, pitch: sp.Expr | float, yaw: sp.Expr | float) -> sp.Quaternion:
    """Yaw about z, then pitch about the new y, then roll about the new x, in radians."""
    x, y, z = (angle / 2 for angle in _three([roll, pitch, yaw], "from_euler's angles"))
    return (
        sp.Quaternion(sp.cos(z), 0, 0, sp.sin(z))
        * sp.Quaternion(sp.cos(y), 0, sp.sin(y), 0)
        * sp.Quaternion(sp.cos(x), sp.sin(x), 0, 0)
    )


def to_euler(q: sp.Quaternion) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Roll, pitch and yaw, as `from_euler` takes them. At ±90° of pitch the other two have no value."""
    R = _matrix(_quaternion(q, "to_euler"))
    level = sp.sqrt(R[2, 1] ** 2 + R[2, 2] ** 2)
    return sp.atan2(R[2, 1], R[2, 2]), sp.atan2(-R[2, 0], level), sp.atan2(R[1, 0], R[0, 0])


def cosine_and_sinc(vector: list[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    """Of its length."""
    square = sp.Add(*(entry**2 for entry in vector))
    angle = sp.sqrt(square)
    return _near_zero(square, 0, sp.cos(angle)), _near_zero(square, 1, sp.sin(angle) / angle)


def half_vector_of(factor: sp.Quaternion) -> list[sp.Expr] | None:
    """Half the rotation vector, if this is what `turn` multiplies by."""
    for sinc in (x for part in factor.args[1:] for x in sp.Mul.make_args(part) if x.is_Piecewise):
        half = [sp.Mul(*(x for x in sp.Mul.make_args(part) if x != sinc)) for part in factor.args[1:]]
        if cosine_and_sinc(half) == (factor.a, sinc):
            return half
    return None


def _matrix(q: sp.Quaternion) -> sp.Matrix:
    """Each entry is of degree 2 throughout, so that its derivatives are other entries."""
    w, x, y, z = q.args
    return sp.Matrix(
        [
            [w**2 + x**2 - y**2 - z**2, 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), w**2 - x**2 + y**2 - z**2, 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), w**2 - x**2 - y**2 + z**2],
        ]
    )


def _near_zero(square: sp.Expr, first: int, far: sp.Expr) -> sp.Expr:
    """`far`, which is Σ (-square)^k / (first + 2k)!, with slopes at zero too."""
    if square.is_number:
        return far if square else sp.S.One
    series = sp.S.Zero
    for k in reversed(range(_SERIES_TERMS)):
        series = sp.Rational((-1) ** k, math.factorial(first + 2 * k)) + sp.Mul(
            square, series, evaluate=not series
        )
    return piecewise([(series, sp.Lt(square, _SERIES_REACH, evaluate=False)), (far, sp.true)])


def _quaternion(q: object, function: str) -> sp.Quaternion:
    if not isinstance(q, sp.Quaternion):
        raise ModelError(f"{function} takes a sympy.Quaternion first, not a {type(q).__name__}.")
    return q


def _three(vector: object, where: str) -> list[sp.Expr]:
    if len(entries := as_list(vector, where)) != 3:
        raise ModelError(f"{where} must have 3 entries, but has {len(entries)}.")
    # Whatever stands for a symbol is still as the user wrote it, so the model checks those entries.
    return [x if isinstance(x, sp.Expr) else as_expression(x, where) for x in entries]
