"""The models and data that the benchmarks run."""

from pathlib import Path

import numpy as np
import sympy as sp

from gicodegen import Estimator, Model
from gicodegen.language.file import read_model

ROOT = Path(__file__).parent.parent
STARTS = {"vanderpol": [2.75, 0, 2], "pendulum": [1.5, 0], "unicycle": [0, 0, 0, 2, 0.1]}


def example(name: str) -> Model:
    return read_model(ROOT / "examples" / f"{name}.py")


def lorenz96(n: int) -> Model:
    """Euler steps of 0.01 at a forcing of 8, with every second state measured."""
    x, (forcing, delta) = sp.symbols(f"x:{n}"), sp.symbols("F delta")
    f = [x[i] + delta * ((x[(i + 1) % n] - x[i - 2]) * x[i - 1] - x[i] + forcing) for i in range(n)]
    m0 = [2 + (i % 5) for i in range(n)]
    params = {forcing: 8, delta: 0.01}
    return Model(name=f"lorenz96_{n}", states=x, f=f, h=x[::2], Q=1e-3, R=0.1, m0=m0, P0=0.1, params=params)


def ring(n: int, degree: int) -> Model:
    """Each state is pushed by a product of its neighbours, of this degree in all."""
    x = sp.symbols(f"x:{n}")
    f = [0.9 * x[i] + 0.01 * x[i - 1] ** (degree // 2) * x[i - 2] ** (degree - degree // 2) for i in range(n)]
    return Model(name=f"ring{n}_degree{degree}", states=x, f=f, h=x[::2], Q=0.01, R=0.1, m0=0.5, P0=0.1)


def readings(estimator: Estimator, rows: int, series: int | None = None) -> np.ndarray:
    """Simulated from the model. The truth is kept calm, so that it does not wander off over a long series."""
    calm = {"vanderpol": {"Q": [1e-3, 1e-3, 0]}}.get(estimator.name, {})
    return estimator.simulate(rows, runs=series, seed=0, start=STARTS.get(estimator.name), **calm).y
