"""Compile the linear driver, and run it on some threads. It needs neither Cython nor Python's headers."""

import ctypes
import struct
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

from gicodegen.errors import BuildError
from gicodegen.runtime.backends import tally
from gicodegen.runtime.backends.linear.job import LinearJob
from gicodegen.runtime.backends.native import structs
from gicodegen.runtime.backends.native.binary import DRIVER_FOLDER, run_tool
from gicodegen.runtime.backends.native.cache import cache_folder, cached, digest, discard
from gicodegen.runtime.backends.native.threads import MOST_THREADS_A_CORE, usable_cores
from gicodegen.runtime.backends.native.toolchain import Toolchain
from gicodegen.runtime.backends.native.trial import SHARED
from gicodegen.runtime.numerics import buffers

SOURCES = Path(__file__).parent / "c"
FLAGS = ("-O2", *SHARED, "-w", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=fast")
LEAST_FOR_THREADS, LEAST_TO_WATCH = 1e6, 5e7
"""In entries of P over all rows. A thread in the driver is deaf to Ctrl-C, so a long run gets its own."""


def prepare(toolchain: Toolchain) -> str:
    started = time.time()
    path = Path(_library(toolchain, cache_folder())._name)
    state = (
        "unchanged in"
        if path.stat().st_mtime < started
        else f"compiled in {time.time() - started:.1f} s into"
    )
    return f"back end: Cython, with the driver for linear models {state} {path.parent}"


def run(job: LinearJob, toolchain: Toolchain, threads: int | None) -> None:
    library, packed = (
        _library(toolchain, cache_folder()),
        b"".join(_words(job, structs.layout(LinearJob), job.given.series)),
    )

    def work() -> None:
        memory = buffers.empty(library.gi_room(packed))
        library.gi_take_series(packed, ctypes.c_void_p(memory.ctypes.data))

    size = job.given.series * job.given.rows * (job.states + job.sensors) ** 2
    threads = threads or (usable_cores() if size > LEAST_FOR_THREADS else 1)
    threads = min(threads, job.given.series, MOST_THREADS_A_CORE * usable_cores())
    if threads == 1 and size < LEAST_TO_WATCH:
        return work()
    with ThreadPoolExecutor(threads, "gicodegen") as pool:
        try:
            for started in [pool.submit(work) for _ in range(threads)]:
                started.result()
        finally:
            job.progress[0] = 1


def _words(value: object, layout: structs.Layout, series: int) -> Iterator[bytes]:
    size, kind = layout
    if value is None:
        yield bytes(8 * size)
    elif isinstance(value, tuple) and isinstance(kind, tuple):
        for field, its_layout in zip(value, kind, strict=True):
            yield from _words(field, its_layout, series)
    elif isinstance(value, np.ndarray):
        yield struct.pack("Pn", *_locate(value, series))
    else:
        yield struct.pack("d" if kind is float else "n", value)


def _locate(array: np.ndarray, series: int) -> tuple[int, int]:
    if array.dtype == np.intp:
        return array.ctypes.data, 0
    if not (array.dtype == float and len(array) in (1, series) and array[:1].flags.c_contiguous):
        raise TypeError("a job's arrays hold contiguous doubles, for one series or for each")
    return array.ctypes.data, array.strides[0] // 8 * (len(array) > 1)


@cache
def _library(toolchain: Toolchain, folder: Path) -> ctypes.CDLL:
    """The cache's `folder` may change within a process."""
    numbers = {name: x for name, x in vars(tally).items() if name.isupper() and isinstance(x, int | float)}
    unit = "".join(f"#define {name} {value}\n" for name, value in numbers.items())
    unit += f'#include "jobs/job.h"\n{structs.declaration(LinearJob)}#include "run.h"\n'
    texts = [path.read_bytes() for path in (*sorted(SOURCES.glob("*.h")), DRIVER_FOLDER / "jobs" / "job.h")]

    def compile_to(target: Path) -> None:
        target.with_name("unit.c").write_text(unit, encoding="utf-8")
        flags = [*FLAGS, *toolchain.flags, f"-I{SOURCES}", f"-I{DRIVER_FOLDER}"]
        command = [*toolchain.command, *flags, "unit.c", "-o", target.name, "-lm"]
        run_tool(f"the compiler {' '.join(toolchain.command)!r}", command, target.parent)

    for _ in range(2):  # A full disk or a power cut can leave a file that is not whole.
        path = cached(f"linear_{digest(unit, texts, toolchain, FLAGS)}.library", compile_to)
        try:
            library = ctypes.CDLL(str(path))
            library.gi_room.restype = ctypes.c_ssize_t
            return library
        except OSError as error:
            reason = error
            discard(path)
    raise BuildError(f"cannot load the compiled driver: {reason}. Try another GICODEGEN_CACHE.")
