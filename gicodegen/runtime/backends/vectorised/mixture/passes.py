"""The forward and backward passes of a mixture: split where one Gaussian fails, step, and merge again."""

from contextlib import suppress
from dataclasses import replace
from types import ModuleType

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.jobs import MixtureJob, put_series, segment_length, take_series
from gicodegen.runtime.backends.vectorised.context import ROW_STEP, Context, rows_of
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.mixture import surprise
from gicodegen.runtime.backends.vectorised.mixture.backward import Stage, undo
from gicodegen.runtime.backends.vectorised.mixture.merge import merge
from gicodegen.runtime.backends.vectorised.mixture.split import Pieces, predict_pieces, refine, update_pieces
from gicodegen.runtime.backends.vectorised.mixture.task import SeriesFailed, Task
from gicodegen.runtime.backends.vectorised.smoother import store_innovation
from gicodegen.runtime.data.mixtures import NO_MODE, Components, packed_size
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.pooling import pool


def run_mixture(job: MixtureJob, module: ModuleType, plan: Plan) -> np.ndarray:
    """Also returns the log-likelihood, which is complex if the params are."""
    found = np.zeros(job.given.series, job.given.values.params.dtype)
    for series in np.arange(job.given.series)[:, None]:
        passes = _Passes(one := take_series(job, series), module, plan)
        with suppress(SeriesFailed):
            passes.run()
        one.faults[:], found[series] = passes.status.records, passes.log_likelihood
        put_series(job, series, one)
    return found


class _Passes:
    def __init__(self, job: MixtureJob, module: ModuleType, plan: Plan) -> None:
        assert job.given.mixing
        self.job, self.mixing, self.module, self.plan = job, job.given.mixing, module, plan
        self.form, self.n = form_for(plan.settings.square_root), len(plan.manifest.states)
        self.model = self._context(1)
        self.status, self.chances = self.model.status, self.model.chances()[0]
        self.log_likelihood = np.zeros((), self.model.c.dtype)
        earlier = job.earlier_tallies
        self.tallies = np.zeros_like(job.totals.tallies) if earlier is None else earlier.copy()

    def _context(self, count: int) -> Context:
        values = self.job.given.values
        return Context(self.module, self.plan, values.params.repeat(count, axis=0), values.Q, values.R)

    def run(self) -> None:
        job, rows, room = self.job, range(self.job.given.rows), self.mixing.room
        now = self._start()
        if self.status.failed.any():
            return
        if not job.smooth:
            return self._store_totals(self._forward(rows, now, None))
        # A long series keeps the mixture at each segment's start, and filters it again on the way back.
        pieces = 2 * room.predicted + 4 * (room.f_quartets + room.h_quartets)
        length = segment_length(len(rows), 32 * pieces * packed_size(self.n))
        *earlier, last = (rows[first : first + length] for first in rows[::length])
        checkpoints, tape = [now], list[tuple[Stage, Stage]]()
        for segment in earlier:
            checkpoints.append(self._forward(segment, checkpoints[-1], None))
        self._store_totals(now := self._forward(last, checkpoints.pop(), tape))
        smoothed = self._backward(last, now.with_spreads(self.form.covariance_of), tape)
        for segment in reversed(earlier):
            self._forward(segment, checkpoints.pop(), tape)
            smoothed = self._backward(segment, smoothed, tape)

    def _start(self) -> Components:
        values = self.job.given.values
        if (packed := self.mixing.prior if values.start is None else values.start) is None:
            mean, P = self.model.prior(values.m0, values.P0)
            return Components(np.ones(1, P.dtype), np.full(1, NO_MODE), mean, self.form.spread_of(P))
        c = Components.unpack(packed[0].astype(self.model.c.dtype), self.n)
        # A series that failed has left nothing to go on from.
        self.status.fail_where(np.isnan(c.modes), Fault.DIVERGED)
        c = c._replace(modes=c.modes.real).take(c.weights.real > 0)
        return c.with_spreads(self.form.spread_of) if values.start is None else c

    def _forward(self, rows: range, now: Components, tape: list[tuple[Stage, Stage]] | None) -> Components:
        given, schedule = self.job.given, self.mixing.schedule
        for r in rows:
            self.status.now = r
            step, moves, switches = given.first_step + r + 1, *[r > 0 or given.predict_first] * 2
            if schedule is not None:
                step, moves, switches = schedule[0, r]
            before, after = rows_of(given, r, False), rows_of(given, r, True)
            before[:, ROW_STEP], after[:, ROW_STEP] = step - 1, step
            task = Task(self.plan, self.mixing, self._context, self.status, before)
            moved = self._move(task, now, moves, switches, tape is not None)
            seen = self._update(replace(task, row=after, y=given.y[0, r]), moved.merged, r)
            if tape is not None:
                tape.append((moved, seen))
                self._store_pieces(r, now, moved.pieces)
            now = seen.merged
            if not self.job.smooth:
                self._store_estimate(r, now.with_spreads(self.form.covariance_of))
        return now

    def _move(self, task: Task, now: Components, moves: bool, switches: bool, keeps: bool) -> Stage:
        room, branches, origins = self.mixing.room, now, np.arange(len(now.weights))
        # Unless the chain switches, only the prior has a choice of mode.
        if switches or now.modes[0] == NO_MODE:
            chances = self.chances[now.modes.astype(int) + 1]
            origins, modes = np.nonzero(chances.real > 0)
            weights = now.weights[origins] * chances[origins, modes]
            branches = now.take(origins)._replace(weights=weights, modes=modes.astype(float))
        pieces = Pieces.unmoved(branches, origins)
        if moves:
            pieces = predict_pieces(task, branches, origins, keeps)
            pieces, _ = refine(task, pieces, room.f_quartets)
        merged, groups = merge(self.plan, pieces.after, room.predicted, room.f_tolerance, room.negligible)
        return Stage(len(now.weights), pieces, merged, groups)

    def _update(self, task: Task, predicted: Components, r: int) -> Stage:
        """Update the unsplit components, again without what the gate then rejects, and then split them."""
        room, origins, y = self.mixing.room, np.arange(len(predicted.weights)), self.job.given.y[0, r].copy()
        pieces, seen = update_pieces(task, predicted, origins)
        if seen:
            rejected = surprise.beyond_gate(task, predicted.weights, seen, self.job.given.gate)
            if not np.iscomplexobj(self.model.c):
                whole = surprise.pool_innovations(task, predicted.weights, seen, rejected)
                store_innovation(self.job, r, whole)
                surprise.tally_innovations(task, self.tallies, predicted, whole, int(task.row[0, ROW_STEP]))
            if rejected.any():
                y[seen.rows[rejected]] = np.nan
                pieces, seen = update_pieces(task := replace(task, y=y), predicted, origins)
        if seen:
            pieces, log_density = refine(task, pieces, room.h_quartets)
            self.log_likelihood = self.log_likelihood + log_density
        merged, groups = merge(
            self.plan, pieces.after, self.mixing.components, room.h_tolerance, room.negligible
        )
        return Stage(len(origins), pieces, merged, groups)

    def _backward(self, rows: range, smoothed: Components, tape: list[tuple[Stage, Stage]]) -> Components:
        for r in reversed(rows):
            moved, seen = tape.pop()
            self._store_estimate(r, smoothed._replace(modes=seen.merged.modes))
            if r > 0:
                self.status.now = r - 1
                smoothed = undo(self.plan, moved, undo(self.plan, seen, smoothed, self.status), self.status)
        return smoothed

    def _store_totals(self, now: Components) -> None:
        log_likelihood, end, tallies = self.job.totals
        log_likelihood[:], tallies[:] = self.log_likelihood.real, self.tallies
        end[0] = now.padded(self.mixing.components).pack().real

    def _store_estimate(self, r: int, c: Components) -> None:
        job = self.job
        if job.track:
            mean, P = pool(c.weights, c.means, c.spreads, self.plan.f.period[: self.n])
            for target, value in zip(job.track, (mean, P, P.diagonal()), strict=True):
                if target is not None:
                    target[0, r] = value
        if job.mixtures is not None:
            job.mixtures[0, r] = c.padded(self.mixing.components).pack()
        if job.mode_probabilities is not None:
            chances = np.bincount(c.modes.astype(int), c.weights, self.plan.manifest.mode_count)
            job.mode_probabilities[0, r] = chances / chances.sum()

    def _store_pieces(self, r: int, start: Components, moved: Pieces) -> None:
        if self.job.pieces is not None and moved.steps_back.size:
            whole = np.column_stack([start.modes[moved.origins], moved.after.pack(), moved.steps_back])
            kept = whole[moved.after.weights > 0]
            self.job.pieces[0, r, : len(kept)] = kept
