"""The likelihood of data that stay on the workers while a fit tries one set of params after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gicodegen.cluster.blocks import split
from gicodegen.cluster.tasks import Runner, Workers
from gicodegen.fitting.objective import Evaluation, Objective
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.data.accepted import Other
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client


class Kept(NamedTuple):
    """What stays on a worker."""

    problems: list[Problem]
    left_out: dict[str, str]
    """By key, why each of the task's other series is not among them."""


@dataclass
class RemoteObjective:
    """As `Objective`. The sums follow the order of `handles`, whoever finishes first."""

    runner: Runner
    handles: list[Other]
    """Each stands for a `Kept`."""
    free: list[int]
    threads: int | None
    series: int
    readings: int

    def __call__(self, values: np.ndarray) -> Evaluation:
        work = partial(_evaluate, self.free, self.threads, np.array(values))
        return Evaluation.total(self.runner.run_on(work, self.handles))

    def audit(self, values: np.ndarray) -> Audit:
        whole, *others = self.runner.run_on(
            partial(_audit, self.free, self.threads, np.array(values)), self.handles
        )
        for other in others:
            whole.merge(other)
        return whole


def remote_objective(
    client: "Client", engine: Engine, problems: list[Problem], free: Sequence[int], threads: int | None
) -> RemoteObjective:
    workers, whole = Workers(client, engine), Objective(engine, problems, free)
    handles = [workers.keep(Kept([block.problem for block in blocks], {})) for blocks in split(problems)]
    return RemoteObjective(workers, handles, list(free), threads or 1, whole.series, whole.readings)


def _evaluate(
    free: list[int], threads: int | None, values: np.ndarray, engine: Engine, kept: Kept
) -> Evaluation:
    with np.errstate(all="ignore"):  # Trial points may overflow, and the fit refuses those.
        return Objective(engine, kept.problems, free, threads)(values)


def _audit(free: list[int], threads: int | None, values: np.ndarray, engine: Engine, kept: Kept) -> Audit:
    return Objective(engine, kept.problems, free, threads).audit(values)
