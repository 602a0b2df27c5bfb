"""A small job does not wait for the compiler."""

from gicodegen.package.sources import Package
from gicodegen.runtime.backends.jobs import GradientJob, Job, SmootherJob
from gicodegen.runtime.backends.native.backend import NativeBackend
from gicodegen.runtime.backends.native.binary import NotCompiled
from gicodegen.runtime.backends.vectorised.backend import NumpyBackend
from gicodegen.runtime.method.plan import Plan

ROW_SECONDS, SOURCE_SECONDS = 3e-4, 3e-8
"""What NumPy takes for a row, and for each character of the model's functions."""
SHORT, SHORT_GRADIENT = 0.5, 0.1
"""In seconds. A gradient has many more to follow it."""
MOST_RUNS, GRADIENT_SECONDS = 4, 4.0


class HeadStart:
    """The compiled back end, except that NumPy does the first few short jobs that have no binary yet.

    It goes by estimates and not by the clock, so that a program takes the same way each time.
    """

    def __init__(self, package: Package, plan: Plan) -> None:
        self._package, self._plan = package, plan
        self._compiling, self._compiled = (
            NativeBackend(package, plan),
            NativeBackend(package, plan, may_compile=False),
        )
        self.name, self.bind = self._compiling.name, self._compiling.bind
        self._runs_left, self._gradient_seconds_left = MOST_RUNS, GRADIENT_SECONDS

    def prepare(self) -> str:
        self._runs_left, self._gradient_seconds_left = 0, 0.0
        return self._compiling.prepare()

    def run(self, job: Job, threads: int | None) -> None:
        try:
            return self._compiled.run(job, threads)
        except NotCompiled:
            backend = (
                NumpyBackend(self._package, self._plan) if self._spares_compiling(job) else self._compiling
            )
        backend.run(job, threads)

    def _spares_compiling(self, job: Job) -> bool:
        manifest = self._plan.manifest
        if (
            manifest.continuous
            or manifest.bounds
            or manifest.constraints
            or manifest.readings
            or job.given.mixing
            or self._plan.f.rule
            or self._plan.h.rule
        ):
            return False  # Their cost is not known beforehand.
        series = job.given.series * (2 * job.free.size if isinstance(job, GradientJob) else 1)
        width = 1 + series * (len(manifest.states) + len(manifest.measurements)) ** 2 / 2000
        seconds = job.given.rows * width * (ROW_SECONDS + SOURCE_SECONDS * len(self._package.numpy_source))
        if isinstance(job, GradientJob):
            self._gradient_seconds_left -= seconds
            return seconds < SHORT_GRADIENT and self._gradient_seconds_left > 0
        self._runs_left -= 1
        is_plain = isinstance(job, SmootherJob) and job.spans is None and job.about is None
        return is_plain and seconds < SHORT and self._runs_left >= 0
