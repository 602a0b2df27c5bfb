"""Run more works than there is memory to hold the outcomes of."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from gicodegen.cluster.tasks import Workers
from gicodegen.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

WORKS_FOR_A_CORE = 8


def run_in_waves(client: "Client", engine: Engine, works: Sequence[Callable[[Engine], T]]) -> Iterator[T]:
    """What each returns, in order. Each wave suits the cores that the cluster has by then."""
    workers, done = Workers(client, engine), 0
    while done < len(works):
        wave = WORKS_FOR_A_CORE * max(1, sum(client.nthreads().values()))
        yield from workers.run(works[done : done + wave])
        done += wave
