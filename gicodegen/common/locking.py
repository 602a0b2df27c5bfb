"""A lock between processes, for work that is still safe, only wasteful, when two do it at once."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PATIENCE = 120
"""In seconds. The holder may be stopped, or have died and left its lock open in a forked child."""


@contextmanager
def lock_if_possible(path: Path) -> Iterator[bool]:
    """Yields whether the lock is held. The system releases it when its holder dies."""
    from filelock import FileLock

    with ExitStack() as stack:
        held = False
        with suppress(OSError, NotImplementedError):
            _check_locks_work(path.parent)
            stack.enter_context(FileLock(path, timeout=PATIENCE))
            held = True
        yield held


def _check_locks_work(folder: Path) -> None:
    """Where they do not, filelock waits as if for a holder, or uses a marker that outlives a killed one."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
