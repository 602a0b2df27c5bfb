"""Which jobs the linear driver can do, and for which it is the quicker way."""

from gicodegen.package.manifest import Manifest
from gicodegen.runtime.backends.jobs import Given, GradientJob, SmootherJob
from gicodegen.runtime.backends.native.config import MOST_UNROLLED_IN_ROWS

MOST_FORWARD_SLOPES = 8
"""Beyond this many free params, the adjoint is quicker for a small model too."""
LEAST_SPARSE = 24
"""With fewer states, a driver that is compiled for their number is quicker."""
PATIENCE = 2.0
"""Where it is the slower, it works for this many estimated seconds before the other driver is compiled."""
CALL_SECONDS, ENTRY_SECONDS = 1e-3, 3e-9


def is_linear(manifest: Manifest) -> bool:
    """In discrete time, and with nothing else that only the general driver knows of."""
    plain = all(o.affine and not o.angle for o in manifest.f.outputs + manifest.h.outputs)
    extras = manifest.continuous, manifest.modes, manifest.bounds, manifest.distributions, manifest.h.noises
    return plain and not (any(extras) or manifest.has_rotation or manifest.constraints)


def is_large(manifest: Manifest) -> bool:
    return len(manifest.states) > MOST_UNROLLED_IN_ROWS and is_linear(manifest)


def has_variances(job: SmootherJob) -> bool:
    return bool(job.track and (job.track.covariances is not None or job.track.variances is not None))


class Choice:
    """It goes by estimates and not by the clock, so that a program takes the same way each time."""

    def __init__(self, manifest: Manifest, against_square_root: bool) -> None:
        n, m, outputs = len(manifest.states), len(manifest.measurements), manifest.f.outputs
        self._manifest, self._is_large, self.patience = manifest, is_large(manifest), PATIENCE
        is_sparse = n >= max(LEAST_SPARSE, 4 * m) and sum(len(o.depends_on) for o in outputs) <= 4 * n
        shifted = sum(len(o.depends_on) == 1 and o.depends_on != (i,) for i, o in enumerate(outputs))
        self.filters_quicker = is_sparse or against_square_root
        self._smooths_quicker = (is_sparse and 3 * shifted >= 2 * n) or against_square_root

    def takes(self, job: SmootherJob | GradientJob) -> bool:
        if not self._can_do(job):
            return False
        if isinstance(job, GradientJob):
            return self._is_large or job.free.size > MOST_FORWARD_SLOPES
        given, smooths = job.given, job.smooth and has_variances(job)
        if not self._is_large:
            return False
        if given.values.diffuse is not None or (self._smooths_quicker if smooths else self.filters_quicker):
            return True
        entries = (len(self._manifest.states) + len(self._manifest.measurements)) ** 2 * (1 + 5 * smooths)
        self.patience -= CALL_SECONDS + ENTRY_SECONDS * given.series * given.rows * entries
        return self.patience > 0

    def _can_do(self, job: SmootherJob | GradientJob) -> bool:
        given, diffuse = job.given, job.given.values.diffuse is not None
        options = given[Given._fields.index("values") + 1 :]
        if any(options) or (given.gate and (diffuse or self._manifest.sensors)):
            return False
        if isinstance(job, GradientJob):
            return given.values.start is None
        extras = job.backward_steps, job.beginning, job.about, job.ending, job.spans, job.unknowns
        if job.passes > 1 or any(extra is not None for extra in extras):
            return False
        # It cannot say what is known while some diffuse state is not.
        row_by_row = job.innovations or (job.track and not job.smooth)
        return not (diffuse and (row_by_row or given.values.start is not None))
