"""From the tallies and the stamps of any number of series to at most one warning of each kind."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from gicodegen.errors import GicodegenWarning, InnovationWarning
from gicodegen.runtime.alarms.held import held_readings
from gicodegen.runtime.alarms.one_gaussian import TOO_FEW, advice
from gicodegen.runtime.alarms.stamps import Suspicion, find_hole, suspect_unit
from gicodegen.runtime.alarms.verdict import MANY, Sensor, Standard, confirms, judge, variance_within
from gicodegen.runtime.alarms.wording import word
from gicodegen.runtime.backends import tally as field
from gicodegen.runtime.backends.tally import Tally, pool, tally_of
from gicodegen.runtime.data.problem import Problem, needs_time
from gicodegen.runtime.data.timeline import Clock
from gicodegen.runtime.method.plan import Plan

_OF_ONE_READING = ("outlier", "early")
_EASED_BY_MIXTURES = ("larger", "outlier", "correlated", "inert")


class Audit:
    """Judges the series all together, which shows a mild fault that they share, and one by one.

    It keeps a few tallies for each batch, and can be sent from a worker and merged with others.
    """

    def __init__(
        self, sensors: Sequence[Sensor], gate: float | None = None, states: int = 0, first_step: int = 0
    ) -> None:
        """`first_step` is the value of `step` at row 0."""
        self._first_step = first_step
        self._sensors, self._expected, self._states = sensors, variance_within(gate), states
        self._series, self._components = 0, 1
        self._pooled: np.ndarray | None = None
        self._extremes: list[tuple[Hashable | None, Sensor, Tally]] = []
        """The series of each sensor that are most likely to show a fault."""
        self._hole: GicodegenWarning | None = None
        self._suspicion: Suspicion | None = None
        self._held: GicodegenWarning | None = None

    @classmethod
    def of(cls, plan: Plan, gate: float | None = None) -> "Audit":
        return cls(Sensor.all_of(plan), gate, len(plan.manifest.states), int(plan.manifest.predict_first))

    def add_run(self, problem: Problem, tallies: np.ndarray | None, failed: Iterable[int] = ()) -> None:
        """Without `tallies`, only the stamps are judged."""
        if tallies is not None:
            if failed := list(failed):
                tallies = tallies.copy()
                tallies[failed] = 0
            if self._series < MANY and not self._held:
                self._held = held_readings(problem.manifest.measurements, problem.y, problem.labels)
            self.add_tallies(tallies, problem.labels)
            self._components = problem.components
        if timeline := problem.timeline:
            self.add_stamps(
                needs_time(problem.manifest), timeline.clock, timeline.ticks[:, 1:], problem.labels
            )

    def add_tallies(self, tallies: np.ndarray, labels: Sequence | None = None) -> None:
        """`tallies` is (series, sensors, fields)."""
        self._add_to_pool(tallies[0] if len(tallies) == 1 else pool(tallies), len(tallies))
        for i, (sensor, chosen) in enumerate(zip(self._sensors, _extremes(tallies), strict=True)):
            self._extremes += [
                (None if labels is None else labels[series], sensor, Tally(*tallies[series, i].tolist()))
                for series in chosen
            ]

    def add(self, innovations: np.ndarray, variances: np.ndarray, rejected: np.ndarray) -> None:
        """A stretch of a series, as (rows, sensors), that counts only towards the whole."""
        self._add_to_pool(tally_of(innovations, variances, rejected), 1)

    def add_stamps(
        self, timed: bool, clock: Clock, ticks: np.ndarray, labels: Sequence | None = None, first_row: int = 0
    ) -> None:
        """`timed` says whether the model uses them."""
        if not timed:
            self._hole = self._hole or find_hole(clock, ticks, labels, first_row)
        elif clock.dtype is None and not clock.from_start:
            self._suspicion = self._suspicion or suspect_unit(ticks[0])

    def merge(self, other: "Audit") -> None:
        """Take in what another has seen, of other series."""
        if other._pooled is not None:
            self._sensors, self._states, self._first_step = other._sensors, other._states, other._first_step
            self._add_to_pool(other._pooled, other._series)
            self._components = other._components
        self._extremes += other._extremes
        self._held = self._held or other._held
        self._hole, self._suspicion = self._hole or other._hole, self._suspicion or other._suspicion

    def findings(self) -> list[GicodegenWarning]:
        tallies = [] if self._pooled is None else list(map(Tally._make, self._pooled.tolist()))
        standard = Standard(self._expected, self._states * self._series)
        found = self._of_readings(tallies, standard) if tallies else []
        for warning in found:
            if warning.kind in _EASED_BY_MIXTURES and (advised := self.advice()):
                warning.args = (f"{warning} {advised}",)
            elif warning.kind == "larger" and self._components > 1 and any(s.bends for s in self._sensors):
                warning.args = (f"{warning} {TOO_FEW}",)
        if self._suspicion:
            contradicted = any(isinstance(warning, InnovationWarning) for warning in found)
            confirmations = [confirms(tally, standard) for tally in tallies if tally.readings]
            confirmed = bool(confirmations) and all(confirmations)
            if contradicted or (self._suspicion.strong and not confirmed):
                found.insert(0, self._suspicion.warning)
        return [*filter(None, (self._hole, self._held)), *found]

    def advice(self) -> str | None:
        """To try a mixture, if one Gaussian was not enough."""
        return None if self._pooled is None else advice(self._sensors, self._pooled)

    def _of_readings(self, pooled: list[Tally], standard: Standard) -> list[GicodegenWarning]:
        shared: dict[str, dict[str, float]] = defaultdict(dict)
        for sensor, tally in zip(self._sensors, pooled, strict=True):
            for kind, measure in judge(tally, sensor, standard).items():
                shared[kind][sensor.name] = measure
        if not shared and self._series == 1:
            return []
        found = {
            kind: word(kind, measures) for kind, measures in shared.items() if kind not in _OF_ONE_READING
        }
        explained = {
            name for kind, measures in shared.items() if kind not in _OF_ONE_READING for name in measures
        }
        standard = replace(standard, unsettled=self._states, tests=self._series)
        for series, sensor, tally in sorted(self._extremes, key=lambda extreme: -extreme[2].worst):
            if sensor.name in explained:
                continue
            for kind, measure in judge(tally, sensor, standard).items():
                row = int(tally.worst_step) - self._first_step if kind == "outlier" else None
                if kind not in found:
                    found[kind] = word(kind, {sensor.name: measure}, series, row)
        for kind in _OF_ONE_READING:
            if kind in shared and not self._extremes:
                found[kind] = word(kind, shared[kind])
            if "larger" in found:
                found.pop(kind, None)
        return list(found.values())

    def _add_to_pool(self, tallies: np.ndarray, series: int) -> None:
        self._pooled = tallies if self._pooled is None else pool(np.stack([self._pooled, tallies]))
        self._series += series


def _extremes(tallies: np.ndarray) -> list[set[int]]:
    """For each sensor, the series that come first by some measure."""
    if len(tallies) == 1:
        return [{0}] * tallies.shape[1]
    t = tallies.transpose(2, 0, 1)
    readings = np.maximum(t[field.READINGS], 1)
    with np.errstate(all="ignore"):
        ratio = np.maximum(t[field.SQUARES] / readings, 1e-300)
        surprise = t[field.READINGS] * (ratio - 1 - np.log(ratio))
        scores = (
            surprise * (ratio > 2),
            surprise * ((ratio < 0.5) & (readings >= MANY)),
            t[field.PRODUCTS] ** 2 / (t[field.SQUARED_PRODUCTS] + 1e-300),
            t[field.WORST],
            t[field.EARLY],
            t[field.INERT] * (t[field.INERT] == readings),
            t[field.TURNS] * t[field.REACH],
        )
    return list(map(set, zip(*(score.argmax(axis=0).tolist() for score in scores), strict=True)))
