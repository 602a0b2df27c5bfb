"""Hand a job to the compiled driver."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Protocol

import numpy as np

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.jobs import (
    GradientJob,
    Job,
    MixtureJob,
    MomentsJob,
    SimulationJob,
    SmootherJob,
    segment_length,
)
from gicodegen.runtime.backends.native import structs
from gicodegen.runtime.backends.native.binary import load_binary
from gicodegen.runtime.backends.native.config import Variant, stack_bytes
from gicodegen.runtime.backends.native.segments import is_one_long_series, run_in_segments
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


class NativeBackend:
    name = "cython"

    def __init__(self, package: Package, plan: Plan, may_compile: bool = True) -> None:
        self._source, self._plan, self._may_compile = package.cython_source, plan, may_compile
        self._toolchain = find_toolchain()
        self._single = Variant(register=self._toolchain.lanes)
        is_small = len(plan.manifest.states) <= MOST_STATES_IN_LANES[self._toolchain.lanes]
        self._suits_lanes = is_small and not forcing_of(plan.manifest).switches  # Each series has its own.
        self._binaries: dict[Variant, tuple[ModuleType, int]] = {}

    def prepare(self) -> str:
        started = time.time()
        path = Path(self._binary(self._single)[0].__file__ or "")
        if path.stat().st_mtime < started:
            return f"back end: Cython, unchanged in {path.parent}"
        return f"back end: Cython, compiled in {time.time() - started:.1f} s into {path.parent}"

    def run(self, job: Job, threads: int | None) -> None:
        match job:
            case SmootherJob():
                self._smooth(job, threads)
            case MixtureJob():
                self._run(job, self._mixture(), threads)
            case GradientJob():
                self._differentiate(job, threads)
            case MomentsJob():
                self._run(job, Variant(MomentsJob), 1)

    def draw(self, job: SimulationJob) -> None:
        self._run(job, Variant(type(job)), 1)

    def bind(self, job: SmootherJob | MixtureJob) -> Callable[[int, bool], None]:
        variant = self._mixture() if isinstance(job, MixtureJob) else self._smoother(job)
        binary, needed = self._binary(_for_gate(variant, job))
        team, room = _team(binary, job)
        team.keep(buffers.empty(room))

        def run_where_it_fits(step: int, predict: bool) -> None:
            run_on_threads(lambda: team.run_again(step, predict), team.stop, 1, needed)

        return team.run_again if needed <= SAFE_STACK else run_where_it_fits

    def _smooth(self, job: SmootherJob, threads: int | None) -> None:
        def run(part: SmootherJob) -> None:
            self._run(part, self._smoother(part), threads)

        if not (is_one_long_series(job) and run_in_segments(self._plan, job, run, self._suits_lanes)):
            run(job)

    def _smoother(self, job: SmootherJob) -> Variant:
        series, anchored, iterated = job.given.series, job.about is not None, job.passes > 1
        variant = self._single
        if series >= LEAST_SERIES_IN_LANES and self._suits_lanes:
            variant = Variant(lanes=self._toolchain.lanes, libmvec=self._toolchain.libmvec)
        return replace(variant, anchored=anchored, iterated=iterated) if anchored or iterated else variant

    def _mixture(self) -> Variant:
        if forcing_of(self._plan.manifest).switches:  # Each mode may have its own.
            return Variant(MixtureJob, mixed=True)
        # A split makes four components at a time, whatever the registers hold.
        return Variant(MixtureJob, lanes=4, libmvec=self._toolchain.libmvec, mixed=True)

    def _differentiate(self, job: GradientJob, threads: int | None) -> None:
        variant = replace(self._single, job=type(job), slopes=SLOPES, mixed=bool(job.given.mixing))
        for first in range(0, job.free.shape[1], SLOPES):
            chosen = job.free[0, first : first + SLOPES]
            free, gradient = np.full((1, SLOPES), -1.0), np.empty((job.given.series, SLOPES))
            free[0, : len(chosen)] = chosen
            slopes = None if job.start_slopes is None else job.start_slopes[:, first : first + SLOPES]
            self._run(job._replace(free=free, gradient=gradient, start_slopes=slopes), variant, threads)
            job.gradient[:, first : first + SLOPES] = gradient[:, : len(chosen)]

    def _run(self, job: Job | SimulationJob, variant: Variant, threads: int | None) -> None:
        binary, stack = self._binary(_for_gate(variant, job))
        team, room = _team(binary, job)
        series, rows = job.given.series, job.given.rows
        groups = series if variant.mixed else -(-series // variant.lanes)
        if threads is None:
            work_done = series * rows * max(1, len(self._plan.manifest.states) // 3) ** 2
            work_done *= 10 * job.given.mixing.components if job.given.mixing else 1
            threads = usable_cores() if groups > 1 and work_done >= LEAST_ROWS_FOR_THREADS else 1
        run_on_threads(lambda: team.run(buffers.empty(room)), team.stop, min(threads, groups), stack)

    def _binary(self, variant: Variant) -> tuple[ModuleType, int]:
        """And the bytes of stack that it needs."""
        if not (known := self._binaries.get(variant)):
            toolchain = find_toolchain(cplusplus=True) if variant.slopes else self._toolchain
            binary = load_binary(self._source, self._plan, variant, toolchain, self._may_compile)
            known = self._binaries[variant] = binary, stack_bytes(self._plan, variant, self._source)
        return known


def _for_gate(variant: Variant, job: Job | SimulationJob) -> Variant:
    return replace(variant, recovers=True) if job.given.recover else variant


class _Team(Protocol):
    """`Team` of `c/kernel.pyx`."""

    keep: Callable[[np.ndarray], None]
    run: Callable[[np.ndarray], None]
    run_again: Callable[[int, bool], None]
    stop: Callable[[], None]


def _team(binary: ModuleType, job: Job | SimulationJob) -> tuple[_Team, int]:
    """And how many doubles a thread needs for one segment's backward steps and every segment's checkpoint."""
    kind: type = type(job)
    team, rows = binary.Team(job, structs.layout(kind)), job.given.rows
    step_bytes, state_bytes, scratch_bytes = team.sizes()
    team.set_segment(segment := segment_length(rows, step_bytes))
    return team, (
        segment * step_bytes + rows // segment * state_bytes + scratch_bytes + buffers.ALIGNMENT
    ) // 8
