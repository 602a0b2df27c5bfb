"""A model with the values of its params, for each series."""

from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np

from gicodegen.package.manifest import Manifest
from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.constraints import Constraints
from gicodegen.runtime.backends.vectorised.gate import GateMemory
from gicodegen.runtime.backends.vectorised.moments import Function, Terms
from gicodegen.runtime.backends.vectorised.readings.reading import Formulas
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.method.mixing import CHANCE_SLACK
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal, is_no_covariance

ROW_MODE, ROW_STEP, ROW_TIME, ROW_GAP = -4, -3, -2, -1
"""A row is the inputs, then the mode if the model has any, the step, the time and the gap."""


def rows_of(given: Given, r: np.ndarray | int, after_step: bool) -> np.ndarray:
    """The inputs and gap of the rows r, with the step and time of the state before the step or after it."""
    row = np.zeros((given.series, *np.shape(r), given.inputs.shape[2] + 3))
    row[..., :ROW_STEP], row[..., ROW_STEP] = given.inputs[:, r], given.first_step + r + after_step
    if given.times is not None and given.gaps is not None:
        row[..., ROW_TIME], row[..., ROW_GAP] = given.times[:, r + after_step], given.gaps[:, r]
    return row


def in_modes(manifest: Manifest, row: np.ndarray, modes: np.ndarray | float) -> np.ndarray:
    """Rows from `rows_of`, with their modes put in if the model has any."""
    if not manifest.modes:
        return row
    row = np.insert(row, row.shape[-1] + ROW_STEP, 0, axis=-1)
    row[..., ROW_MODE] = modes
    return row


class Noisy:
    """f with Q, or h with R."""

    def __init__(
        self, function: Function, c: np.ndarray, given: np.ndarray | None, fault: Fault, status: Status
    ):
        self.function, self._c, self._given, self.fault, self._status = function, c, given, fault, status
        if not function.plan.function.noise_varies:
            self._set_noise(Terms(c, np.zeros((function.plan.function.terms, c.shape[1]))), None)

    def terms(self, row: np.ndarray, present: np.ndarray | None = None) -> Terms:
        """Also brings `covariance` and `noise_variances` up to this row.

        They are judged only for the (series, sensors) `present`, as the inputs of the others may be empty.
        """
        return self.take_terms(self.function.terms(self._c, row), present)

    def take_terms(self, terms: Terms, present: np.ndarray | None = None) -> Terms:
        if self.function.plan.function.noise_varies:
            self._set_noise(terms, present)
        return terms

    def typical_variances(self, inputs: int) -> np.ndarray:
        """Those of a row whose inputs, step, time and gap are all 1, or zero where they are no variance."""
        row = np.ones((self._c.shape[1], inputs + 3))
        covariance = self.function.noise(self.function.terms(self._c, row))[0]
        variances = diagonal(
            covariance if self._given is None else np.broadcast_to(self._given, covariance.shape)
        )
        return np.where(np.isfinite(variances) & (variances.real >= 0), variances, 0)

    def has_bad_variance(self) -> np.ndarray:
        return _any_bad(self.noise_variances)

    def _set_noise(self, terms: Terms, present: np.ndarray | None) -> None:
        self.covariance, self.noise_variances = self.function.noise(terms)
        plan, covariance, variances = self.function.plan, self.covariance, self.noise_variances
        if present is not None:
            covariance = np.where(present[:, :, None] & present[:, None, :], covariance, 0)
            variances = np.where(present @ plan.noise_pattern, variances, 0)
        bad = _any_bad(variances)
        if self._given is None:
            # Without its state-dependent entries, only Q's diagonal can be judged.
            bad |= is_no_covariance(covariance, plan.function.noise_diagonal or bool(plan.function.diffusion))
        else:
            self.covariance[:] = self._given
        self._status.fail_where(bad, self.fault)


def _any_bad(variances: np.ndarray) -> np.ndarray:
    return ~(np.isfinite(variances) & (variances.real >= 0)).all(axis=1)


class Context:
    def __init__(
        self, module: ModuleType, plan: Plan, params: np.ndarray, Q: np.ndarray | None, R: np.ndarray | None
    ) -> None:
        """`params` has a row for every series."""
        self.plan, self.status, self._module = plan, Status(len(params)), module
        self.c = np.zeros((plan.manifest.constants, len(params)), params.dtype)
        module.constants(params.T, self.c)
        self.gate_memory: GateMemory | None = None
        self.f = Noisy(Function(module, plan, "f"), self.c, Q, Fault.BAD_Q, self.status)
        self.h = Noisy(Function(module, plan, "h"), self.c, R, Fault.BAD_R, self.status)
        self.u = Function(module, plan, "u") if plan.u else None
        self.readings = Formulas.all_of(module, plan)

    @cached_property
    def constraints(self) -> Constraints | None:
        if not self.plan.manifest.constraints:
            return None
        weights = self.f.typical_variances(len(self.plan.manifest.inputs))
        return Constraints(self._module, self.plan, self.c, weights, self.status)

    @classmethod
    def of(cls, module: ModuleType, plan: Plan, given: Given) -> Self:
        params, Q, R = given.values.params, given.values.Q, given.values.R
        return cls(module, plan, np.broadcast_to(params, (given.series, params.shape[1])), Q, R)

    def prior(self, m0: np.ndarray | None, P0: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        series, n = self.c.shape[1], len(self.plan.manifest.states)
        mean, P = np.zeros((series, n), self.c.dtype), np.zeros((series, n, n), self.c.dtype)
        self._module.prior(self.c, mean.T, P.reshape(series, -1).T)
        if m0 is not None:
            mean[:] = m0
        if P0 is not None:
            P[:] = P0
        self.status.fail_where(is_no_covariance(P) | ~np.isfinite(mean).all(axis=1), Fault.BAD_PRIOR)
        return mean, P

    def chances(self) -> np.ndarray:
        """(series, 1 + modes, modes): those of the first mode, then those after each mode."""
        series, modes = self.c.shape[1], self.plan.manifest.mode_count
        if modes == 1:
            return np.ones((series, 2, 1))
        flat = np.zeros(((modes + 1) * modes, series), self.c.dtype)
        self._module.mode_chances(self.c, flat[modes:], flat[:modes])
        chances = flat.T.reshape(series, modes + 1, modes)
        sound = (chances.real.min(axis=2) >= -CHANCE_SLACK) & (
            abs(chances.real.sum(axis=2) - 1) <= CHANCE_SLACK
        )
        self.status.fail_where(~sound, Fault.BAD_CHANCES)
        return chances
