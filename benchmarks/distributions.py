"""Readings with a distribution beside plain ones, smoothed (ns a row)"""

import warnings
from collections.abc import Callable

import sympy as sp

import gicodegen
from benchmarks import measure
from gicodegen.distributions import Poisson, StudentT

ROWS, PASSES = 5000, 4


def compare(name: str, states: int, readings: int, distribution: Callable[[sp.Expr], object]) -> None:
    x = sp.symbols(f"x:{states}")
    f = [0.98 * x[i] + 0.01 * x[(i + 3) % states] for i in range(states)]
    h = [x[i] + 0.1 * x[i - 1] * x[i - 2] if states > 2 else x[i] for i in range(readings)]
    plain, other = (
        gicodegen.build(gicodegen.Model(states=x, f=f, Q=0.01, m0=0, P0=0.1, **own), backend="cython")
        for own in ({"h": h, "R": 0.1}, {"h": list(map(distribution, h))})
    )
    y = other.simulate(ROWS, seed=0).y
    passes = other.smooth(y, iterations=PASSES).convergence.iterations
    times = measure.seconds(
        {
            "plain": lambda: plain.smooth(y),
            "once": lambda: other.smooth(y),
            "iterated": lambda: other.smooth(y, iterations=PASSES),
        }
    )
    further = (times["iterated"] - times["once"]) / (passes - 1)
    costs = (f"{1e9 * time / ROWS:,.0f}" for time in (times["plain"], times["once"], further))
    measure.row(name, *costs, f"{times['once'] / times['plain']:.1f}")


def main() -> None:
    warnings.simplefilter("ignore", gicodegen.GicodegenWarning)
    measure.header("model", "plain", "one pass", "each further pass", "one pass over plain")
    compare("12 states, 6 Student's t", 12, 6, lambda mean: StudentT(mean, 0.3, 4))
    compare("1 state, 1 Poisson", 1, 1, lambda log_rate: Poisson(sp.exp(log_rate)))
