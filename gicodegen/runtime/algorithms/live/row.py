"""A job of one row that is filled in and run again and again, and the estimate that it gives."""

import math
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.algorithms.live.estimate import Estimate, MixtureEstimate
from gicodegen.runtime.algorithms.mixture.job import given_for, only_for_one_gaussian, packed_prior
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW
from gicodegen.runtime.backends.jobs import (
    Given,
    Innovations,
    Mixing,
    MixtureJob,
    SmootherJob,
    Totals,
    Track,
    Values,
)
from gicodegen.runtime.backends.tally import FIELDS
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Floats, Overrides, RowReadings
from gicodegen.runtime.data.problem import Problem, with_conditions
from gicodegen.runtime.data.timeline import LiveStamp
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.failures import describe

_FLOAT = np.dtype(float)


class _Carried(NamedTuple):
    """What one row hands to the next."""

    state: np.ndarray
    tallies: np.ndarray
    runs: np.ndarray


class _Shared(TypedDict):
    """What all the rows have in common."""

    gate: float
    smooth: bool
    recover: NotRequired[int]
    passes: NotRequired[int]
    mixing: NotRequired[Mixing | None]
    diffuse: NotRequired[Floats | None]
    """Older pickles lack these."""
    params: Floats
    Q: Floats | None
    R: Floats | None


class SavedRunners(TypedDict):
    shared: _Shared
    ends: tuple[Floats, Floats]
    tallies: tuple[Floats, Floats]
    runs: tuple[Floats, Floats]
    arrays: dict[str, Floats]
    values: dict[str, object]


class RowRunner:
    _SAVED = ("state", "moves", "stamp", "log_likelihood")

    def __init__(self, engine: Engine, shared: _Shared, start: _Carried, end: _Carried) -> None:
        manifest = engine.manifest
        self._n, self._m = n, m = len(manifest.states), len(manifest.measurements)
        self._shared, self._sensors = shared, {name: i for i, name in enumerate(manifest.measurements)}
        self._first_step = -1 if manifest.predict_first else -2
        self.state, self.moves, self.log_likelihood, self.gated = 0, False, 0.0, shared["gate"] > 0
        self.stamp: LiveStamp | None = None
        self.y, self.inputs, self._times = np.full(m, np.nan), np.zeros(len(manifest.inputs)), np.zeros(3)
        (self.end, self.tallies, self._runs), self.faults, self._start = end, np.zeros(4), start.state

        self.mixing, self._modes = shared.get("mixing"), manifest.mode_count
        sizes = np.cumsum([n, n * n, 3 * m, *((self._modes, end.state.size) if self.mixing else (0, 0))])
        self._written, self._kept = np.full((2, sizes[-1] + 1), np.nan)
        means, covariances, self._by_sensor, chances, mixture, log_likelihood = np.split(self._written, sizes)
        innovations, variances, rejected = self._by_sensor.reshape(3, 1, 1, m)
        self._back = np.zeros((1, 1, 3 * n + 2 * n * n))
        row = self.y[None, None], self.inputs[None, None], self._times[None, :2], self._times[None, 2:]
        values = Values(
            shared["params"], Q=shared["Q"], R=shared["R"], start=start.state, diffuse=shared.get("diffuse")
        )
        self._given = Given(
            1, 1, 0, False, shared["gate"], *row, values, recover=shared.get("recover", 0), mixing=self.mixing
        )
        job: SmootherJob | MixtureJob = SmootherJob(
            self._given,
            self.faults[None],
            Totals(log_likelihood, end.state, end.tallies),
            shared["smooth"],
            Track(means[None, None], covariances.reshape(1, 1, n, n)),
            Innovations(innovations, variances),
            rejected,
            self._back,
            earlier_tallies=start.tallies,
            passes=shared.get("passes", 1),
            earlier_runs=start.runs,
            runs=end.runs,
        )
        if self.mixing:
            kept = mixture.reshape(1, *end.state.shape), chances[None, None]
            job = MixtureJob(*job[:3], False, *job[4:7], *kept, earlier_tallies=start.tallies)
        self._run, self._record, self._numbers = (
            engine.backend.bind(job),
            self.faults.data,
            self._written.data,
        )

    @classmethod
    def pair(
        cls, engine: Engine, gate: float, recover: int, smooth: bool, passes: int, problem: Problem
    ) -> "tuple[RowRunner, RowRunner]":
        """Two runners that start from each other's end, both of which hold the prior."""
        if (mixing := given_for(engine.plan, problem, gate, recover).mixing) and passes > 1:
            raise only_for_one_gaussian("iterations= (--iterations)")
        job = SmootherJob.for_totals(
            Given.of(problem)._replace(predict_first=False), len(engine.manifest.states)
        )
        engine.backend.run(job, 1)
        if job.faults[0, FAULT]:
            raise describe(engine.plan, job.faults[0]).as_error()
        shared = _Shared(
            gate=gate,
            recover=recover,
            smooth=smooth,
            passes=passes,
            params=problem.params,
            Q=problem.Q,
            R=problem.R,
            diffuse=problem.diffuse,
            mixing=mixing,
        )
        prior = packed_prior(engine.plan, mixing, job.totals.end) if mixing else job.totals.end
        return cls._linked(engine, shared, prior, prior)

    @classmethod
    def _linked(cls, engine: Engine, shared: _Shared, *ends: np.ndarray) -> "tuple[RowRunner, RowRunner]":
        m = len(engine.manifest.measurements)
        first, second = (_Carried(end.copy(), np.zeros((1, m, FIELDS)), np.zeros((1, m))) for end in ends)
        return cls(engine, shared, second, first), cls(engine, shared, first, second)

    @classmethod
    def save(cls, current: "RowRunner", spare: "RowRunner") -> SavedRunners:
        arrays = {name: getattr(current, name).copy() for name in ("y", "inputs", "_times", "_kept")}
        values = {name: getattr(current, name) for name in cls._SAVED}
        return {
            "shared": current._shared,
            "ends": (current.end.copy(), spare.end.copy()),
            "tallies": (current.tallies.copy(), spare.tallies.copy()),
            "runs": (current._runs.copy(), spare._runs.copy()),
            "arrays": arrays,
            "values": values,
        }

    @classmethod
    def restore(cls, engine: Engine, saved: SavedRunners) -> "tuple[RowRunner, RowRunner]":
        current, spare = cls._linked(engine, saved["shared"], *saved["ends"])
        for name, array in saved["arrays"].items():
            getattr(current, name)[:] = array
        current.tallies[:], spare.tallies[:] = saved.get("tallies", (0, 0))
        current._runs[:], spare._runs[:] = saved.get("runs", (0, 0))
        vars(current).update(saved["values"])
        return current, spare

    def set_readings(self, y: RowReadings) -> None:
        if (type(y) is np.ndarray and y.dtype is _FLOAT and y.shape == self.y.shape) or (
            isinstance(y, list | tuple) and len(y) == self._m and all(isinstance(value, float) for value in y)
        ):
            self.y[:] = y
        elif y is not None and hasattr(y, "items"):
            self.y[:] = np.nan
            for name, value in y.items():
                if name not in self._sensors:
                    raise checks.unknown(str(name), "measurement", self._sensors)
                self.y[self._sensors[name]] = value if isinstance(value, float) else _readings(value, 1)[0]
        else:
            self.y[:] = np.nan if y is None else _readings(y, self._m)

    def set_times(self, before: float, now: float, gap: float) -> None:
        self._times[:] = before, now, gap

    def copy_conditions(self, other: "RowRunner") -> None:
        self.inputs[:], self._times[:], self.stamp = other.inputs, other._times, other.stamp

    def lacks_inputs(self) -> bool:
        return any(map(math.isnan, self.inputs.data))

    def require_inputs(self, engine: Engine) -> None:
        y, inputs = self.y[None, None], self.inputs[None, None]
        own_Q, own_R = self._shared["Q"] is None, self._shared["R"] is None
        engine.input_uses.require_rows(y, inputs, self.moves, own_Q, own_R, first_row=self.state - 1)

    def run(self) -> bool:
        """Whether `faults` has something to say. A row that fails changes neither `end` nor the estimate."""
        self._by_sensor.fill(np.nan)
        self._run(self._first_step + self.state, self.moves)
        if self._record[FAULT]:
            return True
        self._kept, self.log_likelihood = self._written.copy(), self._numbers[-1]
        return self._record[IMPRECISE_ROW] >= 0

    def given(self) -> Given:
        return self._given._replace(first_step=self._first_step + self.state, predict_first=self.moves)

    def estimate(self) -> Estimate:
        if self.mixing:
            return MixtureEstimate(self.state - 1, self._kept.copy(), self._n, self._m, self._modes)
        return Estimate(self.state - 1, self._kept.copy(), self._n, self._m)

    def step_back(self) -> np.ndarray:
        """Followed, after a diffuse start, by what was unknown of the state that it goes back to."""
        return np.hstack([self._back[0], self._start[:, self._n * (self._n + 1) :]])


def prior_problem(manifest: Manifest, overrides: Overrides) -> Problem:
    """One row with no readings."""
    no_readings = np.full((1, 1, len(manifest.measurements)), np.nan)
    zeros = dict.fromkeys(manifest.inputs, 0.0)
    return with_conditions(manifest, no_readings, None, None, inputs=zeros, times=[0.0], **overrides)


def _readings(y: RowReadings, size: int) -> np.ndarray:
    values = np.atleast_1d(checks.numbers(y, "a reading"))
    if values.shape != (size,):
        raise DataError(
            f"the reading has shape {values.shape}, but it must hold {size} number(s), or map names to them."
        )
    return values
