"""A reading's normal score: the standard normal deviate that has the same chance of a lower value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.readings.located import located_tails
from gicodegen.runtime.backends.vectorised.readings.reading import Latents, Tilted
from gicodegen.runtime.elementary import erfc
from gicodegen.runtime.method.panels import TAIL_NODES, TAIL_WEIGHTS

_PRIME = 67108859

TailsAt = Callable[[Latents], np.ndarray]


class Scores(NamedTuple):
    middle: np.ndarray
    """With half of the reading's own chance counted as lower."""
    scattered: np.ndarray
    """With a share that looks random, which makes the score of a count standard normal too."""
    own: np.ndarray
    """That chance, which is zero for a density."""


def _own_tails(latents: Latents) -> np.ndarray:
    return latents.call("tails", 3).real


def find_scores(latents: Latents, found: Tilted, step: np.ndarray, tails_at: TailsAt = _own_tails) -> Scores:
    deviations = np.sqrt(found.covariance.real.diagonal(axis1=1, axis2=2))
    below, above, is_atom = _tails(latents, found.mean.real, deviations, 0, tails_at)
    own = np.where(is_atom > 0, np.minimum(np.exp(found.log_mass.real), 1), 0)
    shares = 0.5, _scatter(step, latents.formulas.of.sensor)
    middle, scattered = (normal_score(below + share * own, above + (1 - share) * own) for share in shares)
    return Scores(middle, scattered, own)


def _tails(
    latents: Latents, means: np.ndarray, deviations: np.ndarray, level: int, tails_at: TailsAt
) -> np.ndarray:
    """The chances of a lower reading and of a higher, and whether this one has a chance of its own.

    They are averaged over the prior of this latent and the later ones, and change fastest about `means`.
    """
    reading = latents.formulas.of
    if reading.located and level + 1 == len(reading.latents):
        return located_tails(latents)
    if level == len(reading.latents):
        return tails_at(latents)
    inner = means[:, level, None] + deviations[:, level, None] * [-3, 0, 3]
    edges = np.hstack([np.minimum(inner[:, :1], -4), inner, np.maximum(inner[:, 2:], 4)])
    start, end = edges[:, :-1], edges[:, 1:]
    side, reached = np.where(start > 0, 1, -1) / np.sqrt(2), edges + np.array([-np.inf, 0, 0, 0, np.inf])
    masses = np.abs(erfc(side * reached[:, 1:]) - erfc(side * reached[:, :-1])) / 2
    z = start[..., None] + (end - start)[..., None] * TAIL_NODES
    weights = TAIL_WEIGHTS * np.exp(np.maximum(np.clip(0, start, end)[..., None] ** 2 - z * z, -100) / 2)
    weights *= (masses / weights.sum(axis=2))[..., None]

    held = latents.held_at(level, z.reshape(len(z), -1))
    means, deviations = (x.repeat(z[0].size, axis=0) for x in (means, deviations))
    given = _tails(held, means, deviations, level + 1, tails_at).reshape(3, *z.shape)
    return np.vstack([(np.fmax(given[:2], 0) * weights).sum(axis=(2, 3)), given[2, :, -1, -1]])


def normal_score(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """To three decimals: Abramowitz and Stegun, 26.2.23."""
    t = np.sqrt(-2 * np.log(np.fmax(np.minimum(below, above) / (below + above), 1e-150)))
    z = t - np.polyval([0.010328, 0.802853, 2.515517], t) / np.polyval([0.001308, 0.189269, 1.432788, 1], t)
    return np.where(below < above, -z, z)


def _scatter(step: np.ndarray, sensor: int) -> np.ndarray:
    """A number between 0 and 1 that looks random, and is the same in every run."""
    k = (step * 7919 + 104729 * sensor + 31415926) % _PRIME
    for _ in range(3):
        k = (k * k + 12345) % _PRIME
    return (k + 0.5) / _PRIME
