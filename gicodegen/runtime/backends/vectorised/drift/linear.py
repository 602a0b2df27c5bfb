"""The exact transition of dx = (A x + b(t)) dt + dW, at any stiffness: Taylor's series over a sliver of the
step, doubled until it covers it. A b that varies is a polynomial over each step.

A polynomial is (series, n, degree + 1): its derivatives at the step's start, in units of the step.
"""

import numpy as np

from gicodegen.runtime.backends.vectorised.context import ROW_TIME
from gicodegen.runtime.backends.vectorised.drift.effort import TINY_SHARE, Effort
from gicodegen.runtime.backends.vectorised.drift.equations import Crossing, choose, is_broken
from gicodegen.runtime.backends.vectorised.drift.error import GAP_TOLERANCE, even_out, growth, yardsticks
from gicodegen.runtime.backends.vectorised.drift.pieces import ROUNDING
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, diagonal, mirror, times

SAMPLES = 8
SERIES_TERMS = 12
_NODES = (1 - np.cos(np.linspace(0, np.pi, SAMPLES))) / 2


def cross_piece(c: Crossing, at: Linear, effort: Effort) -> Linear:
    going = c.piece.wanted
    if not c.forcing.varies:
        b, A = _evaluate(c, c.piece.begin)
        effort.audit(going, c.piece.end.real)
        return choose(going, _step(A, c.model.f.covariance, c.length, b[..., None], at), at)
    done, share = np.zeros(len(going)), np.ones(len(going))
    while going.any():
        share, last = even_out(c, at, done, share)
        offset, h = c.offset(done), share * c.length
        b, A, excess = _fit_forcing(c, offset, h, at)
        if (accepted := going & ((excess <= 1) | (share < TINY_SHARE))).any():
            at = choose(accepted, _step(A, c.model.f.covariance, h, b, at), at)
        effort.audit(going, offset.real)
        going = going & ~(c.model.status.failed | (accepted & (last | is_broken(at))))
        done = np.where(going, done + accepted * share, 0)
        share = np.where(
            going, share * growth(np.where(accepted, np.fmin(excess, 1), excess), SAMPLES - 3), 1
        )
    return at


def _evaluate(c: Crossing, offset: np.ndarray) -> list[np.ndarray]:
    """b and A"""
    f, n = c.model.f.function, c.mean.shape[1]
    return f.call("tangent", (*c.terms(offset), np.zeros(c.mean.T.shape), f.outputs, n), (n,), (n, n))


def _fit_forcing(c: Crossing, offset: np.ndarray, h: np.ndarray, at: Linear) -> tuple[np.ndarray, ...]:
    """b through Chebyshev's points, A, and the square of b's error over what is allowed."""
    values, slopes = zip(*(_evaluate(c, offset + h * node) for node in _NODES), strict=True)
    b, length = np.stack(values, axis=2), h.real[:, None]
    span = np.abs(b.real - b.real[..., :1]).max(axis=2)
    # Newton's divided differences, of which the last two would be all but zero.
    for order in range(1, SAMPLES):
        b[..., order:] = np.diff(b[..., order - 1 :]) / (_NODES[order:] - _NODES[:-order])
    error = np.abs(b.real[..., -2:]).sum(axis=2) / 2 ** (2 * SAMPLES - 5)
    time_rounding = 16 * ROUNDING * np.abs(c.row[:, ROW_TIME] + offset.real)[:, None] / length
    allowed = (GAP_TOLERANCE + time_rounding) * span + NEGLIGIBLE * np.abs(b.real[..., 0])
    allowed += 1e-4 * GAP_TOLERANCE * np.sqrt(yardsticks(c, at, at, np.ones(len(h)))[0]) / length
    excess = np.where((error == 0) | (length == 0), 0, (error / allowed) ** 2).sum(axis=1)
    for order in reversed(range(SAMPLES - 1)):
        b[..., order:-1] -= _NODES[order] * b[..., order + 1 :]
    return b * np.cumprod([1, *range(1, SAMPLES)]), slopes[0], excess


def _step(A: np.ndarray, Q: np.ndarray, h: np.ndarray, b: np.ndarray, at: Linear) -> Linear:
    n, norm = A.shape[1], np.abs(A.real).sum(axis=2).max(axis=1) * h.real
    # Along a chain of states the series of Ω starts late, and doubling makes up for that.
    halvings = np.fmax(np.ceil(np.log2(8 * np.where(np.isfinite(norm), norm, 0))), 3 * (n > 3))
    sliver = 0.5**halvings
    step = _taylor_series(A, Q, h, sliver, b)
    less_one, step = diagonal(step.A), step._replace(A=step.A + np.eye(n))
    while (short := sliver < 1).any():
        twice, twice_less_one = _double(step, less_one, sliver)
        step, less_one = choose(short, twice, step), np.where(short[:, None], twice_less_one, less_one)
        sliver = np.minimum(2 * sliver, 1)
    Omega = mirror(step.A @ at.Omega @ step.A.mT + step.Omega)
    return Linear(times(step.A, at.value) + step.value[..., 0], step.A @ at.A, Omega)


def _shifted_sum(b: np.ndarray, sliver: np.ndarray, first: int) -> np.ndarray:
    """Entry j is the sum over d of b[j + d] sliver^d first! / (first + d)!"""
    total, weight = b.copy(), np.ones(len(b))
    for d in range(1, b.shape[2]):
        weight = weight * sliver / (first + d)
        total[..., :-d] += weight[:, None, None] * b[..., d:]
    return total


def _taylor_series(A: np.ndarray, Q: np.ndarray, h: np.ndarray, sliver: np.ndarray, b: np.ndarray) -> Linear:
    """The responses to b and its derivatives, Φ − I, and Ω. By Horner's scheme, from the last term."""
    response, change, Omega = np.zeros_like(b), np.zeros_like(A), np.zeros_like(A)
    for k in range(SERIES_TERMS, 0, -1):
        factor, product = (h * sliver / k)[:, None, None], A @ Omega
        response = factor * (A @ response + _shifted_sum(b, sliver, k))
        change, Omega = factor * (A + A @ change), factor * (Q + (product + product.mT))
    return Linear(response, change, Omega)


def _double(step: Linear, less_one: np.ndarray, sliver: np.ndarray) -> tuple[Linear, np.ndarray]:
    """`less_one` is Φ's diagonal minus 1: a slow decay beside a fast one would be lost in the sum."""
    response, Phi, Omega = step
    on_diagonal = np.eye(Phi.shape[1], dtype=bool)
    less_one = less_one * (1 + diagonal(Phi)) + np.where(on_diagonal, 0, Phi * Phi.mT).sum(axis=2)
    square = np.where(on_diagonal & (np.abs(less_one.real) < 0.5)[:, None], 1 + less_one[:, None], Phi @ Phi)
    return Linear(
        Phi @ response + _shifted_sum(response, sliver, 0), square, Phi @ Omega @ Phi.mT + Omega
    ), less_one
