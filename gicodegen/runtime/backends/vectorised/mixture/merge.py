"""Merge pieces two at a time, always the pair that loses least by Runnalls' bound on the divergence."""

import numpy as np

from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import wrap_states
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.method import mixing
from gicodegen.runtime.method.mixing import TIE, VARIANCE_FLOOR
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import FEW_DIGITS_LEFT, diagonal


def merge(
    plan: Plan, pieces: Components, most: int, tolerance: float, negligible: float
) -> tuple[Components, np.ndarray]:
    """At most `most` components whose weights sum to one, and the one that each piece went into, or −1.

    A merge that costs less than `tolerance` is made even where there is room.
    """
    members, form = _members(pieces, most, negligible), form_for(plan.settings.square_root)
    merged, into = pieces.take(members), np.arange(len(members))
    if len(members) > most or (len(members) > 1 and tolerance > 0):
        clusters = _Clusters(plan, pieces.take(members).with_spreads(form.covariance_of))
        into = clusters.reduce(most, tolerance)
        # A piece that was merged with none keeps its own factor, which has more digits than a covariance.
        alone = (clusters.births < len(members))[:, None, None]
        merged = clusters.c._replace(
            spreads=np.where(alone, merged.spreads, form.spread_of(clusters.c.spreads))
        )
    groups = np.full(len(pieces.weights), -1)
    survivors, groups[members] = np.unique(into, return_inverse=True)
    merged = merged.take(survivors)
    return merged._replace(weights=merged.weights / merged.weights.sum()), groups


def _members(pieces: Components, most: int, negligible: float) -> np.ndarray:
    """The pieces that take part. Each mode keeps its best."""
    weights, modes = pieces.weights.real, pieces.modes.astype(int)
    counts = weights > mixing.LEAST_WEIGHT
    if counts.sum() > most:
        np.maximum.at(heaviest := np.zeros(modes.max() + 1), modes, weights)
        counts &= weights > negligible * heaviest[modes]
    return np.flatnonzero(counts)


class _Clusters:
    def __init__(self, plan: Plan, c: Components) -> None:
        self._plan, self.c, count = plan, c, len(c.weights)
        weights, means = c.weights.real, c.means.real
        between = (means - means[0]) ** 2 + FEW_DIGITS_LEFT * means[0] ** 2
        units = weights @ (diagonal(c.spreads.real) + VARIANCE_FLOOR * between)
        self._units = np.where(units > 1e-300, units, 1)
        self._log_volumes = self._log_volume(c.spreads)
        self.births = np.arange(count, dtype=float)
        """They order the clusters. One is infinite once it has gone into another."""
        self._costs = np.full((count, count), np.inf)
        """A row for each cluster, against those older than it."""
        for i in range(1, count):
            self._price(i)

    def reduce(self, most: int, tolerance: float) -> np.ndarray:
        """Returns the cluster in which each ends."""
        count = len(self.births)
        into = np.arange(count)
        for left in range(count, 1, -1):
            i, j = divmod(int(self._costs.argmin()), count)
            if not self._costs[i, j] < (np.inf if left > most else tolerance):
                break
            both = self._paired(i, np.array([j]))
            for part, value in zip(
                self.c, both._replace(means=wrap_states(self._plan, both.means)), strict=True
            ):
                part[i] = value[0]
            self._log_volumes[i] = self._log_volume(both.spreads)[0]
            self.births[[i, j]], into[into == j] = (2 * count - left, np.inf), i
            self._costs[[i, j]] = self._costs[:, [i, j]] = np.inf
            self._price(i)
        return into

    def _paired(self, i: int, others: np.ndarray) -> Components:
        a, b = self.c.take(i), self.c.take(others)
        share, gap = (
            (b.weights / (a.weights + b.weights))[:, None],
            wrap_states(self._plan, b.means - a.means),
        )
        between = (share * (1 - share) * gap)[:, :, None] * gap[:, None, :]
        spreads = a.spreads + share[:, :, None] * (b.spreads - a.spreads) + (between + between.mT) / 2
        return Components(a.weights + b.weights, b.modes, a.means + share * gap, spreads)

    def _price(self, i: int) -> None:
        older = np.flatnonzero((self.births < self.births[i]) & (self.c.modes == self.c.modes[i]))
        both, weights = self._paired(i, older), self.c.weights.real
        volume = self._log_volume(both.spreads)
        cost = sum(weights[k] * (volume - self._log_volumes[k]) for k in (i, older))
        order = self.births[i] + mixing.OLDER_SHARE * self.births[older]
        cost = (np.abs(cost) + mixing.LEAST_COST * both.weights.real) * (1 + TIE * order)
        self._costs[i, older] = np.fmin(cost, np.finfo(float).max)

    def _log_volume(self, P: np.ndarray) -> np.ndarray:
        """Of the determinant, with each pivot raised by a floor that keeps it from zero."""
        P, logarithm = P.real.copy(), np.zeros(len(P))
        for j, unit in enumerate(self._units):
            pivot = np.maximum(P[:, j, j], 0) + VARIANCE_FLOOR * unit
            logarithm += np.log(pivot / unit)
            P -= (P[:, :, j] / pivot[:, None])[:, :, None] * P[:, None, :, j]
        return logarithm
