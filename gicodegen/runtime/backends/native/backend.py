"""Hand a job to the compiled driver."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.beside_zero import differentiate_beside_zero, has_free_zero
from gicodegen.runtime.backends.jobs import Job, segment_length
from gicodegen.runtime.backends.native.binary import load_binary
from gicodegen.runtime.backends.native.config import Variant, stack_bytes
from gicodegen.runtime.backends.native.threads import SAFE_STACK, run_on_threads, usable_cores
from gicodegen.runtime.backends.native.toolchain import find_toolchain
from gicodegen.runtime.method.integration import forcing_of
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import buffers

SLOPES = 8
MOST_STATES_IN_LANES = {4: 7, 8: 12}
"""By the number of lanes. Beyond this a single series fills the vector registers by itself."""
LEAST_SERIES_IN_LANES = 4
LEAST_ROWS_FOR_THREADS = 4000


class _Array(ctypes.Structure):
    _fields_ = (("data", ctypes.c_void_p), ("stride", ctypes.c_ssize_t))


_C_TYPES: dict[Any, Any] = {int: ctypes.c_ssize_t, float: ctypes.c_double}


class _Job(ctypes.Structure):
    _fields_ = (
        *((field.name, _C_TYPES.get(field.type, _Array)) for field in fields(Job)),
        *((name, ctypes.c_ssize_t) for name in ("segment", "next_group", "stop")),
    )


class NativeBackend:
    name = "cython"

    def __init__(self, package: Package, plan: Plan) -> None:
        self._source, self._plan = package.cython_source, plan
        self._toolchain = find_toolchain()
        self._single = Variant(register=self._toolchain.lanes)
        self._binaries: dict[Variant, ModuleType] = {}

    def prepare(self) -> str:
        started = time.time()
        path = Path(self._binary(self._single).__file__ or "")
        if path.stat().st_mtime < started:
            return f"back end: Cython, unchanged in {path.parent}"
        return f"back end: Cython, compiled in {time.time() - started:.1f} s into {path.parent}"

    def run(self, job: Job, threads: int | None) -> None:
        if job.free is not None:
            return self._differentiate(job, threads)
        variant, lanes, states = self._single, self._toolchain.lanes, len(self._plan.manifest.states)
        switches = forcing_of(self._plan.manifest).switches  # Each series has its own.
        if job.series >= LEAST_SERIES_IN_LANES and states <= MOST_STATES_IN_LANES[lanes] and not switches:
            variant = Variant(lanes=lanes, libmvec=self._toolchain.libmvec)
        self._run(job, variant if job.about_means is None else replace(variant, anchored=True), threads)

    def evaluate(self, job: Job) -> None:
        self._run(job, Variant(moments_only=True), 1)

    def bind(self, job: Job) -> Callable[[int, bool], None]:
        binary = self._binary(self._single)
        described, workspace = _describe(job), _workspace(binary, job)
        described.segment = job.rows
        bound = binary.Bound(ctypes.addressof(described), workspace.ctypes.data, (job, described, workspace))
        needed = stack_bytes(self._plan, self._single, self._source)

        def run_where_it_fits(step: int, predict: bool) -> None:
            run_on_threads(lambda: bound.run(step, predict), lambda: None, 1, needed)

        return bound.run if needed <= SAFE_STACK else run_where_it_fits

    def _differentiate(self, job: Job, threads: int | None) -> None:
        assert job.free is not None and job.gradient is not None
        if self._plan.settings.square_root and has_free_zero(job):
            return differentiate_beside_zero(job, lambda part: self.run(part, threads))
        variant = replace(self._single, slopes=SLOPES)
        for first in range(0, job.free.shape[1], SLOPES):
            chosen = job.free[0, first : first + SLOPES]
            free, gradient = np.full((1, SLOPES), -1.0), np.empty((job.series, SLOPES))
            free[0, : len(chosen)] = chosen
            self._run(replace(job, free=free, gradient=gradient), variant, threads)
            job.gradient[:, first : first + SLOPES] = gradient[:, : len(chosen)]

    def _run(self, job: Job, variant: Variant, threads: int | None) -> None:
        binary, described = self._binary(variant), _describe(job)
        described.segment = segment_length(job.rows, binary.sizes()[1])
        if threads is None:
            work_done = job.series * job.rows * max(1, len(self._plan.manifest.states) // 3) ** 2
            threads = usable_cores() if work_done >= LEAST_ROWS_FOR_THREADS else 1

        def work() -> None:
            workspace = _workspace(binary, job)
            binary.run(ctypes.addressof(described), workspace.ctypes.data)

        def stop() -> None:
            described.stop = 1

        groups = -(-job.series // variant.lanes)
        run_on_threads(work, stop, min(threads, groups), stack_bytes(self._plan, variant, self._source))

    def _binary(self, variant: Variant) -> ModuleType:
        if variant not in self._binaries:
            toolchain = find_toolchain(cplusplus=True) if variant.slopes else self._toolchain
            binary = load_binary(self._source, self._plan, variant, toolchain)
            assert binary.sizes()[0] == ctypes.sizeof(_Job), "job.py and jobs/job.h disagree"
            self._binaries[variant] = binary
        return self._binaries[variant]


def _describe(job: Job) -> _Job:
    described = _Job()
    for name, value in vars(job).items():
        if isinstance(value, np.ndarray):
            assert value.dtype == np.float64 and value.flags.c_contiguous and len(value) in (1, job.series), (
                name
            )
            value = _Array(value.ctypes.data, value.size // len(value) if len(value) > 1 else 0)
        if value is not None:
            setattr(described, name, value)
    return described


def _workspace(binary: ModuleType, job: Job) -> np.ndarray:
    """Room for one segment's backward steps and every segment's checkpoint."""
    _, step_bytes, state_bytes = binary.sizes()
    segment = segment_length(job.rows, step_bytes)
    needed = segment * step_bytes + (job.rows // segment) * state_bytes if job.smooth else 0
    return buffers.empty(needed // 8)
