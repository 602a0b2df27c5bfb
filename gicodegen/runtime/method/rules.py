"""Weighted points that stand in for a standard normal distribution."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from gicodegen.errors import ModelError

MOST_POINTS = 20_000
DEFAULT_ORDERS = {1: 11, 2: 7, 3: 5, 4: 4}
"""Gauss-Hermite nodes for each dimension, by the number of dimensions."""


@dataclass(frozen=True)
class Rule:
    name: str
    nodes: np.ndarray
    """(points, dimension). The first is the nearest to the centre."""
    weights: np.ndarray
    covariance_weights: np.ndarray


def gauss_hermite(dimension: int, order: int | None) -> Rule:
    order = order or DEFAULT_ORDERS.get(dimension, 3)
    _check_size(order**dimension, f"Gauss-Hermite quadrature of order {order} in {dimension} dimensions")
    line, line_weights = np.polynomial.hermite_e.hermegauss(order)
    line[np.abs(line) < 1e-12] = 0
    nearest_first = np.argsort(np.abs(line), kind="stable")
    grid = np.array(list(itertools.product(nearest_first, repeat=dimension)))
    weights = (line_weights / line_weights.sum())[grid].prod(axis=1)
    return Rule(f"Gauss-Hermite, order {order}", line[grid], weights, weights)


def unscented(dimension: int, alpha: float | None, beta: float | None, kappa: float | None) -> Rule:
    alpha = 1.0 if alpha is None else alpha
    # 3 - n matches the fourth moment, but beyond two dimensions only with a weight that is not positive.
    kappa = max(3.0 - dimension, 1.0) if kappa is None else kappa
    scale = alpha**2 * (dimension + kappa)
    if not scale > 0:
        raise ModelError(
            f"unscented points need alpha != 0 and kappa > {-dimension}, not alpha={alpha}, kappa={kappa}."
        )
    nodes = np.vstack([np.zeros(dimension), _axes(dimension, scale)])
    weights = np.array([1 - dimension / scale] + [0.5 / scale] * (2 * dimension))
    covariance_weights = weights.copy()
    covariance_weights[0] += 1 - alpha**2 + (beta or 0.0)
    return Rule("unscented", nodes, weights, covariance_weights)


def cubature(dimension: int) -> Rule:
    weights = np.full(2 * dimension, 0.5 / dimension)
    return Rule("cubature", _axes(dimension, dimension), weights, weights)


def sparse(dimension: int) -> Rule:
    """Exact to degree 5, on the axes and some of the cube's corners. Its weights are all positive."""
    n = dimension
    corners = _balanced_corners(n) * np.sqrt((n + 2) / (n - 2))
    weights = np.array([4] * (2 * n) + [(n - 2) ** 2 / len(corners)] * len(corners)) / (n + 2) ** 2
    return Rule("sparse, degree 5", np.vstack([_axes(n, (n + 2) / 2), corners]), weights, weights)


def for_remainder(dimension: int, order: int | None) -> Rule:
    if order is None and dimension not in DEFAULT_ORDERS:
        return sparse(dimension)
    return gauss_hermite(dimension, order)


def with_centre(rule: Rule) -> Rule:
    """The same rule, led by the centre itself, if need be with no weight."""
    if not rule.nodes[0].any():
        return rule
    weights = (np.append(0.0, each) for each in (rule.weights, rule.covariance_weights))
    return Rule(rule.name, np.pad(rule.nodes, ((1, 0), (0, 0))), *weights)


def _axes(dimension: int, radius_squared: float) -> np.ndarray:
    return np.sqrt(radius_squared) * np.vstack([np.eye(dimension), 0.0 - np.eye(dimension)])


def _balanced_corners(dimension: int) -> np.ndarray:
    """Corners of the cube in which any five coordinates take each choice of signs equally often.

    Coordinate j is the parity of `index & masks[j]`. No four masks sum to zero, so any four coordinates are
    balanced, and adding the mirror images makes that five.
    """
    masks = [0]
    sums_of_two, sums_of_three = {0}, {0}
    while len(masks) < dimension:
        new = next(mask for mask in itertools.count(masks[-1] + 1) if mask not in sums_of_three)
        _check_size(2 << new.bit_length(), f"quadrature over {dimension} directions")
        sums_of_three |= {new ^ other for other in sums_of_two}
        sums_of_two |= {new ^ other for other in masks}
        masks.append(new)
    indices = np.arange(1 << masks[-1].bit_length())
    half = 1.0 - 2.0 * (np.bitwise_count(indices[:, None] & np.array(masks)) % 2)
    return np.vstack([half, -half])


def _check_size(points: int, what: str) -> None:
    if points > MOST_POINTS:
        raise ModelError(
            f"{what} needs more than {MOST_POINTS:,} points. Choose a lower order, method='ckf', "
            "or fallback='taylor'."
        )


@cache
def unit_interval() -> tuple[np.ndarray, np.ndarray]:
    """The places and weights of Gauss-Legendre on [0, 1], for a state near its bounds."""
    places, weights = np.polynomial.legendre.leggauss(32)
    return (places + 1) / 2, weights / 2
