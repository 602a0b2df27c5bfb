"""Estimators that many tests share. Each distinct one costs a compilation, so prefer these to a new model."""

from functools import cache
from pathlib import Path

import sympy as sp

import gicodegen
from gicodegen import Model

ROOT = Path(__file__).resolve().parents[2]
x, p, v, k, a, q, dt, t = sp.symbols("x p v k a q dt t")


@cache
def example(name, backend="cython", **settings):
    """A package in generated/, or else a model in examples/."""
    if (ROOT / "generated" / name).is_dir():
        return gicodegen.load(ROOT / "generated" / name, backend=backend, **settings)
    return gicodegen.build(ROOT / "examples" / f"{name}.py", backend=backend, **settings)


def walk_model(**changes):
    fields = {"states": [x], "f": [x], "h": [x], "Q": 1, "R": 1, "m0": [0], "P0": 1, "predict_first": False}
    return Model(**fields | changes)


@cache
def walk(backend="cython", **settings):
    """A random walk with unit variances, whose first row measures the prior."""
    return gicodegen.build(walk_model(), backend=backend, **settings)


@cache
def constant_velocity(backend="cython", **settings):
    model = Model(states=[p, v], f=[p + v, v], h=[p], Q=0, R=1, m0=[0, 0], P0=1, predict_first=False)
    return gicodegen.build(model, backend=backend, **settings)


@cache
def two_walks(backend="cython", **settings):
    model = Model(states=[p, v], f=[p, v], h=[p, v + 7], Q=1, R=1, m0=[0, 0], P0=1, predict_first=False)
    return gicodegen.build(model, backend=backend, **settings)


@cache
def forced_oscillator(backend="cython", max_step=None, **settings):
    """A linear drift with an input, so that the matrix exponential gives the exact answer."""
    model = Model(
        states=[p, v],
        drift=[v, -k * p - 0.4 * v + a],
        h={"position": p},
        inputs=[a],
        params={k: 4.0, q: 0.3},
        Q=[0, q],
        R=0.01,
        m0=[1, 0],
        P0=[0.5, 2],
        max_step=max_step,
    )
    return gicodegen.build(model, backend=backend, **settings)
