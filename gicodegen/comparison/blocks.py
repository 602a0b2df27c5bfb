"""A study is run in blocks of runs. Each has its own seed, so it gives the same numbers wherever it runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gicodegen.common.progress import showing_progress
from gicodegen.comparison.tally import Tally, tally_of
from gicodegen.package.manifest import Settings
from gicodegen.runtime.algorithms.simulation.simulator import simulate
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.data.accepted import RowConditions
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.failures import Failure

MOST_RUNS = 256
MOST_NUMBERS = 2**23
"""A block holds no more runs than this, and no more entries of covariances unless one run does."""


class Entrant(NamedTuple):
    method: str
    kind: str
    """Either "filter" or "smoother", which may be led by "iterated" or by "one-Gaussian"."""

    def __str__(self) -> str:
        return f"{self.method} {self.kind}"


BASELINE = Entrant("ekf", "filter")
ONE_GAUSSIAN = "one-Gaussian"


@dataclass(frozen=True)
class Study:
    settings: list[Settings]
    """Of each method."""
    requests: dict[Entrant, Request]
    problem: Problem
    """One run, whose readings are yet to be drawn."""
    start: np.ndarray | None
    conditions: RowConditions
    clock: Callable[[], float]

    def split(self, runs: int, seed: int) -> list["Block"]:
        """Blocks of one size, give or take a run: a short last one would miss the SIMD lanes."""
        _, rows, m = self.problem.y.shape
        n = len(self.problem.manifest.states)
        most = min(MOST_RUNS, max(1, MOST_NUMBERS // (rows * (n * n + n + m))))
        count = -(-runs // most)
        seeds = np.random.SeedSequence(seed).spawn(count)
        return [Block(self, (runs + index) // count, own) for index, own in enumerate(seeds)]


@dataclass(frozen=True)
class Outcome:
    dropped: int
    """The runs whose simulation failed, which no estimator sees."""
    first_drop: Failure | None
    tallies: dict[Entrant, Tally]
    """Empty if every run was dropped."""

    def __add__(self, other: "Outcome") -> "Outcome":
        tallies = self.tallies or other.tallies
        if self.tallies and other.tallies:
            tallies = {entrant: tally + other.tallies[entrant] for entrant, tally in self.tallies.items()}
        return Outcome(self.dropped + other.dropped, self.first_drop or other.first_drop, tallies)


@dataclass(frozen=True)
class Block:
    study: Study
    runs: int
    seed: np.random.SeedSequence

    def __call__(self, engine: Engine) -> Outcome:
        study = self.study
        engines = {each.method: Engine(engine.package, each, engine.backend.name) for each in study.settings}
        rows = study.problem.rows
        (truth, y), dropped = simulate(engine, rows, self.runs, self.seed, study.start, **study.conditions)
        if dropped:
            truth, y = (np.delete(array, list(dropped), axis=0) for array in (truth, y))
        problem, tallies = replace(study.problem, y=y, labels=range(len(y))), {}
        if len(y):
            for each in engines.values():
                # This compiles, or loads the binary, before the clock starts.
                estimate(each, _first_row(problem), Request(smooth=True))
            for entrant, request in study.requests.items():
                own = replace(problem, components=1) if entrant.kind.startswith(ONE_GAUSSIAN) else problem
                if own is not problem:
                    estimate(engines[entrant.method], _first_row(own), request)
                started = study.clock()
                result = estimate(engines[entrant.method], own, request)
                seconds = study.clock() - started
                with np.errstate(over="ignore", invalid="ignore"):
                    tallies[entrant] = tally_of(result, truth, seconds)
        return Outcome(len(dropped), next(iter(dropped.values()), None), tallies)


def add_up(blocks: list[Block], outcomes: Iterable[Outcome], progress: bool) -> Outcome:
    """In the order of the blocks, so that sums round alike whoever finishes first."""
    total = Outcome(0, None, {})
    with showing_progress(
        None if progress else False, "compiling", sum(block.runs for block in blocks)
    ) as show:
        for block, outcome in zip(blocks, outcomes, strict=True):
            total += outcome
            show("runs", block.runs)
    return total


def _first_row(problem: Problem) -> Problem:
    timeline = problem.timeline and replace(problem.timeline, ticks=problem.timeline.ticks[:, :2])
    return replace(problem, y=problem.y[:, :1].copy(), inputs=problem.inputs[:, :1].copy(), timeline=timeline)
