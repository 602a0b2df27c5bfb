"""The distributions as the user writes them. An argument is any expression that `h` may hold."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import sympy as sp


class Distribution:
    """That of a reading, given the state."""


@dataclass(frozen=True)
class Normal(Distribution):
    """Unlike that of a plain reading, its spread may depend on the state."""

    mean: sp.Expr | float
    std: sp.Expr | float


@dataclass(frozen=True)
class StudentT(Distribution):
    """`mean` plus `scale` times Student's t with `df` degrees of freedom."""

    mean: sp.Expr | float
    scale: sp.Expr | float
    df: sp.Expr | float


@dataclass(frozen=True)
class Poisson(Distribution):
    """A count whose mean and variance are `rate`."""

    rate: sp.Expr | float


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """A count whose variance is mean + mean² / size."""

    mean: sp.Expr | float
    size: sp.Expr | float


@dataclass(frozen=True)
class Binomial(Distribution):
    """The number of successes. `trials` may not depend on the state."""

    trials: sp.Expr | int
    probability: sp.Expr | float


@dataclass(frozen=True)
class Mixture(Distribution):
    """One of the `components`, chosen afresh for each reading with the chances `weights`."""

    weights: Sequence[sp.Expr | float]
    components: Sequence[Distribution]


@dataclass(frozen=True)
class Censored(Distribution):
    """A `Normal`, or a `Mixture` of them, that reads as the limit whenever it lies beyond one."""

    distribution: Distribution
    lower: sp.Expr | float | None = None
    upper: sp.Expr | float | None = None


@dataclass(frozen=True)
class LogDensity(Distribution):
    """The logarithm of any normalised density, in which the symbol `value` stands for the reading.

    The reading lies from `lower` to `upper`, and is a whole number if `discrete`.
    """

    expression: sp.Expr
    value: sp.Symbol
    _: KW_ONLY
    lower: sp.Expr | float | None = None
    upper: sp.Expr | float | None = None
    discrete: bool = False
