"""A job of one row that is filled in and run again and again, and the estimate that it gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.backends.tally import FIELDS
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.problem import Problem, with_conditions
from gicodegen.runtime.data.timeline import LiveStamp
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.failures import describe

_FLOAT = np.dtype(float)


class Estimate:
    """The state of one row. The fields after `std` tell of the row's own readings, by sensor."""

    __slots__ = ("_m", "_n", "_numbers", "row")

    def __init__(self, row: int, numbers: np.ndarray, n: int, m: int) -> None:
        # One array that is cut up only on demand: a step has a microsecond to spare.
        self.row, self._numbers, self._n, self._m = row, numbers, n, m

    @classmethod
    def of(cls, row: int, mean: np.ndarray, covariance: np.ndarray) -> "Estimate":
        return cls(row, np.concatenate([mean, covariance.ravel()]), len(mean), 0)

    @property
    def mean(self) -> np.ndarray:
        return self._numbers[: self._n]

    @property
    def covariance(self) -> np.ndarray:
        return self._numbers[self._n : self._n * (self._n + 1)].reshape(self._n, self._n)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def innovations(self) -> np.ndarray:
        return self._by_sensor(0)

    @property
    def innovation_variances(self) -> np.ndarray:
        return self._by_sensor(1)

    @property
    def rejected(self) -> np.ndarray:
        return self._by_sensor(2) > 0

    def _by_sensor(self, field: int) -> np.ndarray:
        return self._numbers[self._n * (self._n + 1) + field * self._m :][: self._m]

    def __repr__(self) -> str:
        return f"Estimate(row={self.row}, mean={self.mean}, std={self.std})"


class _Carried(NamedTuple):
    """What one row hands to the next."""

    state: np.ndarray
    tallies: np.ndarray


class RowRunner:
    _SAVED = ("state", "moves", "stamp", "log_likelihood")

    def __init__(self, engine: Engine, shared: dict[str, Any], start: _Carried, end: _Carried) -> None:
        """`shared` holds fields of the job."""
        manifest = engine.manifest
        self._n, self._m = n, m = len(manifest.states), len(manifest.measurements)
        self._shared, self._sensors = shared, {name: i for i, name in enumerate(manifest.measurements)}
        self._first_step = -1 if manifest.predict_first else -2
        self.state, self.moves, self.log_likelihood, self.gated = 0, False, 0.0, shared["gate"] > 0
        self.stamp: LiveStamp | None = None
        self.y, self.inputs, self._times = np.full(m, np.nan), np.zeros(len(manifest.inputs)), np.zeros(3)
        (self.end, self.tallies), self.faults = end, np.zeros(4)

        self._written, self._kept = np.full((2, n + n * n + 3 * m + 1), np.nan)
        means, covariances, self._by_sensor, log_likelihood = np.split(self._written, [n, n + n * n, -1])
        self._job = job = Job(
            1,
            1,
            **shared,
            start=start.state,
            end=end.state,
            faults=self.faults[None],
            log_likelihood=log_likelihood,
        )
        job.earlier_tallies, job.tallies = start.tallies, end.tallies
        job.y, job.inputs = self.y[None, None], self.inputs[None, None]
        job.times, job.gaps = self._times[None, :2], self._times[None, 2:]
        job.means, job.covariances = means[None, None], covariances.reshape(1, 1, n, n)
        job.innovations, job.innovation_variances, job.rejected = self._by_sensor.reshape(3, 1, 1, m)
        job.backward_steps = self._back = np.zeros((1, 1, 3 * n + 2 * n * n))
        self._run, self._record, self._numbers = (
            engine.backend.bind(job),
            self.faults.data,
            self._written.data,
        )

    @classmethod
    def pair(
        cls, engine: Engine, gate: float, smooth: bool, problem: Problem
    ) -> "tuple[RowRunner, RowRunner]":
        """Two runners that start from each other's end, both of which hold the prior."""
        n = len(engine.manifest.states)
        job = problem.job(end=np.empty((1, n + n * n)))
        job.predict_first = False
        engine.backend.run(job, 1)
        assert job.faults is not None and job.end is not None
        if job.faults[0, 0]:
            raise describe(engine.plan, job.faults[0]).as_error()
        shared = {"gate": gate, "smooth": smooth, "params": problem.params, "Q": problem.Q, "R": problem.R}
        return cls._linked(engine, shared, job.end, job.end)

    @classmethod
    def _linked(
        cls, engine: Engine, shared: dict[str, Any], *ends: np.ndarray
    ) -> "tuple[RowRunner, RowRunner]":
        first, second = (
            _Carried(end.copy(), np.zeros((1, len(engine.manifest.measurements), FIELDS))) for end in ends
        )
        return cls(engine, shared, second, first), cls(engine, shared, first, second)

    @classmethod
    def save(cls, current: "RowRunner", spare: "RowRunner") -> dict[str, Any]:
        arrays = {name: getattr(current, name).copy() for name in ("y", "inputs", "_times", "_kept")}
        values = {name: getattr(current, name) for name in cls._SAVED}
        return {
            "shared": current._shared,
            "ends": (current.end, spare.end),
            "tallies": (current.tallies, spare.tallies),
            "arrays": arrays,
            "values": values,
        }

    @classmethod
    def restore(cls, engine: Engine, saved: Mapping[str, Any]) -> "tuple[RowRunner, RowRunner]":
        current, spare = cls._linked(engine, saved["shared"], *saved["ends"])
        for name, array in saved["arrays"].items():
            getattr(current, name)[:] = array
        current.tallies[:], spare.tallies[:] = saved.get("tallies", (0, 0))
        vars(current).update(saved["values"])
        return current, spare

    def set_readings(self, y: Any) -> None:
        if (type(y) is np.ndarray and y.dtype is _FLOAT and y.shape == self.y.shape) or (
            type(y) in (list, tuple) and len(y) == self._m and all(isinstance(value, float) for value in y)
        ):
            self.y[:] = y
        elif hasattr(y, "keys"):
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
        own_Q, own_R = (self._shared[name] is None for name in "QR")
        engine.input_uses.require_rows(y, inputs, self.moves, own_Q, own_R, first_row=self.state - 1)

    def run(self) -> bool:
        """Whether `faults` has something to say. A row that fails changes neither `end` nor the estimate."""
        self._by_sensor.fill(np.nan)
        self._run(self._first_step + self.state, self.moves)
        if self._record[0]:
            return True
        self._kept, self.log_likelihood = self._written.copy(), self._numbers[-1]
        return self._record[3] >= 0

    def failed_job(self) -> Job:
        return replace(self._job, first_step=self._first_step + self.state, predict_first=self.moves)

    def estimate(self) -> Estimate:
        return Estimate(self.state - 1, self._kept.copy(), self._n, self._m)

    def step_back(self) -> np.ndarray:
        return self._back[0].copy()


def prior_problem(manifest: Manifest, overrides: dict[str, Any]) -> Problem:
    """One row with no readings."""
    no_readings = np.full((1, 1, len(manifest.measurements)), np.nan)
    zeros = dict.fromkeys(manifest.inputs, 0.0)
    return with_conditions(manifest, no_readings, None, None, inputs=zeros, times=[0.0], **overrides)


def _readings(y: Any, size: int) -> np.ndarray:
    values = np.atleast_1d(checks.numbers(y, "a reading"))
    if values.shape != (size,):
        raise DataError(
            f"the reading has shape {values.shape}, but it must hold {size} number(s), or map names to them."
        )
    return values
