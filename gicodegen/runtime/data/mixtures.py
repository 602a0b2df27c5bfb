"""Gaussian mixtures as users give and get them, and as the back ends hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Floats

MOST_COMPONENTS, MOST_BRANCHES = 1024, 4096
"""A row compares every pair of branches: each component in each mode."""
NO_MODE = -1
"""The mode of the prior."""


class GaussianMixture(NamedTuple):
    """K weighted Gaussians. In a result each array is led by the rows, and a spare place has no weight."""

    weights: Floats
    """(K,)"""
    means: Floats
    """(K, n)"""
    covariances: Floats
    """(K, n, n)"""


class Components(NamedTuple):
    """Packed, each one is its weight, its mode, its mean and its spread. Those without weight come last."""

    weights: np.ndarray
    modes: np.ndarray
    means: np.ndarray
    spreads: np.ndarray

    def pack(self) -> np.ndarray:
        shape = self.weights.shape
        return np.concatenate([part.reshape(*shape, -1) for part in self], axis=-1)

    @classmethod
    def unpack(cls, packed: np.ndarray, n: int) -> "Components":
        """As views."""
        spreads = packed[..., 2 + n :].reshape(*packed.shape[:-1], n, n)
        return cls(packed[..., 0], packed[..., 1], packed[..., 2 : 2 + n], spreads)

    def take(self, chosen: np.ndarray | slice | int) -> "Components":
        return Components(*(part[chosen] for part in self))

    def followed_by(self, more: "Components") -> "Components":
        return Components(*map(np.concatenate, zip(self, more, strict=True)))

    def padded(self, places: int) -> "Components":
        """The spare places repeat the last component, with no weight."""
        spare = self.take(np.full(places - len(self.weights), -1))
        return self.followed_by(spare._replace(weights=0 * spare.weights))

    def with_spreads(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Components":
        return self._replace(spreads=convert(self.spreads))


def packed_size(n: int) -> int:
    return 2 + n + n * n


def component_count(manifest: Manifest, components: int | None, in_prior: int = 1) -> int:
    """By default, twice what it takes to hold each of the prior's components in each mode."""
    modes = manifest.mode_count
    most = min(MOST_COMPONENTS, MOST_BRANCHES // modes)
    if components is None:
        components = max(min(2 * modes * in_prior, most), in_prior) if modes * in_prior > 1 else 1
    components = checks.count(components, "components")
    if components > most:
        reason = f" with {modes} modes" * (modes > 1)
        raise DataError(f"a mixture{reason} may have at most {most:,} components, not {components:,}.")
    for least, what in ((modes, "modes of the model"), (in_prior, "components of the prior")):
        if components < least:
            raise DataError(
                f"components={components} (--components) is too few for the {least} {what}. "
                f"Give at least {least}, or leave it out."
            )
    return components


def read_prior(prior: tuple[ArrayLike, ArrayLike, ArrayLike], n: int, series: int | None) -> np.ndarray:
    """Packed, and led by an axis of series or of 1."""
    if not (isinstance(prior, tuple | list) and len(prior) == 3):
        raise DataError("prior must be a mixture's (weights, means, covariances).")
    weights = checks.numbers(prior[0], "the prior's weights")
    if weights.ndim == 2 and len(weights) == series:
        parts = [checks.numbers(part, "the prior") for part in prior]
        if any(part.shape[:2] != weights.shape for part in parts):
            raise DataError(f"the prior's weights have shape {weights.shape}, so its other arrays must too.")
        return np.concatenate([read_prior((w, m, P), n, None) for w, m, P in zip(*parts, strict=True)])
    if weights.ndim != 1 or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise DataError("the prior's weights must be a list of numbers from 0, of which some are positive.")
    means, covariances = (
        _each(prior[i], what, len(weights)) for i, what in ((1, "means"), (2, "covariances"))
    )
    components = Components(
        weights / weights.sum(),
        np.full(len(weights), float(NO_MODE)),
        np.concatenate(
            [checks.mean_values(x, f"the prior's mean {i}", n, None) for i, x in enumerate(means)]
        ),
        np.concatenate(
            [
                checks.covariance_values(x, f"the prior's covariance {i}", n, None)
                for i, x in enumerate(covariances)
            ]
        ),
    )
    return components.take(np.argsort(weights == 0, kind="stable")).pack()[None]


def _each(values: object, what: str, count: int) -> list[object]:
    entries = list(values) if np.iterable(values) else []
    if len(entries) != count:
        raise DataError(f"the prior has {count} weight(s), so it needs a list of as many {what}.")
    return entries
