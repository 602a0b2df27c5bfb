"""Tell from the innovations whether Q or R is off.

If the model is right, a sensor's innovations e, divided by their deviations √S, are white and of variance 1.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from operator import add
from statistics import NormalDist

import numpy as np

SIGNIFICANT = 5.0
"""In standard errors. A finding must be large too, since a long log makes every trifle significant."""
LARGE_RATIO = 2.0
LARGE_CORRELATION = 0.3


@dataclass
class _Sums:
    """Over one sensor's normalised innovations, and over the products of those that follow one another."""

    count: int = 0
    squares: float = 0.0
    fourth_powers: float = 0.0
    products: float = 0.0
    squared_products: float = 0.0

    def degrees_of_freedom(self) -> float:
        """How many Gaussian innovations would tell as much. A nonlinear sensor's have heavier tails."""
        if not 0 < self.fourth_powers < math.inf:
            return self.count
        kurtosis = self.count * (self.fourth_powers / self.squares / self.squares)
        return self.count / max(1.0, (kurtosis - 1) / 2)


class InnovationCheck:
    """Takes any number of series, or of stretches of one, in constant memory."""

    def __init__(self, sensors: Sequence[str], gate: float | None = None) -> None:
        self._sums = {sensor: _Sums() for sensor in sensors}
        self._expected = 1.0 if gate is None else _variance_within(gate)

    def add(self, innovations: np.ndarray, variances: np.ndarray, rejected: np.ndarray | None = None) -> None:
        """Each is (rows, sensors) or (series, rows, sensors), with NaN for a missing reading."""
        rows = innovations.shape[-2]
        with np.errstate(all="ignore"):
            for i, sums in enumerate(self._sums.values()):
                z = np.sqrt(variances[..., i]).reshape(-1, rows)
                np.divide(innovations[..., i].reshape(-1, rows), z, out=z)
                used = np.isfinite(z)
                if rejected is not None:
                    used &= ~rejected[..., i].reshape(-1, rows)
                z = z.ravel() if used.all() else z[used]
                products = z[1:] * z[:-1]
                ends = np.cumsum(np.count_nonzero(used, axis=1))
                products[ends[(ends > 0) & (ends < len(z))] - 1] = 0  # from one series into the next
                sums.count += len(z)
                sums.squares += _sum_of_squares(z)
                sums.fourth_powers += _sum_of_squares(np.square(z, out=z))
                sums.products += float(products.sum())
                sums.squared_products += _sum_of_squares(products)

    def merge(self, other: "InnovationCheck") -> None:
        """Take in what another has seen, of other series."""
        for sensor, sums in other._sums.items():
            self._sums[sensor] = _Sums(*map(add, astuple(self._sums[sensor]), astuple(sums)))

    def findings(self) -> list[str]:
        """At most one sentence for each kind of fault, naming the sensors that show it."""
        large, small, correlated = {}, {}, {}
        for sensor, sums in self._sums.items():
            if not sums.count:
                continue
            ratio = sums.squares / sums.count / self._expected
            freedom = sums.degrees_of_freedom()
            if ratio > LARGE_RATIO and _chi_square_score(ratio, freedom) > SIGNIFICANT:
                large[sensor] = ratio
            # A sample that happens to miss a heavy tail looks both small and light-tailed, so ask more.
            if ratio < 1 / LARGE_RATIO and _chi_square_score(ratio, freedom / 2) < -SIGNIFICANT:
                small[sensor] = ratio
            least = max(SIGNIFICANT * math.sqrt(sums.squared_products), LARGE_CORRELATION * sums.squares)
            if abs(sums.products) > least:
                correlated[sensor] = sums.products / sums.squares
        sentences = [
            (
                large,
                "larger than the model expects",
                "mean e²/S",
                "Q or R is too small, or there are outliers",
            ),
            (small, "smaller than the model expects", "mean e²/S", "Q or R is too large"),
            (
                correlated,
                "correlated from row to row",
                "correlation",
                "Q is off against R, or the dynamics are",
            ),
        ]
        return [
            f"the innovations are {fault} ({measure} {_listed(values)}). Probably {cause}."
            for values, fault, measure, cause in sentences
            if values
        ]


def _sum_of_squares(x: np.ndarray) -> float:
    return float(np.einsum("i,i", x, x))  # BLAS would wake its threads for this


def _chi_square_score(ratio: float, count: float) -> float:
    """The mean of `count` squared standard normals, in standard errors. Its cube root is nearly normal."""
    variance = 2 / (9 * count)
    return (ratio ** (1 / 3) - (1 - variance)) / math.sqrt(variance)


def _variance_within(gate: float) -> float:
    """Of a standard normal inside the central interval that holds this share."""
    edge = -NormalDist().inv_cdf((1 - gate) / 2)
    return max(1 - 2 * edge * NormalDist().pdf(edge) / gate, 1e-12)


def _listed(values: dict[str, float], most: int = 4) -> str:
    shown = ", ".join(f"{value:.3g} for {sensor!r}" for sensor, value in list(values.items())[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "")
