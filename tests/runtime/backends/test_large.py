"""Larger models, whose products run in blocks: sizes that leave every kind of remainder."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
import sympy as sp
from models import example
from numpy.testing import assert_allclose

import gicodegen
from gicodegen.estimator import Estimator
from gicodegen.package.sources import Package
from gicodegen.runtime.backends.native import config
from gicodegen.runtime.engine import Engine


def ring(n, m):
    """Sparse and linear, so that the textbook smoother is exact."""
    A, H = (
        0.6 * np.eye(n) + 0.3 * np.roll(np.eye(n), 1, axis=1),
        np.eye(n)[np.arange(m) % n] + 0.5 * np.eye(m, n, 2),
    )
    states = sp.Matrix(sp.symbols(f"x:{n}"))
    return A, H, gicodegen.Model(states=states, f=A * states, h=H * states, Q=1, R=1, m0=0, P0=1)


@pytest.mark.parametrize(
    ("n", "m", "square_root"), [(7, 9, False), (7, 3, False), (13, 5, True), (29, 18, False)]
)
def test_against_the_textbook(n, m, square_root):
    (A, H, model), rng = ring(n, m), np.random.default_rng(n)
    Q, R = (X @ X.T for X in (rng.standard_normal((n, n - 2)), rng.standard_normal((m, m + 2))))
    y = np.where(rng.random((5, 12, m)) < 0.3, np.nan, rng.standard_normal((5, 12, m)))
    y[:, 3], y[:, 4] = np.nan, 1.0

    def linear(X, noise):
        return lambda r, mean, P: (X @ mean, X @ P @ X.T + noise, P @ X.T)

    means, covariances, log_likelihood = reference.smooth(
        linear(A, Q), linear(H, R), np.zeros(n), np.eye(n), y[4]
    )
    estimator = gicodegen.build(model, backend="cython", square_root=square_root)
    results = [estimator.smooth(y[4], Q=Q, R=R)] + (
        [estimator.smooth(y, Q=Q, R=R).series(4)] if m == 9 else []
    )
    live = estimator.online(Q=Q, R=R)
    with ThreadPoolExecutor(1) as other_thread:  # whose stack may be too small
        *_, last = *map(live.step, y[4, :6]), *other_thread.map(live.step, y[4, 6:])
    assert_allclose(last.mean, means[-1], atol=1e-9)
    for result in results:
        assert_allclose(result.means, means, atol=1e-9)
        assert_allclose(result.covariances, covariances, atol=1e-9)
        assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)


def test_a_long_model_is_not_flattened_into_the_driver_and_gives_the_same():
    """Compiling a long model inside the driver's loops would take minutes."""
    short = example("vanderpol")
    package, settings = short._engine.package, short._engine.plan.settings
    padding = "#" * (config.LONGEST_FLATTENED - len(package.cython_source))

    def is_flattened(source):
        return "flatten" in config.switches(short._engine.plan, config.Variant(), source)

    assert is_flattened(package.cython_source + padding)
    source = package.cython_source + padding + "\n"
    assert not is_flattened(source)
    long = Estimator(Engine(Package(package.manifest, source, package.numpy_source), settings, "cython"))
    y = short.simulate(30, seed=0).y
    assert_allclose(long.smooth(y).means, example("vanderpol", "numpy").smooth(y).means, atol=1e-9)
