"""The plain form is quick; the square-root form keeps twice the digits. Each series gets what it needs."""

from collections.abc import Callable

import numpy as np

from gicodegen.common.lazy import cached_property
from gicodegen.runtime.backends.beside_zero import differentiate_beside_zero
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW, SOUND, Fault
from gicodegen.runtime.backends.jobs import (
    Backend,
    GradientJob,
    Job,
    MixtureJob,
    MomentsJob,
    SmootherJob,
    Values,
    put_series,
    take_series,
)
from gicodegen.runtime.backends.probe import Probe
from gicodegen.runtime.backends.vectorised.forms import SquareRoot
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian
from gicodegen.runtime.backends.zero_variances import mend_at_zero_variances, takes_roots
from gicodegen.runtime.data.mixtures import Components, packed_size

WIDE, VAST = 1e8, 1e11
"""Ratios of a prior's variance to that of a noise."""


class SquareRootForm:
    """A back end in the square-root form, which needs care with gradients."""

    def __init__(self, inner: Backend, probe: Probe) -> None:
        self.name, self.prepare, self.bind = inner.name, inner.prepare, inner.bind
        self._inner, self._probe = inner, probe

    def run(self, job: Job, threads: int | None) -> None:
        if not isinstance(job, GradientJob):
            return self._inner.run(job, threads)
        states = len(self._probe.plan.manifest.states)

        def differentiate(whole: GradientJob) -> None:
            differentiate_beside_zero(whole, states, lambda part: self._inner.run(part, threads))

        differentiate(job)
        if not takes_roots(self._probe.plan):  # Otherwise the caller does this, for either form.
            # A factor loses the correlations of a state that a reading without noise has fixed.
            mend_at_zero_variances(job, self._probe, differentiate)


class PlainFirst:
    """A back end that runs in the square-root form those series for which the plain form lacks the digits.

    Packed states go in and come out in the plain form, whichever ran.
    """

    def __init__(self, plain: Backend, make_square_root: Callable[[], Backend], probe: Probe) -> None:
        self.name, self.bind = plain.name, plain.bind
        self._plain, self._make_square_root, self._probe = plain, make_square_root, probe

    @cached_property
    def _square_root(self) -> Backend:
        return self._make_square_root()

    def prepare(self) -> str:
        return (self._square_root if self._probe.plan.manifest.diffuse else self._plain).prepare()

    def run(self, job: Job, threads: int | None) -> None:
        if job.given.values.diffuse is not None:
            return self._run_square_root(job, threads)
        self._plain.run(job, threads)
        if isinstance(job, MomentsJob):
            return
        fault, swamped = job.faults[:, FAULT], _swamped_by_prior(self._probe, job.given.values)
        if swamped is False and not np.count_nonzero(job.faults != SOUND):
            return
        lost = (fault == Fault.LOST_PRECISION) | (fault == Fault.LOST_POSITIVITY)
        lacking = np.flatnonzero((job.faults[:, IMPRECISE_ROW] >= 0) | lost | swamped)
        if len(lacking) == job.given.series or (len(lacking) and getattr(job, "spans", None) is not None):
            self._run_square_root(job, threads)
        elif len(lacking):
            self._run_square_root(part := take_series(job, lacking), threads)
            put_series(job, lacking, part)

    def _run_square_root(self, job: Job, threads: int | None) -> None:
        n, values = len(self._probe.plan.manifest.states), job.given.values

        def convert(spreads: np.ndarray, to: Callable[[np.ndarray], np.ndarray]) -> None:
            spreads[:] = to(spreads.reshape(-1, n, n)).reshape(spreads.shape)

        def spreads_in(state: np.ndarray) -> np.ndarray:
            return (
                Components.unpack(state, n).spreads if job.given.mixing else Gaussian.unpack(state, n).spread
            )

        with np.errstate(all="ignore"):  # of series that failed
            if values.start is not None:
                convert(spreads_in(start := values.start.copy()), SquareRoot.spread_of)
                values = values._replace(start=start)
            self._square_root.run(job._replace(given=job.given._replace(values=values)), threads)
            found = []
            if isinstance(job, SmootherJob):
                found = [spreads_in(x) for x in (job.beginning, job.totals.end) if x is not None]
                if job.backward_steps is not None:
                    found.extend(BackwardStep.unpack(job.backward_steps, n).spread)
            elif isinstance(job, MixtureJob):
                found = [spreads_in(job.totals.end)]
                if job.pieces is not None:
                    _, predicted, steps = np.split(job.pieces, [1, 1 + packed_size(n)], axis=-1)
                    found += [*spreads_in(predicted), *BackwardStep.unpack(steps, n).spread]
            for spreads in found:
                convert(spreads, SquareRoot.covariance_of)


def _swamped_by_prior(probe: Probe, values: Values) -> np.ndarray | bool:
    """The losses that no one step shows: a variance that falls in stages beside another that stays vast, and
    what a reading without noise leaves of a wide prior, which the plain form takes for rounding error."""
    widest, least = probe.extremes(values)
    if least > widest / VAST or values.start is not None:
        return False
    prior, process, readings = probe.variances(values)
    noiseless = (readings == 0).any(axis=1)
    return _exceeds(prior, readings, VAST) | noiseless & _exceeds(prior, np.hstack([process, readings]), WIDE)


def foresees_loss(probe: Probe, values: Values) -> bool:
    """Whether the prior is wide or a reading has no noise: all that is known before live data comes."""
    prior, _, readings = probe.variances(values)
    return bool(values.diffuse is not None or (readings == 0).any() or _exceeds(prior, readings, WIDE).any())


def _exceeds(prior: np.ndarray, noises: np.ndarray, ratio: float) -> np.ndarray:
    return prior.max(axis=1) / ratio > np.where(noises > 0, noises, np.inf).min(axis=1)
