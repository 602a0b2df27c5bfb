"""Filter live data, a row or a sensor at a time."""

import copy
import math
from collections import deque
from collections.abc import Mapping
from typing import cast

import numpy as np

from gicodegen.errors import DataError, GicodegenWarning
from gicodegen.runtime.alarms.live import HeldWatch, LiveAudit
from gicodegen.runtime.alarms.report import LOST_RUN, imprecision_warning, lost_run, lost_track_warning, warn
from gicodegen.runtime.algorithms.constrained import shown_estimates
from gicodegen.runtime.algorithms.live.estimate import Estimate
from gicodegen.runtime.algorithms.live.journal import Entry, Journal, too_late
from gicodegen.runtime.algorithms.live.row import RowRunner, SavedRunners, prior_problem
from gicodegen.runtime.algorithms.mixture.live import PastRow, smooth_rows
from gicodegen.runtime.algorithms.smoother import gate_patience, gate_threshold
from gicodegen.runtime.backends.diffuse.unknown import Unknown
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.backends.vectorised.steps import BackwardStep, Gaussian, step_back
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import Inputs, Names, Overrides, RowReadings, Stamp
from gicodegen.runtime.data.held import Held
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.data.rotations import refuse_bad_quaternions
from gicodegen.runtime.data.timeline import LiveClock
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.domain import failures_of
from gicodegen.runtime.results.failures import describe


class Online:
    """A running filter, made by `Estimator.online`. A call that raises leaves it as it was.

    Two runners take turns, each starting from the other's last state. So a row that fails has touched
    nothing, and one that gains a reading can be run again from its start, as the batch filter would run it.
    """

    def __init__(
        self,
        engine: Engine,
        lag: int,
        gate: float | None,
        overrides: Overrides,
        iterations: int = 1,
        recover: int | None = None,
        held: Names | None = None,
    ) -> None:
        passes = checks.count(iterations, "iterations")
        self._lag = limits.count(lag, "lag", least=0)
        self._clock = LiveClock(
            overrides.pop("t0", None), overrides.pop("time_unit", None), overrides.pop("stamp_unit", None)
        )
        prior = prior_problem(engine.manifest, overrides)
        self._engine = engine = engine.for_live_use(Given.of(prior).values)
        self._recover = gate_patience(engine.manifest, gate, recover)
        self._current, self._spare = RowRunner.pair(
            engine, gate_threshold(gate), self._recover, lag > 0, passes, prior
        )
        self._steps_back: deque[np.ndarray] = deque(maxlen=lag)
        self._past: deque[PastRow] = deque()
        """A mixture keeps its last rows in place of the steps back."""
        self._earlier_log_likelihood, self._fresh, self._warned = 0.0, True, False
        self._rejections = np.zeros(len(engine.manifest.measurements), dtype=int)
        self._audit, self._lost_run = (
            LiveAudit(gate, passes > 1, self._lag),
            lost_run(gate, 1e6, recover) if gate else LOST_RUN,
        )
        self._journal, self._lost_rows = Journal(self._lag), dict[int, int]()
        self._held, self._held_watch = Held.named(engine.manifest, held), HeldWatch()
        self._last_readings, self._due = np.full(len(self._rejections), np.nan), 0.0
        self._plain = not (
            lag or gate or self._held.sensors or engine.manifest.inputs or needs_time(engine.manifest)
        )
        self._current.state = 0 if engine.manifest.predict_first else 1
        self._run(self._current)
        self._remember(self._current)

    @property
    def estimate(self) -> Estimate:
        """Of the current row, given everything so far."""
        return self._current.estimate()

    @property
    def mean(self) -> np.ndarray:
        return self.estimate.mean

    @property
    def covariance(self) -> np.ndarray:
        return self.estimate.covariance

    @property
    def log_likelihood(self) -> float:
        return self._earlier_log_likelihood + self._current.log_likelihood

    @property
    def lagged(self) -> Estimate | None:
        """The smoothed estimate of the row `lag` rows back, once there is one."""
        return self.smoothed()[0] if self._current.state > self._lag else None

    def step(self, y: RowReadings, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        """Take the next row, as the batch filter would. `y` holds every sensor, or names some."""
        if self._plain and not self._fresh and inputs is None and time is None:
            # The quickest way, for the commonest call.
            current, runner = self._current, self._spare
            runner.set_readings(y)
            runner.state, runner.moves, runner.stamp = current.state + 1, True, None
            self._run(runner)
            self._earlier_log_likelihood += current.log_likelihood
            self._current, self._spare = runner, current
            if runner.state >= self._due:
                self._look_back()
            return runner.estimate()
        return self._next(y, inputs, time, moves=not self._fresh or self._engine.manifest.predict_first)

    def predict(self, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        """Move on to the next row, with no reading yet."""
        return self._next({}, inputs, time, moves=True)

    def update(self, y: RowReadings, inputs: Inputs | None = None, time: Stamp | None = None) -> Estimate:
        """Add readings to the current row. With `time`, to the row at that time, which is made if need be.

        The time may lie as far back as the row `lag` rows ago. Returns the estimate of the latest row.
        """
        if self._fresh:
            # A drift's prior has a time of its own, so these readings make the log's first row.
            manifest = self._engine.manifest
            moves = manifest.continuous and manifest.predict_first and not manifest.uses_step
            return self._next(y, inputs, time, moves)
        if time is not None:
            return self._take_at(y, inputs, time, joins=True)[-1]
        if inputs is not None:
            raise DataError("a row has one set of inputs: give them to predict or step, or with a time.")
        self._spare.set_readings(y)
        readings = self._spare.y.copy()
        last = self._without_repeats(self._spare)
        estimate, self._last_readings = self._add_readings(), last
        self._journal.add_readings(readings)
        return estimate

    def _without_repeats(self, runner: RowRunner) -> np.ndarray:
        """Returns the last readings, as they will be if the runner succeeds."""
        last = self._last_readings
        return self._held.blank_repeats(runner.y, last) if self._held.sensors else last

    def _add_readings(self) -> Estimate:
        """Those that wait in the spare runner."""
        current, spare = self._current, self._spare
        before, new = current.y.copy(), ~np.isnan(spare.y)
        if (new & ~np.isnan(before)).any():
            # A sensor's second reading of one state.
            spare.copy_conditions(current)
            spare.state, spare.moves = current.state, False
            return self._commit(spare)
        current.y[new] = spare.y[new]
        try:
            self._run(current)
        except BaseException:
            current.y[:] = before
            raise
        self._remember(current, anew=True)
        self._watch_gate(new)
        return self.estimate

    def smoothed(self) -> list[Estimate]:
        """The estimates of the last `lag` rows and the current one, oldest first, given everything so far."""
        plan, current = self._engine.plan, self._current
        if current.mixing:
            if len(self._past) < 2:
                return [current.estimate()]
            earlier, faults = smooth_rows(self._engine, self._past)
            self._report(faults, self._past[0].row)
            return [*earlier, current.estimate()]
        n, form, status = len(plan.manifest.states), form_for(plan.settings.square_root), Status(1)
        x, estimates, size = Gaussian.unpack(current.end, n), [current.estimate()], 3 * n + 2 * n * n
        for packed in list(reversed(self._steps_back))[: max(current.state - 1, 0)]:
            status.now = estimates[-1].row - 1
            x = step_back(plan, BackwardStep.unpack(packed[:, :size], n), x, status)
            P = form.covariance_of(x.spread)
            if packed.shape[1] > size:
                P = (
                    Unknown.unpack(packed, n)
                    .given(Unknown.unpack(current.end, n))
                    .covariance(P, smoothed=True)
                )
            estimates.append(Estimate.of(status.now, x.mean[0], P[0]))
        if plan.manifest.constraints and estimates[1:]:
            estimates[1:] = shown_estimates(self._engine, current.given().values, estimates[1:], status)
        self._report(status.records[0], 0)
        return estimates[::-1]

    def _take_at(self, y: RowReadings, inputs: Inputs | None, time: Stamp, joins: bool) -> list[Estimate]:
        """Returns the filter's estimates of the last rows, among them all that have changed."""
        current = self._current
        if current.stamp is None and not self._fresh:
            raise DataError("the rows so far have no time stamps, so a time has no place among them.")
        if current.stamp is None or (ticks := current.stamp.clock.tick(time)) > current.stamp.ticks:
            return [self.step(y, inputs, time)]
        given = None if inputs is None else checks.row_inputs(self._engine.manifest, inputs, True)
        if ticks == current.stamp.ticks:
            if joins and (given is None or ((given == current.inputs) | np.isnan(given)).all()):
                return [self.update(y)]
            if not (joins and self._lag) or (given is not None and (abs(given - current.inputs) > 0).any()):
                return [self.step(y, inputs, time)]
        if not self._lag:
            raise too_late(0)
        self._spare.set_readings(y)
        kept, start, entries = self._journal.with_late(ticks, time, self._spare.y.copy(), given, joins)
        # A twin goes through the rows again, so that one that fails leaves this filter as it was.
        twin, estimates = Online.__new__(Online), []
        twin.__setstate__({**start, "_journal": kept, "_warned": self._warned, "_lost_rows": self._lost_rows})
        twin._audit.take_as_said(self._audit)
        twin._held_watch = self._held_watch
        for entry in entries:
            first, *others = entry.readings
            estimate = twin._next(first, entry.inputs if len(entry.inputs) else None, entry.time, entry.moves)
            for readings in others:
                estimate = twin.update(readings)
            estimates.append(estimate)
        vars(self).update(vars(twin))
        return estimates

    def _next(self, y: RowReadings, inputs: Inputs | None, time: Stamp | None, moves: bool) -> Estimate:
        manifest, current, runner = self._engine.manifest, self._current, self._spare
        is_noted = self._lag and (time is not None or current.stamp)
        before = self._saved() if is_noted and self._journal.wants_filter() else None
        runner.set_readings(y)
        runner.state, runner.moves = current.state + moves, moves
        try:
            if inputs is not None or manifest.inputs:
                runner.inputs[:] = checks.row_inputs(manifest, inputs, may_be_empty=True)
            if time is None and needs_time(manifest):
                raise DataError("the model depends on time, so each row needs its time=.")
            runner.stamp = current.stamp if time is None else self._clock.read(time, current.stamp)
        except DataError as error:
            raise checks.at_row(runner.state - 1, error.reason, name=error.name) from None
        if runner.stamp:
            runner.set_times(*runner.stamp.times)
            if not moves and runner.stamp.times[2] > 0:
                if not manifest.continuous:
                    raise DataError("the first reading is of the prior's own state, so t0 must be its time.")
                runner.moves = True
            if self._fresh and manifest.continuous and runner.lacks_inputs():
                runner.moves = runner.stamp.times[2] > 0
        if runner.mixing and self._fresh and (manifest.predict_first or not moves):
            # Showing the prior drew its first mode, which belongs to this row.
            current.end[:] = runner.end
            self._past.clear()
        readings = runner.y.copy() if is_noted else runner.y
        last = self._without_repeats(runner)
        estimate, self._last_readings = self._commit(runner), last
        if is_noted and runner.stamp:
            given = runner.inputs.copy(), moves, (readings,)
            self._journal.add_row(Entry(runner.stamp.ticks, time, *given, before))
        return estimate

    def _remember(self, runner: RowRunner, anew: bool = False) -> None:
        if not (self._lag and runner.mixing and runner.state > 0):
            return
        if anew:
            self._past.pop()
        self._past.append(PastRow.of(runner.state - 1, runner.given()))
        while self._past[0].row < runner.state - 1 - self._lag:
            self._past.popleft()

    def _commit(self, runner: RowRunner) -> Estimate:
        self._run(runner)
        if runner.mixing:
            self._remember(runner)
        elif self._lag and runner.state > self._current.state:
            self._steps_back.append(runner.step_back())
        if runner.stamp and runner.stamp is not self._current.stamp:
            self._audit.note_stamp(self._engine.plan, runner.stamp)
        self._earlier_log_likelihood += self._current.log_likelihood
        self._current, self._spare, self._fresh = runner, self._current, False
        self._watch_gate(~np.isnan(runner.y))
        if runner.state >= self._due or not self._audit.due:
            self._look_back()
        return runner.estimate()

    def _look_back(self) -> None:
        plan, rows, found = self._engine.plan, self._current.state, list[GicodegenWarning | None]()
        if rows >= self._held_watch.due:
            # The current row may yet gain readings.
            self._held_watch, held = self._held_watch.seeing(plan.manifest.measurements, self._spare.y, rows)
            found.append(held)
        if rows >= self._audit.due:
            found += self._audit.findings(plan, self._current.tallies, rows)
        self._due = min(self._audit.due, self._held_watch.due)
        for finding in filter(None, found):
            warn(finding)

    def _run(self, runner: RowRunner) -> None:
        if not self._plain and runner.lacks_inputs():
            runner.require_inputs(self._engine)
        if runner.run():
            if math.inf in np.abs(runner.y):
                sensor = self._engine.manifest.measurements[int(np.isinf(runner.y).argmax())]
                error = checks.at_row(
                    runner.state - 1, f"{sensor!r} is infinite. Mark a missing reading with NaN."
                )
                error.name = sensor
                raise error
            row = max(runner.state - 1, 0)
            refuse_bad_quaternions(self._engine.manifest, runner.y[None, None], None, row)
            for failure in failures_of(self._engine, runner.given(), runner.faults[None], row).values():
                raise failure.as_error()
            self._report(runner.faults, row)

    def _report(self, record: np.ndarray, first_row: int) -> None:
        if record[FAULT]:
            raise describe(self._engine.plan, record, first_row).as_error()
        if record[IMPRECISE_ROW] >= 0 and not self._warned:
            self._warned = True
            warn(imprecision_warning(first_row + int(record[IMPRECISE_ROW])))

    def _watch_gate(self, read: np.ndarray) -> None:
        if not self._current.gated:
            return
        self._rejections = np.where(read, (self._rejections + 1) * self.estimate.rejected, self._rejections)
        for sensor in np.flatnonzero(read & (self._rejections == self._lost_run)).tolist():
            name, row = self._engine.manifest.measurements[sensor], self._current.state - 1
            if (
                row >= self._lost_rows.get(sensor, -math.inf) + self._lost_run
            ):  # Not again for a late reading.
                self._lost_rows = {**self._lost_rows, sensor: row}
                warn(
                    lost_track_warning(name, f"{self._lost_run} readings in a row", None, row, self._recover)
                )

    def _saved(self) -> dict[str, object]:
        """All but the journal, safe from later rows."""
        state = self.__getstate__()
        del state["_journal"]
        return {k: copy.copy(v) if isinstance(v, deque | LiveAudit) else v for k, v in state.items()}

    def __getstate__(self) -> dict[str, object]:
        state = {name: value for name, value in vars(self).items() if not isinstance(value, RowRunner)}
        return state | {"runners": RowRunner.save(self._current, self._spare)}

    def __setstate__(self, state: Mapping[str, object]) -> None:
        self._audit, self._lost_run = LiveAudit(None), LOST_RUN  # Older pickles have none of these.
        self._recover, self._held, self._held_watch, self._due = 0, Held(), HeldWatch(), 0.0
        self._last_readings, self._lost_rows = np.empty(0), {}
        self._past = deque()
        vars(self).update({name: value for name, value in state.items() if name != "runners"})
        self._steps_back, self._audit = self._steps_back.copy(), copy.copy(self._audit)
        self._past = self._past.copy()
        self._journal = copy.copy(vars(self).get("_journal") or Journal(self._lag))
        self._current, self._spare = RowRunner.restore(self._engine, cast(SavedRunners, state["runners"]))
