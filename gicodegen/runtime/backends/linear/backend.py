"""Give the linear driver the jobs that suit it, and another back end the rest."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.faults import SOUND
from gicodegen.runtime.backends.jobs import (
    Backend,
    Given,
    GradientJob,
    Job,
    MixtureJob,
    SmootherJob,
    arrays_in,
    put_series,
    segment_length,
    take_series,
)
from gicodegen.runtime.backends.linear import driver, packing
from gicodegen.runtime.backends.linear.choice import Choice, has_variances
from gicodegen.runtime.backends.linear.job import Kept, LinearJob, Prior, Sums
from gicodegen.runtime.backends.linear.system import Evaluation, columns_of, is_unsound
from gicodegen.runtime.backends.linear.tape import Tape, Traced, run_backward, traceable
from gicodegen.runtime.backends.native.toolchain import find_toolchain
from gicodegen.runtime.backends.vectorised.forms import SquareRoot
from gicodegen.runtime.backends.vectorised.steps import Gaussian
from gicodegen.runtime.elementary import Number
from gicodegen.runtime.numerics.linalg import diagonal

WIDE_TO_SMOOTH, WIDE, VAST = 1e2, 1e7, 1e18
"""Ratios of a prior's variance to a noise's. Smoothed variances lose digits with its square."""
WELL_CONDITIONED = 1e-6


class LinearFirst:
    """The other back end also gets each series with a fault or few digits left, and finds the words for it.

    With `square_root`, packed states are in that form.
    """

    name = "cython"

    def __init__(
        self, package: Package, make_other: Callable[[], Backend], square_root: bool = False
    ) -> None:
        self._package, self._make_other, self._square_root = package, make_other, square_root
        self._toolchain, self._choice = find_toolchain(), Choice(package.manifest, square_root)
        self._n, self._m = len(package.manifest.states), len(package.manifest.measurements)

    @cached_property
    def _other(self) -> Backend:
        return self._make_other()

    def prepare(self) -> str:
        if self._choice.filters_quicker or self._package.manifest.diffuse:
            return driver.prepare(self._toolchain)
        self._choice.patience = 0
        return self._other.prepare()

    def bind(self, job: SmootherJob | MixtureJob) -> Callable[[int, bool], None]:
        return self._other.bind(job)

    def run(self, job: Job, threads: int | None) -> None:
        if not (isinstance(job, SmootherJob | GradientJob) and self._choice.takes(job)):
            return self._other.run(job, threads)
        with np.errstate(all="ignore"):
            doubted = (
                self._estimate(job, threads)
                if isinstance(job, SmootherJob)
                else self._differentiate(job, threads)
            )
        job.faults[:] = SOUND
        if doubted.all():
            self._other.run(job, threads)
        elif len(chosen := np.flatnonzero(doubted)):
            self._other.run(part := take_series(job, chosen), threads)
            put_series(job, chosen, part)

    def _estimate(self, job: SmootherJob, threads: int | None) -> np.ndarray:
        given, n = job.given, self._n
        found = Evaluation(
            self._package.numpy_module, self._package.manifest, given, columns_of(given.values.params)
        )
        wide = WIDE_TO_SMOOTH if job.smooth and has_variances(job) else WIDE
        if job.track and not job.smooth:
            wide = np.inf  # Each row's estimate would need δ solved for.
        earlier = job.earlier_tallies
        tallies = np.zeros_like(job.totals.tallies) if earlier is None else earlier.copy()
        work, _, doubted = self._job(
            given, found, wide, Sums(job.totals.log_likelihood, job.totals.end, tallies)
        )
        work = work._replace(
            smooth=job.smooth, track=job.track, innovations=job.innovations, rejected=job.rejected
        )
        if job.smooth:
            work = self._going_back(work, packing.kept_for_smoothing(found.system, n))
        driver.run(work, self._toolchain, threads)
        doubted = doubted | (work.doubts > 0)
        job.totals.tallies[:], job.totals.end[:, n + n * n :] = tallies, 0
        if self._square_root:
            spread = Gaussian.unpack(job.totals.end, n).spread
            spread[:] = SquareRoot.spread_of(spread)
        for array in arrays_in((job.innovations,)) if doubted.any() else ():
            array[doubted] = np.nan
        return doubted

    def _differentiate(self, job: GradientJob, threads: int | None) -> np.ndarray:
        given, n, params = job.given, self._n, columns_of(job.given.values.params)
        tape: Tape = []
        for index in set(free := job.free[0].astype(int).tolist()):
            params[index] = Traced(tape, params[index])
        found = Evaluation(traceable(self._package.numpy_source), self._package.manifest, given, params)
        work, entries, doubted = self._job(given, found, WIDE, Sums(job.log_likelihood))
        in_prior = {place: entry for place, entry in found.prior.items() if isinstance(entry, Traced)}
        slopes, wanted = packing.room_for_slopes(entries, given, (n + n * n) * bool(in_prior))
        work = self._going_back(work._replace(slopes=slopes), packing.kept_for_slopes(found.system, n))
        driver.run(work, self._toolchain, threads)

        by_entry = [*np.ascontiguousarray(np.moveaxis(slopes.by_row, 2, 0)), *columns_of(slopes.fixed)]
        by_entry += [] if slopes.start is None else columns_of(slopes.start[:, list(in_prior)])
        for entry, slope in zip([*wanted, *in_prior.values()], by_entry, strict=True):
            entry.add_slope(slope)
        run_backward(tape)
        for column, index in enumerate(free):
            job.gradient[:, column : column + 1] = 0 if params[index].slope is None else params[index].slope
        return doubted | (work.doubts > 0) | ~np.isfinite(job.gradient).all(axis=1)

    def _job(
        self, given: Given, found: Evaluation, wide: float, sums: Sums
    ) -> tuple[LinearJob, list[Number], np.ndarray]:
        """Also the table's entries, and the series that are doubted from the start."""
        table, entries = packing.tabulate(found.system, self._n, self._m)
        prior, doubted = self._prior(given, found, wide)
        for covariance in filter(None, found.covariances):
            doubted = doubted | is_unsound(covariance)
        doubts, progress = np.zeros(given.series), packing.indices((0, 0))
        return LinearJob(given, self._n, self._m, table, prior, sums, doubts, progress), entries, doubted

    def _prior(self, given: Given, found: Evaluation, wide: float) -> tuple[Prior, np.ndarray]:
        n, system = self._n, found.system
        start = packing.packed_start(found, given, n)
        spread, doubted = Gaussian.unpack(start, n).spread, np.zeros(1, dtype=bool)
        if self._square_root and given.values.start is not None:
            pivots, spread[:] = diagonal(spread).copy(), SquareRoot.covariance_of(spread)
            doubted = ((pivots > 0) & (pivots < WELL_CONDITIONED * diagonal(spread))).any(axis=1)
        R, Q = packing.typical_variances(system.R, self._m), packing.typical_variances(system.Q, n)
        least, least_of_Q = (np.where(x > 0, x, np.inf).min(axis=1) for x in (R, Q))
        widest = diagonal(spread).max(axis=1)
        # The general driver warns of a vast prior.
        doubted = doubted | (widest > VAST * np.minimum(least, least_of_Q))
        if (
            given.values.diffuse is None
            and not (widest > wide * np.where((R > 0).all(axis=1), least, least_of_Q)).any()
        ):
            return packing.whole_prior(start), doubted
        return packing.split_prior(start, given.values.diffuse, system, n), doubted

    def _going_back(self, work: LinearJob, kept: Kept) -> LinearJob:
        n, m, d = self._n, self._m, work.prior.size + 4
        of_P = n if work.track and work.track.covariances is not None else kept.size
        step_bytes = 8 * (kept.size * d + of_P * n + m * (m + n + d))
        return work._replace(kept=kept, segment=segment_length(work.given.rows, step_bytes))
