"""How far an angle turns between the centre of a rule and each of its points, be it more than half a turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gicodegen.runtime.numerics.circles import wrap

NUDGE, FAR, STRIDE = 1e-9, 0.4, 1.25
"""An angle's rate is taken over NUDGE deviations. It is followed to a point that seems over FAR turns away,
in steps that each end STRIDE times as far out as the last."""


@dataclass(frozen=True)
class Angle:
    at_nodes: Callable[[np.ndarray], np.ndarray]
    """From nodes to (series, points, outputs)."""
    output: int
    period: float
    origin: np.ndarray
    """(series, 1): its value at the centre."""

    def unwrap(self, differences: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The (series, points) differences from the centre's value, with no jump at the seam."""
        differences = wrap(differences, self.period)
        rates = wrap(self._change(NUDGE * np.eye(nodes.shape[1])), self.period) / NUDGE
        reach = np.abs(rates @ nodes.T) / self.period
        far = (reach > FAR) | (np.abs(differences.real) > FAR * self.period)
        if not far.any():
            return differences
        turned = self._follow(nodes, np.where(far, 0.125 / np.fmax(reach, 1), 1))
        return np.where(far, turned + wrap(differences - turned, self.period), differences)

    def _follow(self, nodes: np.ndarray, share: np.ndarray) -> np.ndarray:
        """From `share` of the way to each point, in steps that each expect the angle to go on as it has."""
        expected = np.zeros_like(share)
        while True:
            surprise = wrap(self._change(share[:, :, None] * nodes) - expected, self.period)
            turned = expected + np.nan_to_num(surprise)
            if (share == 1).all():
                return turned
            further = np.minimum(share * STRIDE, 1)
            expected, share = turned * further / share, further

    def _change(self, nodes: np.ndarray) -> np.ndarray:
        return self.at_nodes(nodes)[:, :, self.output].real - self.origin
