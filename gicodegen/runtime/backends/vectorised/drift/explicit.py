"""Cash and Karp's Runge-Kutta step of order 5, with an error estimate of order 4."""

import numpy as np

from gicodegen.runtime.backends.vectorised.drift.equations import Crossing, pack, rates, unpack
from gicodegen.runtime.backends.vectorised.moments import Linear

_STAGES = (
    (1 / 5, [1 / 5]),
    (3 / 10, [3 / 40, 9 / 40]),
    (3 / 5, [3 / 10, -9 / 10, 6 / 5]),
    (1, [-11 / 54, 5 / 2, -70 / 27, 35 / 27]),
    (7 / 8, [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096]),
)
_WEIGHTS = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_LOWER = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])


def explicit_step(
    c: Crossing, offset: np.ndarray, h: np.ndarray, start: Linear, drift: Linear
) -> tuple[Linear, Linear, np.ndarray]:
    """The end, its error, and where Q was no covariance on the way. `drift` is that at the start."""
    n, origin, negative = start.value.shape[1], pack(start), np.zeros(len(h), dtype=bool)
    moves = np.empty((*origin.shape, len(_WEIGHTS)), c.model.c.dtype)
    moves[..., 0] = h[:, None] * pack(rates(drift, start))
    for k, (node, coupling) in enumerate(_STAGES, start=1):
        stage = unpack(origin + moves[..., :k] @ coupling, n)
        there, bad = c.drift(offset + h * node, stage)
        moves[..., k], negative = h[:, None] * pack(rates(there, stage)), negative | bad
    return unpack(origin + moves @ _WEIGHTS, n), unpack(moves @ (_WEIGHTS - _LOWER), n), negative
