"""A reading with a distribution, and prior times likelihood along its latents."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from gicodegen.package.manifest import Reading
from gicodegen.runtime.elementary import exp, log
from gicodegen.runtime.method.panels import NO_CHANCE
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import reciprocal, times

LOG_ROOT_TAU = math.log(math.tau) / 2
IN_SUPPORT, FIXED_VALID, VARYING_VALID = range(3)
"""What a reading's function `checks` gives."""


class Formulas(NamedTuple):
    """One reading's generated functions."""

    of: Reading
    name: str
    period: float
    function: Callable[[str], Callable[..., None]]

    @classmethod
    def all_of(cls, module: ModuleType, plan: Plan) -> list[Self]:
        def functions_of(k: int) -> Callable[[str], Callable[..., None]]:
            return lambda name: getattr(module, f"reading{k}_{name}")

        names, readings = plan.manifest.measurements, enumerate(plan.manifest.readings)
        return [
            cls(each, names[each.sensor], plan.h.period[each.sensor], functions_of(k)) for k, each in readings
        ]

    def at_row(
        self, c: np.ndarray, row: np.ndarray, y: np.ndarray, centre: np.ndarray, root: np.ndarray
    ) -> "Latents":
        t = np.zeros((self.of.terms, len(y)), c.dtype)
        self.function("terms")(c, row.T, y[None], t)
        return Latents(self, c, t, centre, root, np.zeros_like(centre), np.arange(len(y)))


class Latents(NamedTuple):
    """A reading in many cases. Its latents are centre + root z, where z is standard normal before it."""

    formulas: Formulas
    c: np.ndarray
    t: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    z: np.ndarray
    case: np.ndarray
    """Of those that were first given."""

    @property
    def u(self) -> np.ndarray:
        return self.centre + times(self.root, self.z)

    def take(self, cases: np.ndarray) -> "Latents":
        own = self.centre[cases], self.root[cases], self.z[cases], self.case[cases]
        return Latents(self.formulas, self.c[:, cases], self.t[:, cases], *own)

    def held_at(self, level: int, z: np.ndarray) -> "Latents":
        """A case for each of the (cases, points) values of one latent's z."""
        held = self.take(np.arange(len(z)).repeat(z.shape[1]))
        held.z[:, level] = z.ravel()
        return held

    def call(self, name: str, size: int) -> np.ndarray:
        """(size, cases)"""
        value = np.zeros((size, len(self.z)), self.c.dtype)
        self.formulas.function(name)(self.c, self.t, self.u.T, value)
        return value


class Tilted(NamedTuple):
    """A measure on z."""

    log_mass: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    unresolved: np.ndarray
    """Where quadrature gave up."""

    @classmethod
    def point(cls, z: np.ndarray, log_mass: np.ndarray) -> Self:
        spread = np.zeros((*z.shape, z.shape[-1]), z.dtype)
        return cls(as_chance(log_mass), z.copy(), spread, np.zeros(log_mass.shape, dtype=bool))

    def pooled(self, weights: np.ndarray | float = 1.0) -> "Tilted":
        """The weighted sum along the second axis."""
        top = self.log_mass.real.max(axis=1, keepdims=True)
        shares = weights * exp(self.log_mass - top)
        total = shares.sum(axis=1)
        shares = shares * reciprocal(total, total.real > 0)[:, None]
        mean = np.einsum("ck,cki->ci", shares, self.mean)
        offsets = self.mean - mean[:, None]
        covariance = np.einsum(
            "ck,ckij->cij", shares, self.covariance + offsets[..., None] * offsets[:, :, None]
        )
        return Tilted(as_chance(top[:, 0] + log(total)), mean, covariance, self.unresolved.max(axis=1))


def has_chance(logarithm: np.ndarray) -> np.ndarray:
    return logarithm.real > NO_CHANCE / 10


def as_chance(logarithm: np.ndarray) -> np.ndarray:
    """Where the likelihood is undefined, the state cannot be."""
    return np.where(has_chance(logarithm) & (logarithm.real < np.inf), logarithm, NO_CHANCE)


def greater(a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return np.where(np.real(b) > a.real, b, a)


def lesser(a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return np.where(np.real(b) < a.real, b, a)
