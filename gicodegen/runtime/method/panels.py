"""The rules by which both back ends integrate prior times likelihood along a latent."""

import numpy as np
from numpy.polynomial import legendre

NO_CHANCE = -1e30
"""The logarithm of zero, as a package's functions give it."""

TOLERANCE = 1e-5
"""On a panel's error with every other node. With all of them, that of a smooth integrand is far smaller."""
SPENT = 1e-8
"""The share of its top at which an integrand is left."""
FARTHEST = 1e14
"""In deviations. A likelihood that peaks beyond this is flat over the prior."""
MOST_CLIMBS, MOST_PANELS = 100, 2000
PRIOR_STOPS = np.array([-7.0, -3.5, 0.0, 3.5, 7.0])
"""No panel steps over these, unless the likelihood is known to have only one peak."""


def _weights_for(nodes: np.ndarray) -> np.ndarray:
    return np.linalg.solve(legendre.legvander(2 * nodes - 1, len(nodes) - 1).T, np.eye(len(nodes))[0])


NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
"""Clenshaw and Curtis's, from 0 to 1. They include the ends, so a spike at a panel's end is seen."""
WEIGHTS = _weights_for(NODES)
ERRORS = WEIGHTS - np.insert(_weights_for(NODES[::2]), range(1, 9), 0)

TAIL_NODES = (legendre.leggauss(4)[0] + 1) / 2
TAIL_WEIGHTS = _weights_for(TAIL_NODES)
