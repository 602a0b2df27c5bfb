"""The forward and backward passes over the rows of a job."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.beside_zero import differentiate_beside_zero, has_free_zero
from gicodegen.runtime.backends.jobs import Job, segment_length
from gicodegen.runtime.backends.vectorised.context import ROW_GAP, ROW_STEP, ROW_TIME, Context
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.steps import (
    Anchor,
    BackwardStep,
    Gaussian,
    Innovation,
    predict,
    step_back,
    update,
)
from gicodegen.runtime.backends.vectorised.tally import add_to_tallies
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal

TINY_STEP = 1e-100
ARRAY_OVERHEAD = 800
"""Roughly the bytes that Python spends on the objects of one backward step."""


class NumpyBackend:
    name = "numpy"

    def __init__(self, package: Package, plan: Plan) -> None:
        self._package, self._plan = package, plan

    def prepare(self) -> str:
        return f"back end: NumPy, {self._package.numpy_module.__name__}"

    def run(self, job: Job, threads: int | None) -> None:
        # What is not finite is found and reported by series.
        with np.errstate(all="ignore"):
            if job.free is None:
                self._run(job)
            else:
                self._differentiate(job)

    def bind(self, job: Job) -> Callable[[int, bool], None]:
        return lambda step, predict: self.run(replace(job, first_step=step, predict_first=predict), 1)

    def evaluate(self, job: Job) -> None:
        assert job.m0 is not None and job.P0 is not None
        with np.errstate(all="ignore"):
            model = self.context(job)
            part = model.h if job.of_h else model.f
            terms, rows = part.terms(rows_of(job, 0, False)), np.arange(part.function.size)
            linear, _ = part.function.linearise(terms, part.noise_variances, job.m0, job.P0, rows)
        for target, value in zip((job.values, job.A, job.Omega), linear, strict=True):
            _store(target, value)
        _store(job.faults, np.array([part.fault * part.has_bad_variance()[0], 0, 0, -1]))

    def context(self, job: Job) -> Context:
        assert job.params is not None
        params = np.broadcast_to(job.params, (job.series, job.params.shape[1]))
        return Context(self._package.numpy_module, self._plan, params, job.Q, job.R)

    def _run(self, job: Job) -> None:
        passes = _Passes(job, self.context(job))
        with suppress(_AllFailed):
            passes.run()
            if passes.tallies is not None:
                _store(job.tallies, passes.tallies)
        _store(job.log_likelihood, passes.log_likelihood)
        _store(job.faults, passes.model.status.records)

    def _differentiate(self, job: Job) -> None:
        """Filter each series once for each free param, whose imaginary part carries the derivative."""
        assert job.free is not None and job.params is not None
        if self._plan.settings.square_root and has_free_zero(job):
            return differentiate_beside_zero(job, lambda part: self.run(part, 1))
        free = job.free[0].astype(int)
        given = {name: getattr(job, name) for name in ("y", "inputs", "times", "gaps", "m0", "P0", "Q", "R")}
        repeated = {
            name: np.repeat(x, len(free), axis=0) for name, x in given.items() if x is not None and len(x) > 1
        }
        series = job.series * len(free)
        nudges = 1j * TINY_STEP * np.eye(job.params.shape[1])[free]
        params = (np.broadcast_to(job.params, (job.series, len(nudges[0])))[:, None] + nudges).reshape(
            series, -1
        )
        log_likelihood, faults = np.empty(series, complex), np.empty((series, 4))
        outputs = {"log_likelihood": log_likelihood, "faults": faults, "end": None, "rejected": None}
        self._run(replace(job, series=series, params=params, **repeated, **outputs))  # type: ignore[arg-type]
        _store(job.log_likelihood, log_likelihood[:: len(free)].real)
        _store(job.gradient, log_likelihood.imag.reshape(job.series, -1) / TINY_STEP)
        _store(job.faults, faults[:: len(free)])


def rows_of(job: Job, r: np.ndarray | int, after_step: bool) -> np.ndarray:
    """The inputs and gap of the rows r, with the step and time of the state before the step or after it."""
    assert job.inputs is not None
    row = np.zeros((job.series, *np.shape(r), job.inputs.shape[2] + 3))
    row[..., :ROW_STEP], row[..., ROW_STEP] = job.inputs[:, r], job.first_step + r + after_step
    if job.times is not None and job.gaps is not None:
        row[..., ROW_TIME], row[..., ROW_GAP] = job.times[:, r + after_step], job.gaps[:, r]
    return row


def _store(target: np.ndarray | None, value: np.ndarray, r: int | None = None) -> None:
    if target is not None:
        target[... if r is None else np.s_[:, r]] = value


class _AllFailed(Exception):
    pass


class _Passes:
    def __init__(self, job: Job, model: Context) -> None:
        self.job, self.model, self.form = job, model, form_for(model.plan.settings.square_root)
        self.log_likelihood = np.zeros(job.series, model.c.dtype)
        self.tallies = None
        if job.tallies is not None and job.free is None:
            earlier = job.earlier_tallies
            self.tallies = np.zeros_like(job.tallies) if earlier is None else earlier.copy()

    def run(self) -> None:
        job, n = self.job, len(self.model.plan.manifest.states)
        if job.start is None:
            mean, P = self.model.prior(job.m0, job.P0)
            x = Gaussian(mean, self.form.spread_of(P))
        else:
            x = Gaussian.unpack(job.start.copy(), n)
        if job.smooth:
            self._smooth(x, segment_length(job.rows, 8 * job.series * (3 * n + 2 * n * n) + ARRAY_OVERHEAD))
        else:
            _store(job.end, self._forward(range(job.rows), x, None).pack())

    def _smooth(self, x: Gaussian, length: int) -> None:
        """A long series keeps the state at each segment's start, and filters it again on the way back."""
        *earlier, last = (
            range(self.job.rows)[first : first + length] for first in range(0, self.job.rows, length)
        )
        checkpoints: list[Gaussian] = []
        tape: dict[int, BackwardStep] = {}
        for rows in earlier:
            checkpoints.append(x)
            x = self._forward(rows, x, None)
        x = self._forward(last, x, tape)
        _store(self.job.end, x.pack())
        log_likelihood, x = self.log_likelihood, self._backward(tape, last, x)
        tallies, self.tallies = self.tallies, None
        for rows in reversed(earlier):
            self._forward(rows, checkpoints.pop(), tape)
            x = self._backward(tape, rows, x)
        self.log_likelihood, self.tallies = log_likelihood, tallies
        _store(self.job.beginning, x.pack())

    def _forward(self, rows: range, x: Gaussian, tape: dict[int, BackwardStep] | None) -> Gaussian:
        job, model = self.job, self.model
        assert job.y is not None
        for r in rows:
            model.status.now = r
            if r > 0 or job.predict_first:
                x, back = predict(model, rows_of(job, r, False), self._anchor(r), x, tape is not None)
                if tape is not None and back:
                    tape[r] = back
            y = np.broadcast_to(job.y[:, r], (job.series, job.y.shape[2]))
            predicted = x
            x, seen = update(model, rows_of(job, r, True), y, job.gate, self._anchor(r + 1), x)
            if model.status.failed.all():
                raise _AllFailed
            if seen:
                self.log_likelihood = self.log_likelihood + seen.log_likelihood
                self._store_innovation(r, seen)
                if self.tallies is not None:
                    add_to_tallies(self.tallies, model, seen, y, predicted, job.first_step + r + 1)
            if not job.smooth:
                self._store_estimate(r, x)
        return x

    def _backward(self, tape: dict[int, BackwardStep], rows: range, x: Gaussian) -> Gaussian:
        status = self.model.status
        for r in reversed(rows):
            self._store_estimate(r, x)
            if back := tape.pop(r, None):
                status.now = max(r - 1, 0)
                x = step_back(self.model.plan, back, x, status)
                if self.job.backward_steps is not None:
                    self.job.backward_steps[:, r] = back.pack()
        return x

    def _anchor(self, state: int) -> Anchor | None:
        means, covariances = self.job.about_means, self.job.about_covariances
        return None if means is None or covariances is None else (means[:, state], covariances[:, state])

    def _store_estimate(self, r: int, x: Gaussian) -> None:
        if self.job.means is not None:
            P = self.form.covariance_of(x.spread)
            _store(self.job.means, x.mean, r)
            _store(self.job.covariances, P, r)
            _store(self.job.variances, diagonal(P), r)

    def _store_innovation(self, r: int, seen: Innovation) -> None:
        job, rows, present = self.job, seen.rows, seen.present
        if job.rejected is not None:
            job.rejected[:, r, rows] = present & ~seen.usable
        if job.innovations is not None and job.innovation_variances is not None:
            job.innovations[:, r, rows] = np.where(present, seen.values, np.nan)
            job.innovation_variances[:, r, rows] = np.where(present, diagonal(seen.covariance), np.nan)
            _store(job.nis, np.where(seen.usable.any(axis=1), seen.nis, np.nan), r)
        if job.innovation_covariances is not None:
            both = present[:, :, None] & present[:, None, :]
            job.innovation_covariances[:, r, rows[:, None], rows] = np.where(both, seen.covariance, np.nan)
