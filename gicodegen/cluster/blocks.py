"""Cut problems into tasks. The cuts depend on the data alone, so no number depends on the workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from gicodegen.runtime.data.problem import Problem

T = TypeVar("T")

TASK_SIZE = 2**19
"""Rows times states squared: a few megabytes of covariances, and more work than a task's overhead."""


@dataclass(frozen=True)
class Block:
    """Neighbouring series of one problem."""

    problem: Problem
    source: int
    """Which problem they are from."""
    first_series: int
    """How many series, of all the problems, come before."""


def split(problems: list[Problem]) -> list[list[Block]]:
    """The blocks of each task, in the order of the series. Small problems share a task."""
    return pack(_blocks(problems), lambda block: _size(block.problem), TASK_SIZE)


def pack(items: Iterable[T], size: Callable[[T], int], most: int) -> list[list[T]]:
    """Runs of items whose sizes add up to `most` or less. A larger item stands alone."""
    packs: list[list[T]] = []
    room = 0
    for item in items:
        if not packs or size(item) > room:
            packs.append([])
            room = most
        packs[-1].append(item)
        room -= size(item)
    return packs


def _blocks(problems: list[Problem]) -> Iterator[Block]:
    before = 0
    for source, problem in enumerate(problems):
        # Even cuts leave no last block that is too small for the vector lanes.
        count = min(problem.series, -(-_size(problem) // TASK_SIZE))
        for start, stop in pairwise(problem.series * i // count for i in range(count + 1)):
            yield Block(problem.take(slice(start, stop)), source, before + start)
        before += problem.series


def _size(problem: Problem) -> int:
    return problem.series * problem.rows * len(problem.manifest.states) ** 2
