"""How a mixture splits and merges. Both back ends follow these rules, and the C driver gets each constant."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.method.plan import Plan

F_SLACK, H_SLACK = 0.01, 0.001
"""Where there is no noise to hold Ω against, this share of the outputs' own covariance stands in."""
PROBE_REACH, PROBE_SHARE = 1.5, 0.25
"""A probe of the slopes lies so many deviations out, and keeps this share of the covariance."""
CLEARLY_MORE, POWER_ROUNDS = 1.1, 3
"""For the power iteration that finds the direction of a split."""

MOST_QUARTETS = 6
"""Of one piece. Children come four at a time, which fills a vector register."""
MOST_ROUNDS, SHARE_OF_ROOM = 8, 0.7
"""A round of splits keeps some room for when the children have shown where the readings point."""
LEAST_SHARE_OF_NEED = 2e-4
"""Of the neediest piece's, for another to be split in the same round."""
TILT = 0.7
"""How far children lean towards a reading that moves their parent by more than a deviation."""

LEAST_WEIGHT = 1e-150
VARIANCE_FLOOR = 1e-6
"""A merge's cost takes each variance as larger by this share of its mean, lest a covariance be singular."""
TIE, OLDER_SHARE, LEAST_COST = 1e-6, 0.382, 1e-9
"""Symmetry makes many choices a tie, which rounding must not decide. So each place in a list counts this
much, and that of a pair's older member this share of it. Even equals cost a little, by their weight."""
MOST_AGREEMENT = 9.0
"""In squared deviations: how much better than its group a piece may turn out to agree with later readings."""

CHANCE_SLACK = 1e-9


class Room(NamedTuple):
    """What a row may spend, and what is not worth it."""

    predicted: int
    """The components that are kept between the prediction and the update."""
    f_quartets: int
    h_quartets: int
    least_need: float
    """A piece is split if its weight times its misfit is more."""
    f_tolerance: float
    h_tolerance: float
    """A merge that costs less is made even where there is room."""
    negligible: float
    """Where there is none, a piece is dropped below this share of its mode's heaviest."""


def room_for(plan: Plan, components: int) -> Room:
    """The tolerances shrink as the components grow, so the answer closes in on the exact one."""
    f, h = (bool(len(curved_states(plan, name))) and components > 1 for name in "fh")
    tolerance = (f or h) / math.sqrt(components)
    return Room(
        predicted=components * max(plan.manifest.mode_count, 2),
        f_quartets=f * min(2 * components, 16 + components, 256),
        h_quartets=h * min(5 * components, 64 + components, 512),
        least_need=0.016 / components,
        f_tolerance=8e-3 * tolerance,
        h_tolerance=1e-3 * tolerance,
        negligible=max(1e-9, 1e-3 * (f or h) / components**3),
    )


def is_blind(plan: Plan) -> bool:
    """Whether Ω misses curvature, which probes must then find. A cubature rule has no point at its centre."""
    return plan.settings.method in ("ekf", "ckf")


def curved_states(plan: Plan, name: str) -> np.ndarray:
    """The states on which a split of f or h may act."""
    manifest, n = plan.manifest, len(plan.manifest.states)
    function = manifest.f if name == "f" else manifest.h
    curved = np.zeros(n + function.noises, dtype=bool)
    for i, output in enumerate(function.outputs):
        # The outputs after a drift's own are the entries of Q that depend on the state.
        if not output.affine or (name == "f" and i >= n):
            curved[list(output.depends_on)] = True
    for _ in range(n if name == "f" and manifest.continuous else 0):
        for state in np.flatnonzero(curved[:n]):
            curved[list(function.outputs[state].depends_on)] = True
    return np.flatnonzero(curved[:n])


class SplitRule(NamedTuple):
    """A standard normal as a mixture of the same mean and variance."""

    share: float
    """The variance of each child."""
    offsets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, rules: np.ndarray, quartets: int) -> "SplitRule":
        """As views of what `split_rules` gives."""
        packed = rules[0, quartets - 1]
        return cls(packed[0], *packed[1:].reshape(2, -1)[:, : 4 * quartets])


@cache
def split_rules(components: int) -> np.ndarray:
    """For one quartet of children, for two, and so on. They reach further out the more they are.

    Evenly spaced children leave a ripple in the density: 6% at 2.35 of their deviations apart, and 0.2% at
    1.7. A large mixture can afford the wider children.
    """
    spacing = np.clip(2.35 * (16 / components) ** 0.125, 1.7, 2.35)
    rules = np.zeros((1, MOST_QUARTETS, 1 + 8 * MOST_QUARTETS))
    for quartets in range(1, MOST_QUARTETS + 1):
        _, offsets, weights = SplitRule.of(rules, quartets)
        offsets[:] = np.linspace(-1, 1, 4 * quartets) * (1.8 + math.log(quartets))
        wanted = 1 - ((offsets[1] - offsets[0]) / spacing) ** 2
        precision = 1 / wanted
        for _ in range(20):  # Newton's method, for the variance of the offsets
            weights[:] = np.exp(-precision * offsets**2 / 2)
            weights /= weights.sum()
            variance = weights @ offsets**2
            precision += 2 * (variance - wanted) / (weights @ offsets**4 - variance**2)
        rules[0, quartets - 1, 0] = 1 - variance
    return rules
