"""Models that the tests of mixtures share, since each costs a long compilation."""

from functools import cache

import numpy as np
import sympy as sp
from grid import grid_smoother

import gicodegen
from gicodegen import Model

x, p, v, s, k, a, b = sp.symbols("x p v s k a b")

F_TERMS = {"f1": x, "f3": x**3, "hump": x / (1 + x**2), "drive": sp.cos(1.2 * k)}
H_TERMS = {"h0": 1, "h1": x, "h2": x**2, "h3": x**3, "wave": sp.sin(3 * x)}
SCALAR_CASES = {  # the terms' factors; Q, R, m0 and P0; the grid's reach and points
    "growth": ({"f1": 0.5, "hump": 25, "drive": 8, "h2": 0.05}, (10, 1, 0, 5), (36, 361)),
    "cubic": ({"f1": 0.9, "h3": 1}, (0.5, 0.5, 0.5, 1), (7, 1401)),
    "well": ({"f1": 1.1, "f3": -0.1, "h0": 0.0625, "h1": -0.5, "h2": 1}, (0.05, 0.1, 0.5, 1), (4.4, 441)),
    "folding": ({"f1": 0.9, "h1": 0.3, "wave": 1}, (1, 0.01, 0, 4), (10, 1201)),
}


def _sum(terms, factors):
    return sum(factors.get(name, 0) * term for name, term in terms.items())


@cache
def scalar():
    """Every scalar case, by the values of its params."""
    factors = {name: sp.Symbol(name) for name in F_TERMS | H_TERMS}
    params = dict.fromkeys(factors.values(), 0)
    f, h = _sum(F_TERMS, factors), _sum(H_TERMS, factors)
    return gicodegen.build(Model(states=[x], f=[f], h=[h], Q=1, R=1, m0=[0], P0=1, params=params, step=k))


@cache
def scalar_case(name, runs=40, rows=50):
    """The conditions, the true states, the readings and the optimum."""
    factors, (Q, R, m0, P0), (reach, points) = SCALAR_CASES[name]
    conditions = {"params": factors, "Q": Q, "R": R, "m0": [m0], "P0": P0}
    states, y = scalar().simulate(rows, runs=runs, seed=1, **conditions)
    f, h = sp.lambdify([x, k], _sum(F_TERMS, factors)), sp.lambdify(x, _sum(H_TERMS, factors))
    optimum = grid_smoother(f, h, Q, R, m0, P0, y[..., 0], np.linspace(-reach, reach, points))
    return conditions, states[..., 0], y, optimum


def switching_model(**changes):
    """The mode stands in f, h, Q and R."""
    fields = {
        "states": [p, v],
        "f": [p + v, (1 - s / 2) * v + s],
        "h": {"y": p + s * v},
        "Q": [0.01, 0.02 + s / 2],
        "R": 0.3 + s,
        "m0": [0, 1],
        "P0": [1, 0.5],
        "modes": {s: [[1 - a, a], [b, 1 - b]]},
        "params": {a: 0.1, b: 0.3},
    }
    return Model(**fields | changes)


@cache
def switching(backend="cython"):
    return gicodegen.build(switching_model(), backend=backend)


def rms(errors):
    return np.sqrt(np.mean(errors**2))
