"""Large arrays whose memory is used again once the user has let go of them.

Fresh memory costs a page fault on first touch, which for a small model is as much as the smoothing itself.
"""

import math
import weakref
from collections import deque

import numpy as np

SMALLEST, LARGEST = 128 << 10, 64 << 20
MOST_KEPT = 128 << 20
ALIGNMENT, HUGE_PAGE = 64, 2 << 20

_idle: deque[np.ndarray] = deque(maxlen=16)


def empty(*shape: int) -> np.ndarray:
    """As `np.empty`. A large array starts on a cache line, and a larger one on a huge page."""
    count = math.prod(shape)
    if 8 * count < SMALLEST:
        return np.empty(shape)
    # NumPy asks Linux for huge pages from 4 MB on, but gets none for the parts that fill no whole one.
    alignment = HUGE_PAGE if 8 * count >= HUGE_PAGE // 2 else ALIGNMENT
    size = 8 * count + -8 * count % alignment + alignment
    reusable = size <= LARGEST
    memory = _take(size) if reusable else np.empty(size, dtype=np.uint8)
    # Through a memoryview, every later view of the array keeps `owner` alive, and not `memory` directly.
    owner = np.frombuffer(memory.data, count=count, offset=-memory.ctypes.data % alignment)
    if reusable:
        weakref.finalize(owner, _give_back, memory).atexit = False
    return owner.reshape(shape)


# These two run on any thread and from the garbage collector, so they take no lock: each deque call is atomic.


def _take(size: int) -> np.ndarray:
    for _ in range(len(_idle)):
        try:
            memory = _idle.popleft()
        except IndexError:
            break
        if size <= len(memory) <= 1.25 * size:
            return memory
        _idle.append(memory)
    return np.empty(size, dtype=np.uint8)


def _give_back(memory: np.ndarray) -> None:
    _idle.append(memory)
    try:
        while sum(map(len, list(_idle))) > MOST_KEPT:
            _idle.popleft()
    except IndexError:
        pass
