"""Sums over runs, which add up across blocks, and the statistics that follow from them."""

from dataclasses import dataclass

import numpy as np

from gicodegen.comparison.nees import nees_sums
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.posterior import Posterior

STRETCHES = 64
LOST_NEES = 10
"""A run whose own NEES is above this has lost the track."""
CHANCE_NEES = 20
"""What chance alone may add to the sum of a very short run."""
_SUMS = ("finished", "diverged", "lost", "unconverged", "imprecise", "nees", "rank", "squares", "products")


@dataclass(frozen=True)
class Tally:
    """One estimator's errors, summed over the runs that it finished."""

    finished: int
    diverged: int
    lost: int
    unconverged: int
    imprecise: int
    nees: float
    rank: int
    squares: np.ndarray
    """(rows, n)"""
    products: np.ndarray
    """(n, stretches, stretches): of a run's squared errors in two stretches of rows."""
    worst: np.ndarray
    """(n,): the largest sum of squared errors of any one run."""
    seconds: float
    """For one run, in the quickest block: whatever else the machine does can only add to a time."""
    first_failure: Failure | None

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            **{name: getattr(self, name) + getattr(other, name) for name in _SUMS},
            seconds=min(self.seconds, other.seconds),
            worst=np.maximum(self.worst, other.worst),
            first_failure=self.first_failure or other.first_failure,
        )

    def rmse_by_row(self) -> np.ndarray:
        return np.sqrt(self.squares / self.finished)

    def standard_error(self) -> np.ndarray:
        """Of the mean of `rmse_by_row`, by the delta method.

        A run's rows are not independent, so this takes the variance over runs of a weighted sum of each run's
        squared errors. The weights are known only at the end, so the rows of a stretch have to share one.
        """
        rows, runs = len(self.squares), self.finished
        if runs < 2:
            return np.full(len(self.worst), np.nan)
        starts = stretch_starts(rows)
        means = np.add.reduceat(self.squares, starts).T / runs
        weights = np.add.reduceat(self.rmse_by_row(), starts).T / (2 * rows * np.where(means > 0, means, 1))
        covariances = self.products / runs - means[:, :, None] * means[:, None, :]
        variances = np.einsum("si,sij,sj->s", weights, covariances, weights)
        return np.sqrt(np.maximum(variances, 0) / (runs - 1))


def stretch_starts(rows: int) -> np.ndarray:
    """The first stretches are the shortest, because that is where errors change fastest."""
    index = np.arange(min(rows, STRETCHES))
    return index + (rows - len(index)) * index**2 // len(index) ** 2


def tally_of(result: Posterior, truth: np.ndarray, periods: np.ndarray, seconds: float) -> Tally:
    finished = np.ones(len(truth), dtype=bool)
    finished[list(result.failures)] = False
    errors, covariances = result.means - truth, result.covariances
    if result.failures:
        errors, covariances, truth = errors[finished], covariances[finished], truth[finished]
    errors = wrap(errors, periods)
    nees, rank = nees_sums(errors, covariances, truth)
    squares = errors**2
    by_stretch = np.add.reduceat(squares, stretch_starts(truth.shape[1]), axis=1).transpose(2, 0, 1).copy()
    return Tally(
        finished=len(truth),
        diverged=len(result.failures),
        lost=int((nees > LOST_NEES * rank + CHANCE_NEES).sum()),
        unconverged=int((finished & ~result.convergence.converged).sum()) if result.convergence else 0,
        imprecise=int((finished & (result._run.imprecise_rows >= 0)).sum()),
        seconds=seconds / len(finished),
        nees=float(nees.sum()),
        rank=int(rank.sum()),
        squares=squares.sum(axis=0),
        # Not by BLAS, whose threads would still be spinning while the next estimator is timed.
        products=np.einsum("sri,srj->sij", by_stretch, by_stretch),
        worst=by_stretch.sum(axis=2).max(axis=1, initial=0),
        first_failure=next(iter(result.failures.values()), None),
    )
