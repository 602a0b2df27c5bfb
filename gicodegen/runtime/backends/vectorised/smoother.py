"""The forward and backward passes over the rows of a job."""

from contextlib import suppress

import numpy as np

from gicodegen.runtime.backends.jobs import MixtureJob, SmootherJob, segment_length
from gicodegen.runtime.backends.vectorised.context import Context, rows_of
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.gate import GateMemory
from gicodegen.runtime.backends.vectorised.iterated_update import iterated_update
from gicodegen.runtime.backends.vectorised.readings.sites import apply_sites
from gicodegen.runtime.backends.vectorised.steps import (
    Anchor,
    BackwardStep,
    Gaussian,
    Innovation,
    predict,
    start_from,
    step_back,
    update,
    wrap_states,
)
from gicodegen.runtime.backends.vectorised.tally import add_to_tallies
from gicodegen.runtime.numerics.linalg import diagonal

ARRAY_OVERHEAD = 800
"""Roughly the bytes that Python spends on the objects of one backward step."""


def run_smoother(job: SmootherJob, model: Context) -> np.ndarray:
    """Also returns the log-likelihood, which is complex if the params are."""
    passes = _Passes(job, model)
    with suppress(_AllFailed):
        passes.run()
        if model.gate_memory:
            _store(job.runs, model.gate_memory.runs)
        if passes.tallies is not None:
            job.totals.tallies[:] = passes.tallies
    job.totals.log_likelihood[:], job.faults[:] = passes.log_likelihood.real, model.status.records
    return passes.log_likelihood


def _store(target: np.ndarray | None, value: np.ndarray, r: int | None = None) -> None:
    if target is not None:
        target[... if r is None else np.s_[:, r]] = value.real


class _AllFailed(Exception):
    pass


class _Passes:
    def __init__(self, job: SmootherJob, model: Context) -> None:
        self.job, self.model, self.form = job, model, form_for(model.plan.settings.square_root)
        self.log_likelihood = np.zeros(job.given.series, model.c.dtype)
        if job.given.recover:
            runs = np.zeros((job.given.series, job.given.y.shape[2]))
            model.gate_memory = GateMemory(
                job.given.recover, runs if job.earlier_runs is None else job.earlier_runs
            )
        self.tallies = None
        if not np.iscomplexobj(model.c):
            earlier = job.earlier_tallies
            self.tallies = np.zeros_like(job.totals.tallies) if earlier is None else earlier.copy()

    def run(self) -> None:
        job, n = self.job, len(self.model.plan.manifest.states)
        values = job.given.values
        if values.start is None:
            x = start_from(self.model, *self.model.prior(values.m0, values.P0))
        else:
            x = Gaussian.unpack(values.start.copy(), n)
        if job.smooth:
            self._smooth(
                x, segment_length(job.given.rows, 8 * job.given.series * (3 * n + 2 * n * n) + ARRAY_OVERHEAD)
            )
        else:
            _store(job.totals.end, self._forward(range(job.given.rows), x, None).pack())

    def _smooth(self, x: Gaussian, length: int) -> None:
        """A long series keeps the state at each segment's start, and filters it again on the way back."""
        *earlier, last = (
            range(self.job.given.rows)[first : first + length]
            for first in range(0, self.job.given.rows, length)
        )
        checkpoints: list[tuple[Gaussian, GateMemory | None]] = []
        tape: dict[int, BackwardStep] = {}
        for rows in earlier:
            checkpoints.append((x, self.model.gate_memory))
            x = self._forward(rows, x, None)
        x = self._forward(last, x, tape)
        _store(self.job.totals.end, x.pack())
        log_likelihood, x = self.log_likelihood, self._backward(tape, last, x)
        tallies, self.tallies = self.tallies, None
        for rows in reversed(earlier):
            start, self.model.gate_memory = checkpoints.pop()
            self._forward(rows, start, tape)
            x = self._backward(tape, rows, x)
        self.log_likelihood, self.tallies = log_likelihood, tallies
        _store(self.job.beginning, x.pack())

    def _forward(self, rows: range, x: Gaussian, tape: dict[int, BackwardStep] | None) -> Gaussian:
        given, model = self.job.given, self.model
        for r in rows:
            model.status.now = r
            if r > 0 or given.predict_first:
                x, back = predict(model, rows_of(given, r, False), self._anchor(r), x, tape is not None)
                if tape is not None and back:
                    tape[r] = back
            y = np.broadcast_to(given.y[:, r], (given.series, given.y.shape[2]))
            predicted, row = x, rows_of(given, r, True)
            if self.job.passes > 1:
                x, seen = iterated_update(model, row, y, given.gate, self.job.passes, x)
            else:
                x, seen = update(model, row, y, given.gate, self._anchor(r + 1), x)
            if self.job.sites:
                x, gained = apply_sites(model, self.job.sites, r, x)
                self.log_likelihood = self.log_likelihood + gained
            if model.status.failed.all():
                raise _AllFailed
            if seen:
                self.log_likelihood = self.log_likelihood + seen.log_likelihood
                store_innovation(self.job, r, seen)
                if self.tallies is not None:
                    add_to_tallies(self.tallies, model, seen, y, predicted, given.first_step + r + 1)
            if not self.job.smooth:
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
        about = self.job.about
        return about and (about.means[:, state], about.covariances[:, state])

    def _store_estimate(self, r: int, x: Gaussian) -> None:
        if track := self.job.track:
            if constraints := self.model.constraints:
                self.model.status.now = r
                mean, spread = constraints.shown(*x)
                x = Gaussian(wrap_states(self.model.plan, mean), spread)
            P = self.form.covariance_of(x.spread)
            for target, value in zip(track, (x.mean, P, diagonal(P)), strict=True):
                _store(target, value, r)


def store_innovation(job: SmootherJob | MixtureJob, r: int, seen: Innovation) -> None:
    rows, present = seen.rows, seen.present
    if job.rejected is not None:
        job.rejected[:, r, rows] = present & ~seen.usable
    if not (kept := job.innovations):
        return
    kept.values[:, r, rows] = np.where(present, seen.values, np.nan)
    kept.variances[:, r, rows] = np.where(present, diagonal(seen.covariance), np.nan)
    _store(kept.nis, np.where(seen.usable.any(axis=1), seen.nis, np.nan), r)
    if kept.covariances is not None:
        both = present[:, :, None] & present[:, None, :]
        kept.covariances[:, r, rows[:, None], rows] = np.where(both, seen.covariance, np.nan)
