"""The step into a row, as next = value + A (x − mean) + noise of covariance Ω, for x near N(mean, P)."""

import numpy as np

from gicodegen.runtime.faults import Fault
from gicodegen.runtime.vectorised.context import ROW_GAP, ROW_TIME, Context
from gicodegen.runtime.vectorised.linalg import NEGLIGIBLE, diagonal, mirror, times
from gicodegen.runtime.vectorised.moments import Linear, Terms

MOST_FIXED_STEPS = 1e7
MOST_CHOSEN_STEPS = 131_072
STEP_TOLERANCE = 1e-6
"""The change allowed when the step is halved, in standard deviations. The error is a fifteenth of it."""


def find_transition(model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray) -> Linear:
    if model.plan.manifest.continuous:
        return cross_gap(model, row, mean, P)[0]
    f = model.f
    terms = f.terms(row)
    step, indefinite = f.function.linearise(terms, f.noise_variances, mean, P, f.function.outputs)
    model.status.fail_where(indefinite, Fault.LOST_POSITIVITY)
    return step._replace(Omega=step.Omega + f.covariance)


def cross_gap(model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray) -> tuple[Linear, np.ndarray]:
    """Integrate a drift's moment equations. Also returns the number of steps that each series took."""
    status = model.status
    if model.plan.manifest.max_step:
        steps = fixed_steps(model, row)
        end, negative = integrate(model, row, mean, P, steps)
    else:
        unsettled = ~status.failed & (row[:, ROW_GAP] > 0)
        steps = unsettled.astype(float)
        end, negative = integrate(model, row, mean, P, steps)
        while unsettled.any() and steps.max() < MOST_CHOSEN_STEPS:
            steps[unsettled] *= 2
            fine, fine_negative = integrate(model, row, mean, P, steps * unsettled)
            settled = _agree(end, fine, mean, P)
            end, negative = _choose(unsettled, fine, end), np.where(unsettled, fine_negative, negative)
            unsettled &= ~(settled | status.failed)
        # A result that is not finite is reported as such by the caller.
        finite = np.isfinite(end.value + diagonal(end.Omega)).all(axis=1)
        status.fail_where(unsettled & finite, Fault.TOO_MANY_STEPS)
    status.fail_where(negative, Fault.BAD_Q)
    return end, steps


def fixed_steps(model: Context, row: np.ndarray) -> np.ndarray:
    # A gap that is a whole number of steps but for rounding takes that number.
    steps = np.ceil(row[:, ROW_GAP] / model.plan.manifest.max_step * (1 - 1e-9))
    model.status.fail_where(steps > MOST_FIXED_STEPS, Fault.TOO_MANY_STEPS)
    return np.where(model.status.failed, 0, steps)


def integrate(
    model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray, steps: np.ndarray
) -> tuple[Linear, np.ndarray]:
    """Fourth-order Runge-Kutta in equal steps. Also returns where the diffusion went negative on the way."""
    h, now = row[:, ROW_GAP] / np.maximum(steps, 1), row.copy()
    at = Linear(mean, np.zeros_like(P) + np.eye(P.shape[1]), np.zeros_like(P))
    negative, terms = np.zeros(len(mean), dtype=bool), None
    for done in range(int(steps.max())):
        moving, stage, end = done < steps, at, at
        for offset, weight, next_offset in (
            (0, 1 / 6, 0.5),
            (0.5, 1 / 3, 0.5),
            (0.5, 1 / 3, 1),
            (1, 1 / 6, 0),
        ):
            if terms is None or model.plan.manifest.uses_time:
                now[:, ROW_TIME] = row[:, ROW_TIME] + h * (done + offset) * moving
                terms = model.f.terms(now)
            rate, Q = _rate(model, terms, P, stage)
            if offset == 0:
                negative |= moving & (diagonal(Q).real < 0).any(axis=1)
            end, stage = _move(end, h * weight, rate), _move(at, h * next_offset, rate)
        at = _choose(moving, end, at)
    return at, negative


def _rate(model: Context, terms: Terms, start_P: np.ndarray, at: Linear) -> tuple[Linear, np.ndarray]:
    """dm/dt = E[a], dΦ/dt = J Φ and dΩ/dt = J Ω + Ω Jᵀ + Q, with J = E[∇a] taken at Φ P Φᵀ + Ω."""
    f, n = model.f, at.value.shape[1]
    P = mirror(at.A @ start_P @ at.A.mT + at.Omega)
    drift, _ = f.function.linearise(terms, f.noise_variances, at.value, P, f.function.outputs)
    Q = f.covariance.copy()
    for output, (i, j) in enumerate(f.function.plan.function.diffusion, start=n):
        Q[:, i, j] += drift.value[:, output]
    J = drift.A[:, :n]
    product = J @ at.Omega
    return Linear(drift.value[:, :n], J @ at.A, product + product.mT + mirror(Q)), Q


def _by_series(x: np.ndarray, like: np.ndarray) -> np.ndarray:
    return x.reshape(-1, *[1] * (like.ndim - 1))


def _move(start: Linear, h: np.ndarray, rate: Linear) -> Linear:
    return Linear(*(part + _by_series(h, part) * slope for part, slope in zip(start, rate, strict=True)))


def _choose(where: np.ndarray, new: Linear, old: Linear) -> Linear:
    return Linear(*(np.where(_by_series(where, a), a, b) for a, b in zip(new, old, strict=True)))


def _agree(coarse: Linear, fine: Linear, mean: np.ndarray, P: np.ndarray) -> np.ndarray:
    value, A, Omega = (part.real for part in fine)
    start_variance = diagonal(P).real
    variance = np.abs(diagonal(Omega)) + times(A**2, start_variance)
    rounding = NEGLIGIBLE / STEP_TOLERANCE * value
    squares_and_scales = (
        ((coarse.value.real - value) ** 2, variance + (value - mean.real) ** 2 + rounding**2),
        ((coarse.A.real - A) ** 2 * start_variance[:, None, :], variance[:, :, None]),
        ((coarse.Omega.real - Omega) ** 2, variance[:, :, None] * variance[:, None, :]),
    )
    # Written as a difference, so that infinities fail.
    close = [
        (square - STEP_TOLERANCE**2 * scale <= 0).reshape(len(P), -1) for square, scale in squares_and_scales
    ]
    return np.logical_and.reduce(np.hstack(close), axis=1)
