"""The distribution of a reading whose latents are known: draws from it, and its mean and variance."""

from typing import NamedTuple

import numpy as np

from gicodegen.errors import ModelError
from gicodegen.runtime.algorithms.distributions.tables import Table, tabulate
from gicodegen.runtime.backends.vectorised.readings.reading import Formulas, Latents, as_chance
from gicodegen.runtime.elementary import erfc
from gicodegen.runtime.numerics.linalg import root

MOST_TABLES = 128
"""At once."""
LARGEST_RATE = 1e18
"""That NumPy can draw from."""


class Known(NamedTuple):
    """A reading in many cases."""

    formulas: Formulas
    c: np.ndarray
    row: np.ndarray
    u: np.ndarray

    def take(self, cases: np.ndarray) -> "Known":
        return self._replace(c=self.c[:, cases], row=self.row[cases], u=self.u[cases])

    def at(self, y: np.ndarray) -> Latents:
        return self.formulas.at_row(self.c, self.row, y, self.u, np.zeros((*self.u.shape, self.u.shape[1])))

    def arguments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(parts, 4, cases), led by the weight; the limits of censoring, or NaN; and where all are valid."""
        latents = self.at(np.zeros(len(self.u)))
        found = latents.call("arguments", 4 * len(self.formulas.of.families) + 2)
        valid = (latents.call("checks", 3)[1:] > 0).all(axis=0) & np.isfinite(self.u).all(axis=1)
        return found[:-2].reshape(-1, 4, len(self.u)), found[-2:], valid

    def in_blocks(self) -> "list[tuple[np.ndarray, Known]]":
        blocks = np.array_split(np.arange(len(self.u)), -(-len(self.u) // MOST_TABLES))
        return [(cases, self.take(cases)) for cases in blocks]

    def table(self) -> Table:
        """Of the whole reading, if any part is a LogDensity."""

        def log_density(y: np.ndarray) -> np.ndarray:
            latents = self.take(np.arange(len(y)).repeat(y.shape[1])).at(y.ravel())
            inside = latents.call("checks", 3)[0] > 0
            return as_chance(np.where(inside, latents.call("likelihood", 1)[0], np.nan)).reshape(y.shape)

        parts, reading = self.arguments()[0], self.formulas.of
        limits = np.array(
            [
                part[1:3] + (0 if family == "LogDensity" else np.nan)
                for family, part in zip(reading.families, parts, strict=True)
            ]
        )
        hints = np.column_stack([self.u, *parts[:, 1], limits[:, 0].min(axis=0), limits[:, 1].max(axis=0)])
        return tabulate(log_density, hints, reading.discrete)

    def lacks(self, table: Table) -> np.ndarray:
        """Where its table is not whole, though the arguments are valid."""
        return ~table.whole & self.arguments()[2]

    def whole_table(self, excused: float = 0.0) -> Table:
        """The share `excused` of the cases may lie too far out for one, as a quadrature's nodes do."""
        if self.lacks(table := self.table()).mean() > excused:
            raise ModelError(
                f"the LogDensity of {self.formulas.name!r} does not integrate to 1, as far as can be found. "
                "Add its normalising constant, and give it lower= and upper= if it has limits or repeats.",
                name=self.formulas.name,
            )
        return table


def draw(known: Known, rng: np.random.Generator) -> np.ndarray:
    """NaN where an argument is out of range."""
    reading, (parts, (lower, upper), valid) = known.formulas.of, known.arguments()
    y, shares = np.full(len(valid), np.nan), rng.random(len(valid))
    if not reading.is_scored:
        for cases, block in known.in_blocks():
            y[cases] = block.whole_table().quantile(shares[cases])
        return np.where(valid, np.round(y) if reading.discrete else y, np.nan)
    chosen = (parts[:-1, 0].cumsum(axis=0) <= shares).sum(axis=0)
    for k, (family, part) in enumerate(zip(reading.families, parts, strict=True)):
        own = valid & (chosen == k) & np.isfinite(part).all(axis=0)
        y[own] = _draw_part(rng, family, *part[1:, own])
    return np.where(y < lower, lower, np.where(y > upper, upper, y))


def _draw_part(
    rng: np.random.Generator, family: str, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> np.ndarray:
    match family:
        case "Normal":
            return rng.normal(a, b)
        case "StudentT":
            return a + b * rng.standard_t(c)
        case "Binomial":
            return rng.binomial(a.astype(np.int64), b)
    rate = a if family == "Poisson" else rng.gamma(b, a / b)
    return np.where(rate < LARGEST_RATE, rng.poisson(np.fmin(rate, LARGEST_RATE)), np.nan)


def mean_and_variance(known: Known) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """And where the arguments are in range."""
    reading, (parts, limits, valid) = known.formulas.of, known.arguments()
    if not reading.is_scored:
        mean, variance = np.hstack(
            [block.whole_table(excused=0.5).moments() for _, block in known.in_blocks()]
        )
        return mean, variance, valid & np.isfinite(mean)
    by_part = [
        _moments_of_part(family, *part[1:]) for family, part in zip(reading.families, parts, strict=True)
    ]
    means, variances = np.array(by_part).swapaxes(0, 1)
    if reading.censored:
        means, variances = _censored(means, root(variances), *limits)
    weights = parts[:, 0]
    mean = (weights * means).sum(axis=0)
    return mean, np.where(weights > 0, weights * (variances + (means - mean) ** 2), 0).sum(axis=0), valid


def _moments_of_part(
    family: str, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    match family:
        case "Normal":
            return a, b * b
        case "StudentT":
            return a, np.where(c > 2, b * b * c / (c - 2), np.inf)
        case "Binomial":
            return a * b, a * b * (1 - b)
    return a, a if family == "Poisson" else a + a * a / b


def _censored(
    mean: np.ndarray, std: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.fmax((lower - mean) / std, -30), np.fmin((upper - mean) / std, 30)
    low, high = np.minimum(low, 30), np.maximum(high, -30)
    below, above = erfc(-low / np.sqrt(2)) / 2, erfc(high / np.sqrt(2)) / 2
    at_low, at_high = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) for z in (low, high))
    first = low * below + high * above + at_low - at_high
    second = low**2 * below + high**2 * above + 1 - below - above + low * at_low - high * at_high
    return np.fmin(np.fmax(mean + std * first, lower), upper), std**2 * np.maximum(second - first**2, 0)
