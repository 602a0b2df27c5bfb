"""A study is run in blocks of runs. Each has its own seed, so it gives the same numbers wherever it runs."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gicodegen.comparison.tally import Tally, tally_of
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.estimate import Request, estimate
from gicodegen.runtime.faults import Failure
from gicodegen.runtime.problem import Problem
from gicodegen.runtime.simulate import simulate

MOST_RUNS = 256
MOST_NUMBERS = 2**23
"""A block holds no more runs than this, and no more entries of covariances unless one run does."""


class Entrant(NamedTuple):
    method: str
    kind: str
    """One of "filter", "smoother" or "iterated smoother"."""

    def __str__(self) -> str:
        return f"{self.method} {self.kind}"


BASELINE = Entrant("ekf", "filter")


@dataclass(frozen=True)
class Study:
    engines: dict[str, Engine]
    """By method."""
    requests: dict[Entrant, Request]
    problem: Problem
    """One run, whose readings are yet to be drawn."""
    start: Any
    conditions: Mapping[str, Any]


class Block(NamedTuple):
    runs: int
    seed: np.random.SeedSequence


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


def split(problem: Problem, runs: int, seed: int) -> list[Block]:
    """Blocks of one size, give or take a run: a short last one would miss the SIMD lanes."""
    n, m = len(problem.manifest.states), len(problem.manifest.measurements)
    most = min(MOST_RUNS, max(1, MOST_NUMBERS // (problem.rows * (n * n + n + m))))
    count = -(-runs // most)
    seeds = np.random.SeedSequence(seed).spawn(count)
    return [Block((runs + index) // count, own) for index, own in enumerate(seeds)]


def run_blocks(study: Study, blocks: list[Block], client: Any) -> Iterator[Outcome]:
    """In the order of the blocks, so that sums round alike whoever finishes first."""
    if client is None:
        yield from (run_block(study, block) for block in blocks)
        return
    futures = deque(client.map(partial(run_block, study), blocks, pure=False))
    try:
        while futures:
            yield futures[0].result()
            futures.popleft()
    finally:
        if futures:
            client.cancel(list(futures))


def run_block(study: Study, block: Block) -> Outcome:
    baseline = study.engines[BASELINE.method]
    rows, angles = study.problem.rows, baseline.plan.f.angle[: len(baseline.manifest.states)]
    (truth, y), dropped = simulate(baseline, rows, block.runs, block.seed, study.start, **study.conditions)
    if dropped:
        truth, y = (np.delete(array, list(dropped), axis=0) for array in (truth, y))
    problem, tallies = replace(study.problem, y=y, labels=range(len(y))), {}
    if len(y):
        for engine in study.engines.values():
            # This compiles, or loads the binary, before the clock starts.
            estimate(engine, _first_row(problem), Request(smooth=True))
        for entrant, request in study.requests.items():
            started = time.perf_counter()
            result = estimate(study.engines[entrant.method], problem, request)
            seconds = time.perf_counter() - started
            with np.errstate(over="ignore", invalid="ignore"):
                tallies[entrant] = tally_of(result, truth, angles, seconds)
    return Outcome(len(dropped), next(iter(dropped.values()), None), tallies)


def _first_row(problem: Problem) -> Problem:
    timeline = problem.timeline and replace(problem.timeline, ticks=problem.timeline.ticks[:, :2])
    return replace(problem, y=problem.y[:, :1].copy(), inputs=problem.inputs[:, :1].copy(), timeline=timeline)
