"""Each state's own distribution in each row: its quantiles, and the chance of lying below a value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.errors import DataError
from gicodegen.runtime.data import checks
from gicodegen.runtime.numerics.circles import wrap

HALVINGS = 64
TURNS, WIDEST = 5, 0.9
"""An angle is wound so many turns each way. At a deviation of this share of a turn it is flat."""


class Marginal(NamedTuple):
    """Of one state. An angle's circle is cut open opposite its mean, the `centre`."""

    weights: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    """These three end in an axis of components."""
    centre: np.ndarray
    period: float

    def below(self, values: np.ndarray) -> np.ndarray:
        """The chance that the state is at most `values`, which broadcast against `centre`."""
        if not self.period:
            return self._on_a_line(values, self.means, self.deviations)
        centre, deviations = self.centre[..., None], np.minimum(self.deviations, WIDEST * self.period)
        means, cut = centre + wrap(self.means - centre, self.period), self.centre - self.period / 2
        values = np.clip(values, cut, cut + self.period)
        turns = min(TURNS, int(np.nanmax(deviations, initial=0) * 9 / self.period) + 1)
        shifts = self.period * np.arange(-turns, turns + 1)
        chances = (
            self._on_a_line(values + at, means, deviations) - self._on_a_line(cut + at, means, deviations)
            for at in shifts
        )
        return sum(chances, start=np.zeros(()))

    def quantile(self, q: float) -> np.ndarray:
        from scipy.special import ndtri

        if self.period:
            low, high = self.centre - self.period / 2, self.centre + self.period / 2
        else:
            # It lies among the components' own.
            own = self.means + (ndtri(q) * self.deviations if q != 0.5 else 0)
            if own.shape[-1] == 1:
                return own[..., 0]
            own = np.where(
                self.weights > 0, own, np.take_along_axis(own, self.weights.argmax(-1)[..., None], -1)
            )
            low, high = own.min(axis=-1), own.max(axis=-1)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            reached = self.below(middle) >= q
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def _on_a_line(self, values: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        gaps = values[..., None] - means
        with np.errstate(all="ignore"):
            return (self.weights * np.where(deviations == 0, gaps >= 0, ndtr(gaps / deviations))).sum(axis=-1)


def read_chances(q: ArrayLike) -> np.ndarray:
    chances = checks.numbers(q, "q")
    if chances.ndim > 1 or chances.size == 0 or not ((chances > 0) & (chances < 1)).all():
        raise DataError(
            f"quantiles takes a chance between 0 and 1, or a list such as [0.05, 0.95], not {q!r}."
        )
    return chances
