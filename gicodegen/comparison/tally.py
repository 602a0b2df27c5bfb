"""Sums over runs, which add up across blocks, and the statistics that follow from them."""

import math
from dataclasses import dataclass

import numpy as np

from gicodegen.comparison.nees import nees_sums
from gicodegen.runtime.backends.vectorised.steps import difference
from gicodegen.runtime.data.rotations import inside
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.posterior import Posterior

STRETCHES = 64
LOST_NEES = 10
"""A run whose own NEES is above this has lost the track."""
CHANCE_NEES = 20
"""What chance alone may add to the sum of a very short run."""
_SUMS = ("finished", "diverged", "lost", "unconverged", "imprecise", "nees", "rank", "squares", "products")


@dataclass(frozen=True, eq=False)
class Score:
    """How one estimator did on T rows of n states. Errors are of the runs it finished; NaN if none."""

    method: str
    kind: str
    """One of "filter", "smoother" or "iterated smoother"."""
    rmse: np.ndarray
    """(n,): the mean of `rmse_by_row`."""
    rmse_standard_error: np.ndarray
    """(n,)"""
    rmse_by_row: np.ndarray
    """(T, n): the root mean square error over runs."""
    nees: float
    """The mean of eᵀ P⁻¹ e for each degree of freedom: 1 is honest, more is overconfident."""
    diverged: float
    """The share of runs that ended in a numerical fault."""
    relative_time: float
    """As a multiple of the extended Kalman filter's."""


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

    def score(self, method: str, kind: str, baseline_seconds: float) -> Score:
        by_row = np.sqrt(self.squares / self.finished)
        return Score(
            method,
            kind,
            rmse=by_row.mean(axis=0),
            rmse_standard_error=self._standard_error(by_row),
            rmse_by_row=by_row,
            nees=self.nees / self.rank if self.rank else math.inf if self.nees else math.nan,
            diverged=self.diverged / (self.diverged + self.finished),
            relative_time=self.seconds / baseline_seconds if baseline_seconds else math.nan,
        )

    def _standard_error(self, rmse_by_row: np.ndarray) -> np.ndarray:
        """Of the mean of `rmse_by_row`, by the delta method.

        A run's rows are not independent, so this takes the variance over runs of a weighted sum of each run's
        squared errors. The weights are known only at the end, so the rows of a stretch have to share one.
        """
        rows, runs = len(self.squares), self.finished
        if runs < 2:
            return np.full(len(self.worst), np.nan)
        starts = stretch_starts(rows)
        means = np.add.reduceat(self.squares, starts).T / runs
        weights = np.add.reduceat(rmse_by_row, starts).T / (2 * rows * np.where(means > 0, means, 1))
        covariances = self.products / runs - means[:, :, None] * means[:, None, :]
        variances = np.einsum("si,sij,sj->s", weights, covariances, weights)
        return np.sqrt(np.maximum(variances, 0) / (runs - 1))


def stretch_starts(rows: int) -> np.ndarray:
    """The first stretches are the shortest, because that is where errors change fastest."""
    index = np.arange(min(rows, STRETCHES))
    return index + (rows - len(index)) * index**2 // len(index) ** 2


def tally_of(result: Posterior, truth: np.ndarray, seconds: float) -> Tally:
    finished = np.ones(len(truth), dtype=bool)
    finished[list(result.failures)] = False
    plan, covariances = result._run.engine.plan, result.covariances
    errors = difference(plan, inside(plan.manifest, result.means), inside(plan.manifest, truth))
    if result.failures:
        errors, covariances, truth = errors[finished], covariances[finished], truth[finished]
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
