"""How badly one Gaussian fails on f or h, and along which direction. The components hold covariances."""

from collections.abc import Iterator

import numpy as np

from gicodegen.runtime.backends.vectorised.mixture.task import Task
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.steps import find_measurement
from gicodegen.runtime.backends.vectorised.transition import find_transition
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.method import mixing
from gicodegen.runtime.method.mixing import PROBE_REACH, PROBE_SHARE
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT, diagonal


def misfit_of(task: Task, c: Components) -> np.ndarray:
    """det(Ω + noise) / det(noise) − 1, which is zero where one Gaussian loses nothing."""
    at, known = (_look(task, c.modes, c.means, P) for P in (c.spreads, np.zeros_like(c.spreads)))
    if mixing.is_blind(task.plan):
        for _, change in _probes(task, c, _axes(task, c.spreads), at, c.spreads):
            at = at._replace(Omega=at.Omega + change @ change.mT / (2 * PROBE_REACH**2))
    with_it, without = (_factor_with_slack(task, at, c.spreads, each.Omega) for each in (at, known))
    ratio = np.where(without.inverse.real > 0, with_it.D * without.inverse, 1).real.prod(axis=1)
    return _or_zero(np.maximum(ratio, 1 / ratio) - 1)


def find_direction(task: Task, c: Components, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How x moves with one deviation of the combination of states that carries most of the misfit.

    Also returns how many deviations along it `change` lies.
    """
    curved, axes = mixing.curved_states(task.plan, task.name), _axes(task, c.spreads)
    lengths = diagonal(axes[:, :, curved])
    u = _leading(_bending(task, c, axes), lengths.real > 0) if len(curved) > 1 else np.ones_like(lengths)
    steps = np.empty_like(u)
    for a, state in enumerate(curved):
        steps[:, a] = change[:, state] * linalg.reciprocal(lengths[:, a], lengths[:, a].real > 0)
        change = change - steps[:, a, None] * axes[:, a]
    return linalg.times(axes.mT, u), (u * steps).sum(axis=1)


def _look(task: Task, modes: np.ndarray, means: np.ndarray, P: np.ndarray) -> Linear:
    """A fault is not reported here: what matters is found again by the prediction or the update itself."""
    model, row = task.in_modes(modes)
    if task.y is None:
        return find_transition(model, row, means, P)
    rows = np.flatnonzero(~np.isnan(task.y))
    return find_measurement(model, row, (means, P), rows, np.ones((len(modes), len(rows)), dtype=bool))


def _factor_with_slack(task: Task, at: Linear, P: np.ndarray, noise: np.ndarray) -> linalg.Factor:
    slack = mixing.F_SLACK if task.y is None else mixing.H_SLACK
    # The little extra keeps a singular covariance clear of its own rounding error.
    shares = slack * (1 + 1e-6 * np.eye(noise.shape[1]))
    return linalg.factor(linalg.mirror(noise + shares * (at.Omega + at.A @ P @ at.A.mT)))


def _axes(task: Task, P: np.ndarray) -> np.ndarray:
    """Cholesky's columns for the curved states: how x moves with one deviation of each."""
    curved = mixing.curved_states(task.plan, task.name)
    axes = P[:, curved]
    for a, state in enumerate(curved):
        axis = axes[:, a] - linalg.times(axes[:, :a].mT, axes[:, :a, state])
        free = axis[:, state].real > FEW_DIGITS_LEFT * P[:, state, state].real
        axes[:, a] = axis * linalg.reciprocal(linalg.root(axis[:, state]), free)[:, None]
    return axes


def _probes(
    task: Task, c: Components, axes: np.ndarray, centre: Linear, P: np.ndarray
) -> Iterator[tuple[Linear, np.ndarray]]:
    """A look some way out on each axis, and how the slopes along all the axes have changed there."""
    for axis in axes.swapaxes(0, 1):
        probe = _look(task, c.modes, c.means + PROBE_REACH * axis, P)
        yield probe, _or_zero((probe.A - centre.A) @ axes.mT)


def _bending(task: Task, c: Components, axes: np.ndarray) -> np.ndarray:
    """The sum over probes of Dᵀ W D, where D is the change in the slopes and W weighs the outputs."""
    part, P = getattr(task.plan, task.name), PROBE_SHARE * c.spreads
    centre = _look(task, c.modes, c.means, P)
    L, _, inverse, _ = _factor_with_slack(task, centre, c.spreads, centre.Omega)
    M = np.zeros((len(axes), axes.shape[1], axes.shape[1]), axes.dtype)
    for a, (probe, change) in enumerate(_probes(task, c, axes, centre, P)):
        change = linalg.solve_lower(L, change)
        M += change.mT @ (change * inverse[:, :, None])
        if part.function.noises or part.function.diffusion:
            # A noise whose size depends on the state changes no slope.
            here, there = diagonal(probe.Omega), diagonal(centre.Omega)
            M[:, a, a] += (_or_zero((here - there) / (here + there)) ** 2).sum(axis=1)
    return M


def _leading(M: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Power iteration from the best axis. A product of two states ties all directions: there it is best."""
    each = np.eye(M.shape[1])
    M, most, u = M + 1e-12 * free[:, :, None] * each, np.zeros(len(M)), np.zeros_like(M[:, 0])
    for own, axis in zip(diagonal(M).real.T, each, strict=True):
        better = own > mixing.CLEARLY_MORE * most
        most[better], u[better] = own[better], axis
    for _ in range(mixing.POWER_ROUNDS):
        u = linalg.times(M, u)
        length = linalg.root((u * u).sum(axis=1, keepdims=True))
        u = u * linalg.reciprocal(length, length.real > 0)
    return u


def _or_zero(x: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(x), x, 0)
