"""What `compare` returns."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gicodegen.comparison.blocks import BASELINE, Entrant, Outcome
from gicodegen.comparison.tally import LOST_NEES, Score, Tally
from gicodegen.runtime.data.accepted import Names
from gicodegen.runtime.data.frames import NativeFrame, Origin, add_column, to_frame
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.data.timeline import Clock
from gicodegen.runtime.results.failures import SQUARE_ROOT_REMEDY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_RUNS_FOR_OUTLIER = 20
"""Among fewer, one run may hold half of the squared error by chance."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """It prints as a table, followed by its notes."""

    states: tuple[str, ...]
    scores: dict[str, Score]
    """By names such as "gi smoother" and "ekf filter"."""
    steps: int
    runs: int
    """Those that the estimators were given."""
    dropped: int
    """Further runs, left out because their simulated truth diverged."""
    seed: int
    times: np.ndarray | None
    """(T,): the time stamps, or None."""
    notes: tuple[str, ...]
    """What to know before trusting the numbers."""
    _clock: Clock | None = None

    def to_frame(self, library: str | None = None) -> NativeFrame:
        """A row for each estimator, in polars unless `library` is "pandas"."""
        return to_frame(columns_of(self), Origin(), library)

    def plot(self, path: str | os.PathLike[str] | None = None, *, states: Names | None = None) -> "Figure":
        """Draw the RMSE over time of `states` (by default the first eight), filters beside smoothers."""
        from gicodegen.comparison.plot import plot_scores

        x, label, clock = None, "row", self._clock
        if self.times is not None and self.times.dtype.kind in "if":
            x, label = self.times.astype(float), "time"
            if clock and clock.unit:
                x, label = (self.times - self.times[0]) / clock.ticks_per_unit, f"time ({clock.unit})"
        return plot_scores(self.scores, self.states, x, label, self.runs, self.dropped, path, states)

    def __repr__(self) -> str:
        return "\n\n".join([table_of(self), *self.notes])


def summarise(problem: Problem, total: Outcome, shown: list[Entrant], runs: int, seed: int) -> Comparison:
    notes = []
    if total.first_drop is not None:
        if total.dropped == runs:
            raise total.first_drop.as_error(f"the simulation failed in all {runs:,} runs. The first: ")
        notes.append(
            f"The simulated truth diverged in {total.dropped:,} of {runs:,} runs, the first of them at row "
            f"{total.first_drop.row}. No estimator was given those. To avoid this, fix the "
            "first state with start (--start), or narrow the prior."
        )
    if problem.components > 1:
        notes.append(f"The methods carry mixtures of up to {problem.components:,} Gaussians.")
    tallies, baseline = {entrant: total.tallies[entrant] for entrant in shown}, total.tallies[BASELINE]
    with np.errstate(all="ignore"):
        scores = {str(entrant): tally.score(*entrant, baseline.seconds) for entrant, tally in tallies.items()}
    return Comparison(
        states=problem.manifest.states,
        scores=scores,
        steps=problem.rows,
        runs=runs - total.dropped,
        dropped=total.dropped,
        seed=seed,
        times=problem.timeline.stamps[0] if problem.timeline else None,
        _clock=problem.timeline.clock if problem.timeline else None,
        notes=(*notes, *_caveats(tallies)),
    )


def _caveats(tallies: dict[Entrant, Tally]) -> list[str]:
    notes = []
    if failed := [(entrant, tally.first_failure) for entrant, tally in tallies.items() if tally.diverged]:
        notes.append(
            "A run in which an estimator diverged is left out of that estimator's RMSE and NEES, which "
            "flatters it. The first: {}, {}".format(*failed[0])
        )
    if lost := ", ".join(f"{entrant} {tally.lost:,}" for entrant, tally in tallies.items() if tally.lost):
        notes.append(
            f"Some runs lost the track: their NEES is over {LOST_NEES}, where 1 is honest. They count in "
            f"full, and a narrower prior may prevent them. How many: {lost}."
        )
    if ruled := ", ".join(str(entrant) for entrant, tally in tallies.items() if _one_run_rules(tally)):
        notes.append(
            f"One run holds over half of a state's squared error, so that RMSE is unreliable: {ruled}."
        )
    if imprecise := ", ".join(str(entrant) for entrant, tally in tallies.items() if tally.imprecise):
        notes.append(f"Precision may have been lost in some runs: {imprecise}. {SQUARE_ROOT_REMEDY}")
    notes += [
        f"The {entrant} did not converge in {tally.unconverged:,} of {tally.finished:,} runs, which count."
        for entrant, tally in tallies.items()
        if tally.unconverged
    ]
    return notes


def _one_run_rules(tally: Tally) -> bool:
    return tally.finished >= LEAST_RUNS_FOR_OUTLIER and bool(
        (tally.worst > tally.squares.sum(axis=0) / 2).any()
    )


def columns_of(comparison: Comparison) -> dict[str, np.ndarray]:
    def gather(name: str) -> np.ndarray:
        return np.array([getattr(score, name) for score in comparison.scores.values()])

    columns = {name: gather(name) for name in ("method", "kind")}
    for i, state in enumerate(comparison.states):
        for name in ("rmse", "rmse_standard_error"):
            add_column(columns, f"{state}_{name}", gather(name)[:, i])
    return columns | {name: gather(name) for name in ("nees", "diverged", "relative_time")}


def table_of(comparison: Comparison) -> str:
    rows = [["", *(f"RMSE {state}" for state in comparison.states), "NEES", "diverged", "time/EKF"]]
    for name, score in comparison.scores.items():
        errors = map(_with_error, score.rmse, score.rmse_standard_error)
        rows.append(
            [name, *errors, _digits(score.nees), f"{100 * score.diverged:.3g}%", f"{score.relative_time:.1f}"]
        )
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
    return "\n".join(
        [f"{comparison.runs:,} runs of {comparison.steps:,} rows, seed {comparison.seed}", *lines]
    )


def _with_error(value: float, error: float) -> str:
    """Both end at the same decimal place, where the error has its second digit."""
    if not 0 < error < math.inf:
        return _digits(value)
    decimals = 1 - math.floor(math.log10(error))
    return (
        f"{value:.{decimals}f} ± {error:.{decimals}f}" if 0 <= decimals <= 7 else f"{value:.2e} ± {error:.1e}"
    )


def _digits(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:#.3g}".rstrip(".")
