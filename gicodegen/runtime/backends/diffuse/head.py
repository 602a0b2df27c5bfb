"""The first rows of a job: those after which some series still has an unknown state."""

from types import ModuleType

import numpy as np

from gicodegen.runtime.backends.diffuse.steps import Sources, State, StepBack, predict, step_back, update
from gicodegen.runtime.backends.diffuse.unknown import Unknown
from gicodegen.runtime.backends.jobs import SmootherJob
from gicodegen.runtime.backends.vectorised.context import Context, rows_of
from gicodegen.runtime.backends.vectorised.forms import SquareRoot
from gicodegen.runtime.backends.vectorised.smoother import store_innovation
from gicodegen.runtime.backends.vectorised.steps import Gaussian
from gicodegen.runtime.backends.vectorised.tally import add_to_tallies
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal

PATIENCE = 16
"""In rows. A series that takes much longer than most is set apart, so that the others are not held up."""


class Head:
    def __init__(self, job: SmootherJob, module: ModuleType, plan: Plan) -> None:
        given, n = job.given, len(plan.manifest.states)
        self.job, self.model = job, Context.of(module, plan, given)
        self.status, self.rows = self.model.status, 0
        self.log_likelihood = np.zeros(given.series, self.model.c.dtype)
        earlier = job.earlier_tallies
        self.tallies = np.zeros_like(job.totals.tallies) if earlier is None else earlier.copy()
        self._tape: dict[int, StepBack] = {}
        if (start := given.values.start) is None:
            assert given.values.diffuse is not None
            mean, P = self.model.prior(given.values.m0, given.values.P0)
            self.x = State(
                mean, Sources.of(P), Unknown.at_first(np.broadcast_to(given.values.diffuse, mean.shape))
            )
        else:
            mean, spread = Gaussian.unpack(start.copy(), n)
            self.x = State(
                mean, Sources(*SquareRoot.sources_of(spread, self.status)), Unknown.unpack(start.copy(), n)
            )

    def forward(self) -> np.ndarray | None:
        """Returns None, or the series that are late if it gave up waiting for them."""
        last = self.job.given.rows
        while self.rows < self.job.given.rows:
            self._filter(self.rows)
            self.rows += 1
            late = self.x.unknown.states.any(axis=1) & ~self.status.failed
            if not late.any():
                break
            if late.mean() <= 0.5:
                last = min(last, 2 * self.rows + PATIENCE)
            if last == self.rows < self.job.given.rows:
                return late
        return None

    def backward(self, beginning: np.ndarray | None) -> np.ndarray:
        """From its last row's smoothed state, packed, if rows follow. Returns the undetermined states."""
        x, undetermined = self.x, self.x.unknown.states
        if beginning is not None:
            mean, spread = Gaussian.unpack(beginning, x.mean.shape[1])
            x = State(mean, Sources(*SquareRoot.sources_of(spread, self.status)), x.unknown)
        for r in reversed(range(self.rows)):
            self._store(r, x)
            undetermined = undetermined | x.unknown.states
            if back := self._tape.pop(r, None):
                self.status.now = max(r - 1, 0)
                x = step_back(self.model, back, x)
                if self.job.backward_steps is not None:
                    self.job.backward_steps[:, r] = back.pack(self.status)
        return undetermined

    def _filter(self, r: int) -> None:
        job, given, model = self.job, self.job.given, self.model
        self.status.now = r
        if r > 0 or given.predict_first:
            self.x, back = predict(model, rows_of(given, r, False), self.x, job.smooth)
            if back:
                self._tape[r] = back
        y, before = np.broadcast_to(given.y[:, r], (given.series, given.y.shape[2])), self.x
        self.x, seen = update(model, rows_of(given, r, True), y, given.gate, before)
        if seen:
            self.log_likelihood = self.log_likelihood + seen.log_likelihood
            store_innovation(job, r, seen)
            if np.isrealobj(self.log_likelihood):
                predicted = Gaussian(before.mean, before.finite.covariance())
                add_to_tallies(self.tallies, model, seen, y, predicted, given.first_step + r + 1)
        if not job.smooth:
            self._store(r, self.x)

    def _store(self, r: int, x: State) -> None:
        if not (track := self.job.track):
            return
        P = x.finite.covariance()
        if self.job.unknowns is not None:
            self.job.unknowns[:, r] = x.unknown.B
        else:
            P = x.unknown.covariance(P, smoothed=self.job.smooth and r < self.job.given.rows - 1)
        for target, value in zip(track, (x.mean, P, diagonal(P)), strict=True):
            if target is not None:
                target[:, r] = value
