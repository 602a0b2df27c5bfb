"""What a gate does beyond testing each reading by itself: it judges a sensor as a whole, and it recovers."""

from typing import NamedTuple

import numpy as np

from gicodegen.package.manifest import Manifest
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import CLEARLY_NEGATIVE, diagonal


def gate_jointly(
    manifest: Manifest,
    rows: np.ndarray,
    S: np.ndarray,
    residual: np.ndarray,
    present: np.ndarray,
    known: np.ndarray,
    gate: float,
    usable: np.ndarray,
) -> np.ndarray:
    """`gate` is a quantile for one degree of freedom. Where a sensor's readings are together as unlikely as
    that, none of them is usable. Otherwise all are, unless one that was `known` has failed by itself."""
    from scipy.special import chdtrc

    usable = usable.copy()
    for sensor in manifest.sensors:
        if not len(own := np.flatnonzero(np.isin(rows, sensor.measurements))):
            continue
        counts, block = (present & ~known)[:, own], S.real[:, own[:, None], own]
        L, _, inverse, _ = linalg.factor(block, counts)
        whitened = linalg.solve_lower(L, residual.real[:, own, None])[:, :, 0]
        squares, freedom = (
            np.where(inverse > 0, whitened**2 * inverse, 0).sum(axis=1),
            (inverse > 0).sum(axis=1),
        )
        # One that the others determine must agree with them.
        amiss = (
            counts & (inverse == 0) & (np.abs(whitened) > -CLEARLY_NEGATIVE * linalg.root(diagonal(block)))
        )
        outside = (amiss | (present & known & ~usable)[:, own]).any(axis=1)
        outside |= (squares > gate) & ~(chdtrc(freedom, squares) > chdtrc(1, gate))
        usable[:, own] = present[:, own] & ~outside[:, None]
    return usable


class GateMemory(NamedTuple):
    """A gate that has rejected a sensor `patience` times in a row stands open, until as many readings in a
    row have fallen inside it."""

    patience: int
    runs: np.ndarray
    """(series, m): the rejections so far or, below zero, the readings that must yet fall inside. A sensor of
    several readings keeps its run in the first one's place."""

    def let_through(
        self, manifest: Manifest, rows: np.ndarray, present: np.ndarray, usable: np.ndarray
    ) -> tuple["GateMemory", np.ndarray]:
        """The memory after the gate's verdicts `usable`, and what is usable after all."""
        firsts = np.array(manifest.first_of_sensor)[rows]
        belongs = firsts[:, None] == np.arange(self.runs.shape[1])
        is_open, longer = self.runs < 0, self.runs + 1
        failed = np.where(is_open | (longer >= self.patience), -self.patience, longer)
        passed = np.where(present @ belongs, longer * is_open, self.runs)
        runs = np.where((present & ~usable) @ belongs, failed, passed)
        return self._replace(runs=runs), usable | (present & is_open[:, firsts])
