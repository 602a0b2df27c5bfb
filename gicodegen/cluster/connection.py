"""Reach a Dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

from gicodegen.errors import DataError, GicodegenError

if TYPE_CHECKING:
    from distributed import Client


class ClusterError(GicodegenError):
    """Dask is missing, or the cluster could not be reached or could not finish."""


def dask_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise ClusterError("a cluster needs Dask. Install it: pip install 'dask[distributed]'.") from error
    return distributed


@contextmanager
def connect(address: str, timeout: float | None = None) -> Iterator["Client"]:
    """A client of the scheduler at `address`. Without `timeout`, Dask's own setting says how long to try."""
    if not address.strip():
        # Dask would take this as a wish for a new cluster on this machine.
        raise DataError("the scheduler's address is empty. Give one such as tcp://HOST:8786.")
    options = {} if timeout is None else {"timeout": timeout}
    distributed = dask_distributed()
    try:
        client = distributed.Client(address, set_as_default=False, **options)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"cannot connect to a Dask scheduler at {address!r}: {str(error).rstrip('.')}. "
            "Check that it is running, and that the address has the form tcp://HOST:PORT."
        ) from error
    try:
        yield client
    finally:
        client.close()
