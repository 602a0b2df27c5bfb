"""Undo a row's merges and splits, given what all the readings say about the components that came of them.

Smoothed components hold covariances in either form.
"""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.mixture.split import Pieces
from gicodegen.runtime.backends.vectorised.mixture.task import heed
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian, step_back, wrap_states
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.method import mixing
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT, NEGLIGIBLE, diagonal, times
from gicodegen.runtime.numerics.pooling import pool


class Stage(NamedTuple):
    """What became of a mixture of `origins` components in a prediction or an update."""

    origins: int
    pieces: Pieces
    merged: Components
    groups: np.ndarray
    """The merged component that each piece went into, or −1."""


def undo(plan: Plan, stage: Stage, smoothed: Components, status: Status) -> Components:
    """From the smoothed merged components to those that the stage began with."""
    form, n = form_for(plan.settings.square_root), smoothed.means.shape[1]
    alive = np.flatnonzero((stage.groups >= 0) & (smoothed.weights[stage.groups] > 0))
    c = _share_out(plan, stage, alive, smoothed)
    if stage.pieces.steps_back.size:
        back, own = BackwardStep.unpack(stage.pieces.steps_back[alive], n), Status(len(alive))
        x = step_back(plan, back, Gaussian(c.means, form.spread_of(c.spreads)), own)
        heed(status, own, c.weights > 0)
        c = c._replace(means=x.mean, spreads=form.covariance_of(x.spread))
    origins, count = stage.pieces.origins[alive], stage.origins
    whole = Components(np.zeros(count), np.zeros(count), np.zeros((count, n)), np.zeros((count, n, n)))
    for i in np.unique(origins[c.weights > 0]):
        parts = c.take(origins == i)
        whole.weights[i] = parts.weights.sum()
        whole.means[i], whole.spreads[i] = pool(parts.weights, parts.means, parts.spreads, plan.f.period[:n])
    return whole


def _share_out(plan: Plan, stage: Stage, alive: np.ndarray, smoothed: Components) -> Components:
    covariance_of, groups = form_for(plan.settings.square_root).covariance_of, stage.groups[alive]
    pieces, c = stage.pieces.after.take(alive).with_spreads(covariance_of), smoothed.take(groups)
    agreement = np.zeros(len(alive))
    if (shared := np.bincount(groups)[groups] > 1).any():
        filtered = stage.merged.take(groups[shared]).with_spreads(covariance_of)
        found = _in_hindsight(plan, pieces.take(shared), filtered, c.take(shared))
        c.means[shared], c.spreads[shared], agreement[shared] = found
    np.maximum.at(best := np.full(len(smoothed.weights), -np.inf), groups, agreement)
    weights = pieces.weights * np.exp(agreement - best[groups])
    return c._replace(weights=weights / np.bincount(groups, weights)[groups] * c.weights)


def _hindsight(filtered: np.ndarray, smoothed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes on which the filtered covariance is the identity and the smoothed diagonal, and its variances."""
    L, D, inverse, _ = linalg.factor(filtered)
    free, each = FEW_DIGITS_LEFT * diagonal(filtered) < D, np.eye(filtered.shape[1])
    whiten = linalg.solve_lower(L, each + 0 * L) * np.where(free, np.sqrt(inverse), 0)[:, :, None]
    variances, V = np.linalg.eigh(np.nan_to_num(whiten @ smoothed @ whiten.mT) + ~free[:, :, None] * each)
    return V.mT @ whiten, variances


def _in_hindsight(
    plan: Plan, pieces: Components, filtered: Components, smoothed: Components
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Condition each piece on the later readings, whose likelihood is its group's smoothed over its filtered.

    Returns the means, the covariances, and the logarithms of how well they agree with those readings.
    """
    axes, variances = _hindsight(filtered.spreads, smoothed.spreads)
    means = times(axes, wrap_states(plan, smoothed.means - filtered.means))
    offset, P = wrap_states(plan, pieces.means - filtered.means), pieces.spreads
    widened = _widening(axes, variances, P)
    cost, ceiling = np.zeros(len(P)), mixing.MOST_AGREEMENT
    for axis, mean, c in zip(axes.swapaxes(0, 1), means.T, variances.clip(NEGLIGIBLE, 1).T, strict=True):
        cross = times(P, axis)
        a, b = (axis * offset).sum(axis=1), np.maximum((axis * cross).sum(axis=1), 0)
        total = c + (1 - c) * b
        offset = offset + cross * ((mean - (1 - c) * a) / total)[:, None]
        P = P - ((1 - c) / total)[:, None, None] * (cross[:, :, None] * cross[:, None, :])
        cost += ((1 - c) * a * a - 2 * mean * a + mean * mean * (1 - b)) / total + np.log(total)
        ceiling = ceiling + mean * mean - np.log(c)
    return wrap_states(plan, filtered.means + offset), P + widened, np.minimum(-cost, ceiling) / 2


def _widening(axes: np.ndarray, variances: np.ndarray, P: np.ndarray) -> np.ndarray:
    """No Gaussian likelihood widens. Where the smoothed is wider, each piece takes a share of the excess."""
    cross = axes @ P
    excess = np.maximum(variances - 1, 0) / np.maximum((cross * axes).sum(axis=2), 1) ** 2
    return linalg.mirror(cross.mT @ (excess[:, :, None] * cross))
