"""Learn about a model by calling its NumPy functions, which packages of every interface have."""

import numpy as np

from gicodegen.common.lazy import cached_property
from gicodegen.package.sources import Package
from gicodegen.runtime.backends.jobs import Values
from gicodegen.runtime.backends.vectorised.context import Context, Noisy, in_modes
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal


class Probe:
    def __init__(self, package: Package, plan: Plan) -> None:
        self._package, self.plan = package, plan
        self._defaults = np.array([[param.default for param in plan.manifest.params]], dtype=float)

    def variances(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the prior, of the process noises and of the readings, led by an axis of series or of 1.

        Where they change by row, they are those of a row whose inputs, step, time and gap are all 1.
        """
        series = max(len(x) for x in (values.params, values.P0, values.Q, values.R) if x is not None)
        params = np.broadcast_to(values.params, (series, values.params.shape[1]))
        row = in_modes(self.plan.manifest, np.ones((series, len(self.plan.manifest.inputs) + 3)), 0)
        with np.errstate(all="ignore"):
            model = Context(self._package.numpy_module, self.plan, params, values.Q, values.R)
            model.f.terms(row)
            model.h.terms(row)
            prior = diagonal(model.prior(None, values.P0)[1])
        process = np.hstack([diagonal(model.f.covariance), model.f.noise_variances])
        return prior, process, _of_readings(model.h)

    def extremes(self, values: Values) -> tuple[float, float]:
        """A quick guess, mostly from the defaults, at the prior's greatest variance and R's least."""
        widest, least = self._default_extremes
        if values.P0 is not None:
            widest = values.P0.max()
        if values.R is not None:
            return widest, diagonal(values.R).min()
        if (
            np.count_nonzero(values.params) < values.params.size
            and ((values.params == 0) & self._in_variances[2]).any()
        ):
            return widest, 0.0
        return widest, least

    @cached_property
    def variance_params(self) -> np.ndarray:
        """Which params may set a variance."""
        declared = np.array([param.positive for param in self.plan.manifest.params], dtype=bool)
        return declared | self._in_variances.any(axis=0) | bool(self.plan.manifest.f.diffusion)

    @cached_property
    def _default_extremes(self) -> tuple[float, float]:
        prior, _, readings = self.variances(Values(self._defaults))
        return prior.max(), readings.min()

    @cached_property
    def _in_variances(self) -> np.ndarray:
        """(3, params): which enter each part of `variances`."""
        found = np.zeros((3, self._defaults.size), dtype=bool)
        for index in range(self._defaults.size):
            params = self._defaults.copy()
            params[0, index] = np.nan
            found[:, index] = [np.isnan(part).any() for part in self.variances(Values(params))]
        return found


def _of_readings(h: Noisy) -> np.ndarray:
    """R's diagonal, plus the variances of the noises that enter each reading."""
    enters = h.function.plan.noise_pattern
    return diagonal(h.covariance) + np.where(enters, h.noise_variances[:, None], 0).sum(axis=2)
