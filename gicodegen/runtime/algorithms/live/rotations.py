"""Live estimates of a model with rotations, with whole quaternions whose signs never jump."""

import numpy as np

from gicodegen.runtime.algorithms.live.estimate import Estimate
from gicodegen.runtime.algorithms.live.online import Online
from gicodegen.runtime.data.accepted import Inputs, RowReadings, Stamp
from gicodegen.runtime.data.rotations import outside, signed_like, state_parts


class _Shown(Estimate):
    __slots__ = ("_mean",)
    _mean: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self._mean


class OnlineWithRotations(Online):
    _last: np.ndarray | None = None
    """The mean that the last call gave."""

    @property
    def estimate(self) -> Estimate:
        return self._shown(super().estimate, self._last)

    def step(self, y: RowReadings, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        return self._follow(super().step(y, inputs, time))

    def predict(self, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        return self._follow(super().predict(inputs, time))

    def update(self, y: RowReadings, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        return self._follow(super().update(y, inputs, time))

    def smoothed(self) -> list[Estimate]:
        return self._leading_up(super().smoothed())

    def _take_at(self, y: RowReadings, inputs: Inputs | None, time: Stamp, joins: bool) -> list[Estimate]:
        last, estimates = self._last, super()._take_at(y, inputs, time, joins)
        self._last = last  # Going through the rows again has brought back an earlier one.
        return self._leading_up(estimates)

    def _leading_up(self, estimates: list[Estimate]) -> list[Estimate]:
        """Of the last rows."""
        shown = [self._follow(estimates[-1])]
        for earlier in reversed(estimates[:-1]):
            shown.append(self._shown(earlier, shown[-1].mean))
        return shown[::-1]

    def _follow(self, estimate: Estimate) -> Estimate:
        shown = self._shown(estimate, self._last)
        self._last = shown.mean.copy()
        return shown

    def _shown(self, estimate: Estimate, neighbour: np.ndarray | None) -> Estimate:
        manifest, shown = (
            self._engine.manifest,
            _Shown(estimate.row, estimate._numbers, estimate._n, estimate._m),
        )
        shown._mean = mean = outside(manifest, estimate._numbers[None, : estimate._n])[0]
        if neighbour is not None:
            mean *= signed_like(mean, neighbour, state_parts(manifest))
        return shown
