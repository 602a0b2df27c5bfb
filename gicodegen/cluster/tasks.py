"""Hand work to Dask so that it outlives a worker.

Nothing is scattered: scattered data dies with its worker. Every value is part of a task, which the scheduler
keeps and can run again elsewhere. Arguments go in a `partial`, so Dask takes no user's text for a key.
"""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast
from uuid import uuid4

from gicodegen.cluster.connection import ClusterError, dask_distributed
from gicodegen.common.version import installed_version
from gicodegen.errors import DataError
from gicodegen.runtime.engine import Engine

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Value = TypeVar("Value")
Handle: TypeAlias = object
"""Stands for a value that a runner keeps."""

_SAME_VERSION = "Install the same version of gicodegen on the scheduler and on every worker."


class Workers:
    """The workers of a client, with an engine that each of them receives and compiles once."""

    def __init__(self, client: "Client", engine: Engine) -> None:
        if not isinstance(client, dask_distributed().Client) or client.asynchronous:
            raise DataError(f"client must be a synchronous dask.distributed.Client, not {client!r}.")
        self._client, self.engine = client, engine
        self._sent_engine = self._submit("engine", partial(bytes, pickle.dumps(engine)))

    def keep(self, value: object) -> Handle:
        """A handle on a value that stays on a worker for as long as the handle lives."""
        return self._submit("data", partial(bytes, pickle.dumps(value)))

    def keep_result(self, work: Callable[[Engine], object]) -> Handle:
        """As `keep`, of what a worker makes."""
        return self._submit("data", partial(_pickled, installed_version(), work), self._sent_engine)

    def run(self, works: Iterable[Callable[[Engine], T]]) -> list[T]:
        """What each returns, in order."""
        return self._gather([self._start(work) for work in works])

    def run_on(self, work: Callable[[Engine, Value], T], kept: Iterable[Handle]) -> list[T]:
        """What `work` returns for each kept value, in order."""
        return self._gather([self._start(work, handle) for handle in kept])

    def _start(self, work: Callable[..., T], *kept: Handle) -> "Future[T]":
        return self._submit("run", partial(_call, installed_version(), work), self._sent_engine, *kept)

    def _submit(self, name: str, task: Callable[..., T], *futures: Handle) -> "Future[T]":
        if self._client.status != "running":
            raise ClusterError(
                f"the Dask client is {self._client.status}. Check the scheduler and connect anew."
            )
        with warnings.catch_warnings(), _explained():
            warnings.filterwarnings("ignore", "Sending large graph")  # Its advice is to scatter.
            return self._client.submit(task, *futures, key=f"gicodegen_{name}-{uuid4().hex}")

    def _gather(self, futures: "list[Future[T]]") -> list[T]:
        try:
            with _explained():
                return self._client.gather(futures)
        finally:
            # After an error its traceback would hold the futures, and the rest would run on.
            for future in futures:
                future.release()


class ThisProcess:
    """Does what `Workers` do, here and one task after another."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def keep_result(self, work: Callable[[Engine], object]) -> Handle:
        return work(self.engine)

    def run(self, works: Iterable[Callable[[Engine], T]]) -> list[T]:
        return [work(self.engine) for work in works]

    def run_on(self, work: Callable[[Engine, Value], T], kept: Iterable[Handle]) -> list[T]:
        return [work(self.engine, cast(Value, value)) for value in kept]


Runner = Workers | ThisProcess


@contextmanager
def _explained() -> Iterator[None]:
    distributed = dask_distributed()
    try:
        yield
    except distributed.KilledWorker as error:
        raise ClusterError(
            "one task was running on several workers as each of them died, so Dask gave it up. Look at "
            "their logs: a very long series may need a worker with more memory."
        ) from error
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise ClusterError("the scheduler was lost or cancelled the work. Check it and run again.") from error
    except ModuleNotFoundError as error:
        raise ClusterError(f"the cluster cannot import {error.name!r}. {_SAME_VERSION}") from error


def _call(version: str, work: Callable[..., T], engine: bytes, *kept: bytes) -> T:
    # Kept values stay bytes, whose size Dask knows, so it takes the work to the data.
    return work(_engine_here(version, engine), *map(pickle.loads, kept))


def _pickled(version: str, work: Callable[[Engine], object], engine: bytes) -> bytes:
    return pickle.dumps(_call(version, work, engine))


@lru_cache(maxsize=32)
def _engine_here(version: str, pickled: bytes) -> Engine:
    if version != installed_version():
        raise ClusterError(f"a worker has gicodegen {installed_version()}, not {version}. {_SAME_VERSION}")
    return pickle.loads(pickled)
