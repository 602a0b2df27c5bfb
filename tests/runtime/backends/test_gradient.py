"""The exact gradient of the log-likelihood against differences of the log-likelihood itself."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import example

import gicodegen
from gicodegen import DataError, Model

x, v, u, w, n = sp.symbols("x v u w n")
a, b, c, d, q, rho, r, s, sw, sn, mean, spread = sp.symbols("a b c d q rho r s sw sn mean spread")

MODELS = {
    # Twelve params, so that the compiled gradient takes two passes.
    "everywhere": {
        "f": [a * x + 0.1 * v + b * u, 0.8 * v - c * sp.sin(x) + v * w],
        "h": {"one": x + d * x**2, "two": v * (1 + n)},
        "inputs": [u],
        "noises": {w: sw, n: sn},
        "Q": [[q, rho * q], [rho * q, 2 * q]],
        "R": [r, s**2 * (1 + u**2)],
        "params": {a: 0.9, b: 0.2, c: 0.3, d: 0.1, q: 0.05, rho: 0.4, r: 0.1, s: 0.3, sw: 0.02, sn: 0.03},
    },
    # The prior starts with equal eigenvalues, where eigenvectors have no derivative.
    "small": {
        "f": [a * x + 0.1 * v, 0.8 * v - c * x**2 * v],
        "h": {"one": x + d * x * v},
        "Q": [0, q],
        "R": r,
        "P0": [[spread, rho], [rho, 0.3]],
        "params": {a: 0.9, c: 0.1, d: 0.2, q: 0.05, r: 0.1, rho: 0},
    },
    "quadrature": {
        "f": [a * x + 0.1 * v, 0.8 * v - sp.tanh(c * x)],
        "h": {"one": sp.sqrt((x - d) ** 2 + v**2 + 1), "two": sp.atan2(v, x + b)},
        "angles": ["two"],
        "Q": q,
        "R": r,
        "params": {a: 0.9, b: 6, c: 0.3, d: 2, q: 0.05, r: 0.1},
    },
    "drift": {
        "drift": [v, -c * sp.sin(x) - a * v],
        "h": {"one": x},
        "Q": [0, q * (1 + d * x**2)],
        "R": r,
        "params": {a: 0.3, c: 2, d: 0.5, q: 0.05, r: 0.1},
    },
}


@cache
def built(name, form):
    fields = {"states": [x, v], "m0": [mean, 0.2], "P0": [spread, 0.3]} | MODELS[name]
    fields["params"] = fields["params"] | {mean: 0.5, spread: 0.3}
    return gicodegen.build(Model(**fields), backend="numpy", form=form)


def data_for(est, rows=12, runs=None):
    generator = np.random.default_rng(0)
    conditions = {"inputs": generator.normal(size=(rows, 1))} if est.inputs else {}
    if est is built("drift", "covariance"):
        conditions["times"] = np.cumsum(generator.uniform(0.05, 0.3, rows))
    y = est.simulate(rows, runs=runs, seed=1, **conditions).y
    y[..., 3, :] = y[..., 6, 0] = y[..., 8, -1] = np.nan
    return y, conditions


def differences(est, y, conditions, step=1e-4):
    """Fourth-order central differences on NumPy, all in one batch."""
    start, offsets = np.array(list(est.params.values())), np.array([-2, -1, 1, 2]) * step
    trials = (start + np.eye(len(start))[:, None] * offsets[:, None]).reshape(-1, len(start))
    params = dict(zip(est.params, trials.T, strict=True))
    heights = est.log_likelihood(np.broadcast_to(y, (len(trials), *y.shape)), params=params, **conditions)
    return dict(zip(est.params, heights.reshape(-1, 4) @ [1, -8, 8, -1] / (12 * step), strict=True))


def check(name, backend, form="covariance", tolerance=1e-7, **settings):
    y, conditions = data_for(built(name, "covariance"))
    twin = built(name, form).using(**settings)
    value, gradient = twin.using(backend=backend).log_likelihood(y, gradient=True, **conditions)
    assert value == pytest.approx(twin.log_likelihood(y, **conditions), rel=tolerance / 100)
    assert gradient == pytest.approx(differences(twin, y, conditions), rel=tolerance, abs=tolerance)
    assert all(gradient.values())


@pytest.mark.parametrize("name", ["everywhere", "quadrature"])
def test_params_in_every_part_of_a_model(name, backend):
    check(name, backend)


def test_params_in_a_drift_and_its_diffusion(backend):
    check("drift", backend, tolerance=1e-5)


@pytest.mark.parametrize(
    ("method", "backend"),
    # The compiled sigma-point methods are one piece of code with different weights.
    [
        ("ekf", "cython"),
        ("ukf", "cython"),
        *((name, "numpy") for name in ("ekf", "ukf", "ckf", "gauss-hermite")),
    ],
)
def test_every_method(method, backend):
    check("small", backend, method=method)


def test_square_root_form_with_singular_noise(backend):
    check("small", backend, square_root=True)


def test_eigen_form_at_equal_eigenvalues(backend):
    check("small", backend, form="eigen")


@pytest.mark.parametrize("name", ["everywhere", "quadrature", "drift"])
@pytest.mark.parametrize("settings", [{"square_root": True}, {"method": "ukf", "square_root": True}], ids=str)
def test_harder_models_in_square_root_form(name, settings):
    check(name, "numpy", tolerance=1e-5, **settings)


def test_each_series_of_a_batch_has_its_own_gradient(backend):
    twin = built("everywhere", "covariance")
    est, (y, conditions) = twin.using(backend=backend), data_for(twin, runs=3)
    slopes = [0.7, 0.8, 0.9]
    _, batch = est.log_likelihood(y, params={"a": slopes}, gradient=["spread", "a"], **conditions)
    assert list(batch) == ["spread", "a"]
    for i, slope in enumerate(slopes):
        _, single = twin.log_likelihood(y[i], params={"a": slope}, gradient=True, **conditions)
        assert [batch["spread"][i], batch["a"][i]] == pytest.approx([single["spread"], single["a"]], rel=1e-9)


@pytest.mark.parametrize("square_root", [False, True])
@pytest.mark.parametrize(("level", "noise"), [(0, 2), (2, 0), (1e-30, 2), (1e-9, 1e-9)])
def test_variances_at_and_near_zero(backend, square_root, level, noise):
    y, steps = np.array([1.0, 2, 4, 3]) * np.sqrt(level + noise), np.arange(4)
    prior, by_level = 3 * (level + noise), np.minimum.outer(steps, steps)
    inverse = np.linalg.inv(prior + level * by_level + noise * np.eye(4))
    weights = (np.outer(inverse @ y, inverse @ y) - inverse) / 2
    est = example("nile", backend, square_root=square_root)
    _, gradient = est.log_likelihood(y, params={"q": level, "r": noise}, P0=prior, gradient=True)
    assert gradient == pytest.approx({"q": (weights * by_level).sum(), "r": np.trace(weights)}, rel=1e-8)


def test_a_whole_matrix_that_vanishes_with_a_param_in_square_root_form():
    plain = built("everywhere", "covariance")
    y, conditions = data_for(plain)
    conditions |= {"params": {"q": 0, "sw": 0, "spread": 0}, "gradient": True}
    value, gradient = plain.using(square_root=True).log_likelihood(y, **conditions)
    expected_value, expected = plain.log_likelihood(y, **conditions)
    assert value == pytest.approx(expected_value, rel=1e-12)
    assert gradient == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("spread", [0, 1e-40])
@pytest.mark.parametrize(("form", "method"), [("covariance", "ukf"), ("eigen", "gi")])
def test_a_variance_that_collapses_the_points(backend, form, method, spread):
    est, y = built("small", form).using(method=method), [0.4, 0.6, 0.1, 0.9]
    at = {"spread": spread, "q": 0}
    _, gradient = est.using(backend=backend).log_likelihood(y, params=at, gradient=["spread", "q", "a"])
    for name, slope in gradient.items():
        start, step = (est.params | at)[name], 1e-4
        heights = est.log_likelihood(
            np.tile(y, (4, 1))[..., None], params=at | {name: start + step * np.arange(4)}
        )
        assert slope == pytest.approx(heights @ [-11, 18, -9, 2] / (6 * step), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_variance_of_zero_under_quadrature_in_any_unit(unit):
    """With no variance, the slope is half the curvature of the density by the state, over the density."""
    h = sp.tanh(x / unit)
    model = Model(states=[x], f=[x], h=[h], Q=2 * q, R=1, m0=unit, P0=0, params={q: 0})
    density = sp.exp(-((0.3 - h) ** 2) / 2)
    _, gradient = gicodegen.build(model, backend="numpy").log_likelihood([0.3], gradient=True)
    assert gradient["q"] == pytest.approx(
        float((density.diff(x, 2) / density).subs(x, unit)), rel=1e-7, abs=0
    )


def test_an_unknown_param_is_named():
    with pytest.raises(DataError, match="unknown param 'qq'"):
        example("nile", "numpy").log_likelihood([1.0, 2.0], gradient=["qq"])
