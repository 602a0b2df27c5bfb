"""Normal and Student's parts, along a latent that only shifts them.

Student's t is a normal whose precision is multiplied by a gamma variable. Given that, all is Gaussian, so the
trapezoid rule over its logarithm sees both humps of prior times likelihood, however sharp they are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.readings.reading import (
    LOG_ROOT_TAU,
    Latents,
    Tilted,
    as_chance,
    greater,
    has_chance,
    lesser,
)
from gicodegen.runtime.elementary import erfc, exp, expm1, log, sqrt
from gicodegen.runtime.method.panels import NO_CHANCE
from gicodegen.runtime.numerics.circles import wrap

GAMMA_TAIL = 16
"""The rule ends where the integrand has fallen by this logarithm."""
MOST_NODES = 4096


class _Part(NamedTuple):
    """residual = slope z + noise, as (cases, 1) or, if it differs by node, (cases, nodes)."""

    residual: np.ndarray
    slope: np.ndarray
    shape: np.ndarray
    step: np.ndarray
    counts: np.ndarray
    log_weight: np.ndarray
    variance: np.ndarray


def _parts(latents: Latents) -> Iterator[_Part]:
    reading, period = latents.formulas.of, np.array([latents.formulas.period])
    given = latents.call("likelihood", 5 * len(reading.families))
    centre, deviation = latents.u[:, -1:], latents.root[:, -1, -1:]
    for log_weight, value, slope, variance, df in given.reshape(-1, 5, len(centre), 1):
        residual, slope, shape = wrap(value - slope * centre, period), slope * deviation, df / 2
        reach = (residual**2 + slope**2) / variance
        sound = has_chance(as_chance(log_weight)) & (reach.real < np.inf)
        student, (first, step, nodes) = sound & (shape.real > 0), _lattice(shape, reach)
        nodes, step = np.where(student, nodes, sound), np.where(student, step, 1)
        k = np.arange(max(nodes.max(), 1))
        logarithm = np.where(student, first, 0) - k * step
        factor = exp(logarithm)
        log_weight = log_weight + shape * (logarithm - factor + 1)
        yield _Part(residual, slope, shape, step, k < nodes, log_weight, variance / factor)


def _lattice(own_shape: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first logarithm of the factor on the precision, the step down to the next, and their number."""
    shape = own_shape + 0.5
    tail = GAMMA_TAIL / shape
    root = sqrt(2 * tail)
    highest = log((1 + tail + root) * shape / greater(own_shape, 0.5))
    lowest = log(shape / (own_shape + reach / 2)) - lesser(tail + 1, root + tail / 2)
    step = greater(1.3 / sqrt(shape + 2.7), (highest - lowest) / MOST_NODES)
    first = step * np.floor(highest.real / step.real)
    return first, step, np.floor((first - lowest).real / step.real) + 1


def integrate_located(latents: Latents) -> Tilted:
    columns = []
    for part in _parts(latents):
        precision = 1 / (part.slope**2 + part.variance)
        log_mass = part.log_weight + log(part.step * sqrt(precision)) - part.residual**2 * precision / 2
        moments = part.slope * part.residual * precision, part.variance * precision
        columns.append(
            [np.where(part.counts, log_mass, NO_CHANCE), *(np.where(part.counts, x, 0) for x in moments)]
        )
    log_mass, mean, variance = map(np.hstack, zip(*columns, strict=True))
    nodes = Tilted.point(latents.z[:, None].repeat(mean.shape[1], axis=1), log_mass)
    nodes.mean[:, :, -1], nodes.covariance[:, :, -1, -1] = mean, variance
    return nodes.pooled()


def located_tails(latents: Latents) -> np.ndarray:
    """The chances of a lower reading and of a higher. Every other node is enough for them."""
    tails = np.zeros((3, len(latents.z)))
    for whole in _parts(latents):
        part = _Part(*(x.real[:, ::2] for x in whole))
        weights = np.where(part.counts, np.exp(part.log_weight + LOG_ROOT_TAU), 0)
        z = np.abs(part.residual) / np.sqrt(2 * (part.slope**2 + part.variance))
        # The nodes that were left off are so wide that the reading is at their middle.
        last = np.take_along_axis(weights, part.counts.sum(axis=1, keepdims=True) - 1, axis=1)
        rest = np.where(part.shape > 0, last / expm1(2 * part.shape * part.step), 0)
        width = np.where(part.shape > 0, 2 * part.step, 1)
        beyond = width * (np.where(part.counts, weights * erfc(z), 0).sum(axis=1, keepdims=True) + rest) / 2
        others = width * (weights.sum(axis=1, keepdims=True) + rest) - beyond
        tails[:2] += np.where(part.residual < 0, [beyond, others], [others, beyond])[:, :, 0]
    return tails
