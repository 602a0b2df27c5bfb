"""The plain form is quick; the square-root form keeps twice the digits. Each series gets what it needs."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from gicodegen.runtime.backends.jobs import Backend, Job
from gicodegen.runtime.backends.probe import Probe
from gicodegen.runtime.backends.vectorised.forms import SquareRoot
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian
from gicodegen.runtime.results.failures import Fault

WIDE, VAST = 1e8, 1e11
"""Ratios of a prior's variance to that of a noise."""

_FIELDS = [field.name for field in fields(Job)]
_OUTPUTS = _FIELDS[_FIELDS.index("means") :]


class PlainFirst:
    """A back end that runs in the square-root form those series for which the plain form lacks the digits.

    Packed states go in and come out in the plain form, whichever ran.
    """

    def __init__(self, plain: Backend, make_square_root: Callable[[], Backend], probe: Probe) -> None:
        self.name, self._plain, self._make_square_root = plain.name, plain, make_square_root
        self._probe = probe

    @cached_property
    def _square_root(self) -> Backend:
        return self._make_square_root()

    def prepare(self) -> str:
        return self._plain.prepare()

    def bind(self, job: Job) -> Callable[[int, bool], None]:
        return self._plain.bind(job)

    def evaluate(self, job: Job) -> None:
        self._plain.evaluate(job)

    def run(self, job: Job, threads: int | None) -> None:
        assert job.faults is not None
        self._plain.run(job, threads)
        fault, imprecise_row = job.faults[:, 0], job.faults[:, 3]
        lacking = (imprecise_row >= 0) | (fault == Fault.LOST_PRECISION) | (fault == Fault.LOST_POSITIVITY)
        if job.start is None:
            lacking |= _swamped_by_prior(self._probe, job)
        if lacking.all():
            self._run_square_root(job, threads)
        elif lacking.any():
            arrays = {name: x for name, x in vars(job).items() if isinstance(x, np.ndarray)}
            chosen = {name: x[lacking] for name, x in arrays.items() if len(x) == job.series}
            self._run_square_root(replace(job, series=int(lacking.sum()), **chosen), threads)
            for name in chosen.keys() & _OUTPUTS:
                arrays[name][lacking] = chosen[name]

    def _run_square_root(self, job: Job, threads: int | None) -> None:
        n = len(self._probe.plan.manifest.states)
        with np.errstate(all="ignore"):  # of series that failed
            if job.start is not None:
                mean, P = Gaussian.unpack(job.start, n)
                job = replace(job, start=Gaussian(mean, SquareRoot.spread_of(P)).pack())
            self._square_root.run(job, threads)
            spreads = [Gaussian.unpack(x, n).spread for x in (job.beginning, job.end) if x is not None]
            if job.backward_steps is not None:
                spreads.extend(BackwardStep.unpack(job.backward_steps, n).spread)
            for spread in spreads:
                spread[:] = SquareRoot.covariance_of(spread)


def _swamped_by_prior(probe: Probe, job: Job) -> np.ndarray | bool:
    """The losses that no one step shows: a variance that falls in stages beside another that stays vast, and
    what a reading without noise leaves of a wide prior, which the plain form takes for rounding error."""
    widest, least = probe.extremes(job)
    if least > widest / VAST:
        return False
    prior, process, readings = probe.variances(job)
    noiseless = (readings == 0).any(axis=1)
    return _exceeds(prior, readings, VAST) | noiseless & _exceeds(prior, np.hstack([process, readings]), WIDE)


def foresees_loss(probe: Probe, job: Job) -> bool:
    """Whether the prior is wide or a reading has no noise: all that is known before live data comes."""
    prior, _, readings = probe.variances(job)
    return bool((readings == 0).any() or _exceeds(prior, readings, WIDE).any())


def _exceeds(prior: np.ndarray, noises: np.ndarray, ratio: float) -> np.ndarray:
    return prior.max(axis=1) / ratio > np.where(noises > 0, noises, np.inf).min(axis=1)
