"""Run one function on several threads, and stop them all when one is interrupted."""

import os
import sys
import threading
from collections.abc import Callable

SAFE_STACK = 256 << 10
"""What any thread can be trusted to have left."""
MOST_THREADS_A_CORE = 8
"""More gain nothing, and thousands cannot be started."""

_stack_size_lock = threading.Lock()


def _renew_lock() -> None:
    """In a forked child, the thread that held the lock is gone and will never release it."""
    global _stack_size_lock
    _stack_size_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fits_this_stack(needed: int) -> bool:
    """Only the stack of a process's first thread has a known size."""
    if needed <= SAFE_STACK:
        return True
    if sys.platform != "linux" or threading.get_native_id() != os.getpid():
        return False
    import resource

    # The rest is for the frames that are on it already.
    return needed <= resource.getrlimit(resource.RLIMIT_STACK)[0] // 4


def run_on_threads(work: Callable[[], None], stop: Callable[[], None], count: int, stack_bytes: int) -> None:
    """The calling thread takes part, unless the work needs a larger stack than it is sure to have."""
    if count > MOST_THREADS_A_CORE:
        count = min(count, MOST_THREADS_A_CORE * usable_cores())
    takes_part = fits_this_stack(stack_bytes)
    if takes_part and count == 1:
        return work()
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
            stop()

    threads = [threading.Thread(target=guarded, name="gicodegen") for _ in range(count - takes_part)]
    try:
        _start(threads, stack_bytes)
        if takes_part:
            work()
        for thread in threads:
            thread.join()
    except BaseException:
        # The threads write to arrays that must outlive them.
        stop()
        for thread in threads:
            if thread.is_alive():
                thread.join()
        raise
    if errors:
        raise errors[0]


def _start(threads: list[threading.Thread], stack_bytes: int) -> None:
    if not threads:
        return
    with _stack_size_lock:
        previous = threading.stack_size(((stack_bytes >> 20) + 16) << 20)
        try:
            for thread in threads:
                thread.start()
        finally:
            threading.stack_size(previous)
