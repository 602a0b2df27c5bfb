"""What one sensor's tally says. A finding must be both significant and large, since a long log makes every
trifle significant."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

from gicodegen.runtime.backends.tally import CLIP, Tally
from gicodegen.runtime.method.plan import Plan

SURPRISE = 14.0
"""Minus the logarithm of the chance that a sound model fails one test."""
LARGE_RATIO = 2.0
LARGE_CORRELATION = 0.3
FEW, SEVERAL, MANY = 3, 8, 20
"""The readings that it takes to say anything, that they are too far, and that they are too near or alike."""

UNITS = {"radians": math.tau, "degrees": 360.0}
UNIFORM = 1 / 12
"""The variance, in turns, of an angle about which nothing is known."""


@dataclass(frozen=True)
class Sensor:
    name: str
    period: float = 0.0
    linear: bool = False
    """The whole model is linear, so the innovations are Gaussian. Otherwise their tails may be heavy."""
    affine: bool = False
    scored: bool = False
    """It has a distribution, and its innovations are normal scores."""
    bends: bool = False
    """A mixture could help: the model takes one, and all its variance beyond a line and R is curvature."""

    @classmethod
    @lru_cache(maxsize=16)
    def all_of(cls, plan: Plan) -> "tuple[Sensor, ...]":
        manifest = plan.manifest
        f, h = manifest.f, manifest.h
        scored, steady = {reading.sensor for reading in manifest.readings}, not manifest.modes
        linear = steady and not (f.diffusion or scored) and all(out.affine for out in f.outputs + h.outputs)
        unsplit = manifest.rotations or manifest.bounds or manifest.constraints or manifest.diffuse
        bends = [
            not (unsplit or out.affine or noises.any())
            for out, noises in zip(h.outputs, plan.h.noise_pattern, strict=True)
        ]
        return tuple(
            cls(name, scored=True)
            if i in scored
            else cls(name, period, linear, steady and output.affine, bends=bends[i])
            for i, (name, period, output) in enumerate(
                zip(manifest.measurements, plan.h.period.tolist(), h.outputs, strict=True)
            )
        )


@dataclass(frozen=True)
class Standard:
    """What a tally is held to."""

    expected: float = 1.0
    """The mean of e²/S, which a gate lowers."""
    unsettled: int = 0
    """Readings that may come before the states are known. A cautious prior makes their z next to zero."""
    tests: int = 1
    """How many tallies this one was picked from."""

    @property
    def surprise(self) -> float:
        return SURPRISE + math.log(self.tests)


def variance_within(gate: float | None) -> float:
    """Of a standard normal inside the central interval that holds this share."""
    if gate is None:
        return 1.0
    edge = -NormalDist().inv_cdf((1 - gate) / 2)
    return max(1 - 2 * edge * NormalDist().pdf(edge) / gate, 1e-12)


def surprise_of_share(share: float, chance: float, trials: float) -> float:
    """Chernoff's bound on a mean of values in [0, 1] reaching `share`, where `chance` is expected."""
    if share <= chance:
        return 0.0
    rest = (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0.0
    return trials * (share * math.log(share / chance) + rest)


def judge(t: Tally, sensor: Sensor, standard: Standard) -> dict[str, float]:
    """Each kind of fault that shows, with its measure. One that explains the others stands alone."""
    if not t.readings:
        return {}
    if t.inert == t.readings >= (FEW if standard.tests == 1 else MANY):
        return {"inert": t.readings}
    ratio = (t.squares + t.excess) / t.readings / standard.expected
    if sensor.period and (unit := _other_unit(t, sensor.period, ratio, standard)):
        return {unit: t.reach}
    found = {}
    if _is_large(t, sensor, standard):
        found["larger"] = ratio
    elif t.early > 2 * (standard.surprise - 3) and not t.curved > t.readings / 4:
        found["early"] = math.sqrt(t.early)
    elif t.worst > _wildest(t, sensor, standard):
        found["outlier"] = math.sqrt(t.worst)
    elif ratio < 1 / LARGE_RATIO and _is_small(t, sensor, standard):
        found["smaller"] = ratio
    if abs(t.products) > LARGE_CORRELATION * t.squares and _is_correlated(t, sensor, standard):
        found["correlated"] = t.products / t.squares
    return found


def confirms(t: Tally, standard: Standard) -> bool:
    """Whether the readings are many and fit the model closely, which is more than showing no fault."""
    settled = t.readings - standard.unsettled
    if settled < MANY:
        return False
    ratio = (t.squares + t.excess) / settled / standard.expected
    return _chi_square_surprise(ratio, settled) < 8 and t.products**2 < 16 * t.squared_products


def _is_large(t: Tally, sensor: Sensor, standard: Standard) -> bool:
    ratio = t.squares / t.readings / standard.expected
    if ratio <= LARGE_RATIO or t.readings < SEVERAL:
        return False
    if sensor.linear:
        return _chi_square_surprise(ratio, t.readings) > standard.surprise
    # This holds however heavy the tails are.
    share, chance = t.squares / t.readings / CLIP**2, standard.expected / CLIP**2
    return surprise_of_share(share, chance, t.readings) > standard.surprise


def _wildest(t: Tally, sensor: Sensor, standard: Standard) -> float:
    """The largest e²/S to put up with. Whatever the tails, 1e4 has a chance of at most 1e-4 a reading."""
    return 20.0**2 if sensor.linear or sensor.scored else min(1e4 * t.readings * standard.tests, 1e6)


def _is_small(t: Tally, sensor: Sensor, standard: Standard) -> bool:
    """A sample that misses a heavy tail looks small, and so do innovations that were wrapped."""
    if t.squares < 1e-20 * t.readings:  # Such as zeros, which are passed for the sake of the covariances.
        return False
    settled = t.readings - standard.unsettled
    if settled < MANY or t.turns > UNIFORM / 4 * t.readings:
        return False
    if not sensor.affine:
        settled -= t.curved
        if settled < t.readings / 2:
            return False
    ratio = (t.squares + t.excess) / settled / standard.expected
    freedom = settled if sensor.linear else settled / 4
    return ratio < 1 / LARGE_RATIO and _chi_square_surprise(ratio, freedom) > standard.surprise


def _is_correlated(t: Tally, sensor: Sensor, standard: Standard) -> bool:
    """What a strongly curved h leaves unexplained of one row, it leaves of the next too."""
    if not sensor.affine and t.curved > t.readings / 4:
        return False
    return t.readings >= MANY and t.products**2 > 2 * standard.surprise * t.squared_products


def _other_unit(t: Tally, period: float, ratio: float, standard: Standard) -> str | None:
    """Angles that were never wrapped pass the period too, but the model follows them."""
    if t.reach > 1.1 * period:
        is_far = t.readings > 1 and ratio > 10 and t.squares > 4 * t.readings and t.squares + t.excess > 50
        is_lost = t.readings - standard.unsettled >= SEVERAL and t.turns > 0.75 * UNIFORM * t.readings
        fitting = (
            unit for unit, turn in UNITS.items() if turn > 2 * period and turn / 60 < t.reach < 1.05 * turn
        )
        return next(fitting, None) if is_far or is_lost else None
    is_near = t.readings - standard.unsettled >= MANY and ratio < 0.05
    return "radians" if is_near and period > 3 * math.tau and 1 < t.reach < 1.05 * math.tau else None


def _chi_square_surprise(ratio: float, count: float) -> float:
    """Chernoff's bound on the mean of `count` squared standard normals being as far from 1 as `ratio`."""
    return count / 2 * (ratio - 1 - math.log(ratio)) if ratio > 0 else math.inf
