"""The log-likelihood as a surface over the free params, with holes where the filter fails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gicodegen.errors import NumericalError, PrecisionWarning
from gicodegen.fitting.objective import Evaluation, Likelihood, Objective
from gicodegen.fitting.unknowns import Unknowns

NEGLIGIBLE = 1e-7
"""A rise in the log-likelihood that is not worth a step."""


@dataclass(frozen=True)
class Point:
    values: np.ndarray
    height: float
    gradient: np.ndarray
    imprecision: PrecisionWarning | None


class Surface:
    def __init__(self, objective: Likelihood, unknowns: Unknowns, show: Callable[[str, int], None]) -> None:
        self._objective, self.unknowns, self._show = objective, unknowns, show
        self.iterations, self.is_rough = 0, False
        self.last_failure: str | None = None
        self._foreseen: dict[bytes, Evaluation] = {}

    def start(self) -> Point:
        names, values = self.unknowns.names, self.unknowns.start
        found = self._objective(values)
        self.is_rough = found.rough
        if point := _usable(values, found):
            return point
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
        cause = found.failure or NumericalError(_not_finite(names, found))
        message = (
            f"the fit cannot start from {listed}: {cause} Other starting values (params=, --param) may work."
        )
        raise type(cause)(message, row=cause.row, series=cause.series, name=cause.name)

    def at(self, values: np.ndarray) -> Point | None:
        """The nearest point within the bounds, or None if the filter fails there."""
        unknowns = self.unknowns
        values = np.clip(values, unknowns.low, unknowns.high)
        if not np.isfinite(values).all():
            return None
        found = self._foreseen.pop(values.tobytes(), None) or self._objective(values)
        if found.failure:
            self.last_failure = str(found.failure)
        return _usable(values, found)

    def foresee(self, points: np.ndarray) -> None:
        """These are about to be asked for, and may be quicker to find together."""
        points = points[((self.unknowns.low <= points) & (points <= self.unknowns.high)).all(axis=1)]
        if isinstance(self._objective, Objective) and len(points) > 1:
            self._foreseen = dict(
                zip(map(np.ndarray.tobytes, points), self._objective.abreast(points), strict=False)
            )

    def floor(self, point: Point, spreads: np.ndarray) -> np.ndarray:
        """The lower bounds for the next steps.

        A positive param stops where it is as good as zero. Lower down, the filter would only lose precision.
        """
        as_good_as_zero = np.minimum(
            NEGLIGIBLE / np.maximum(1 / spreads, np.abs(point.gradient)), point.values
        )
        return np.where(
            self.unknowns.positive, np.maximum(self.unknowns.low, as_good_as_zero), self.unknowns.low
        )

    def count_iteration(self, reached: Point) -> None:
        self.iterations += 1
        self._show(f"Fitting: iteration {self.iterations}, log-likelihood {reached.height:.4f}", 1)


def _usable(values: np.ndarray, found: Evaluation) -> Point | None:
    if found.failure or not (np.isfinite(found.log_likelihood) and np.isfinite(found.gradient).all()):
        return None
    return Point(values, found.log_likelihood, found.gradient, found.imprecision)


def _not_finite(names: tuple[str, ...], found: Evaluation) -> str:
    if not np.isfinite(found.log_likelihood):
        return "the log-likelihood is not finite."
    steep = [repr(name) for name, slope in zip(names, found.gradient, strict=True) if not np.isfinite(slope)]
    return f"the log-likelihood has no finite derivative by {', '.join(steep)}."
