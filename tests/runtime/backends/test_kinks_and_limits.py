"""Kinks and removable singularities through the public interface, on both back ends and in the export."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from export_helpers import Exported

import gicodegen
from gicodegen import Model, interpolate
from gicodegen.export import export_model

x, v, w, a, b, rate, t = sp.symbols("x v w a b rate t")
both = pytest.mark.parametrize("backend", ["cython", "numpy"])
READINGS = np.random.default_rng(0).normal(0.3, 0.5, (5, 6, 2))
MODEL = Model(
    states=[x, v],
    f=[x + v * (sp.exp(rate) - 1) / rate / 10, v - v * sp.Abs(v) / 10 + x * sp.Heaviside(v - b) / 10],
    h={"step": sp.Heaviside(x - a), "table": interpolate(x, [0, 0.5, 1], [0, 0.7, 1.2])},
    Q=0.01,
    R=0.25,
    m0=[0.2, 0.1],
    P0=0.3,
    params={a: 0, b: 0.2, rate: 0},
)


@cache
def kinked(backend):
    return gicodegen.build(MODEL, backend=backend)


@both
def test_known_moments(backend):
    est = kinked(backend)
    assert est.exact
    steps = [est.h_moments([mean, 0], np.eye(2), [1, 1])[0][0] for mean in (-0.01, 0.01, -30)]
    assert steps == pytest.approx([0.4960106436853684, 0.5039893563146316, 4.906713927148187e-198], 1e-12, 0)
    assert est.h_moments([0.5, 0], np.eye(2), [0.0025, 1])[0][1] == pytest.approx(0.6920211543919713, 1e-14)


@pytest.mark.parametrize("mean", [-20, -4.2, 0, 0.6, 3])
@pytest.mark.parametrize("variance", [0, 1e-12, 0.1, 1, 1e12])
def test_the_back_ends_agree(mean, variance):
    gaussian = [mean, mean], np.array([[0.6, 0.8], [-0.8, 0.6]]), [variance, 2 * variance]
    for name in ("f_moments", "h_moments"):
        found = (getattr(kinked(backend), name)(*gaussian) for backend in ("cython", "numpy"))
        for compiled, plain in zip(*found, strict=True):
            np.testing.assert_allclose(compiled, plain, rtol=1e-9, atol=1e-13 * abs(plain).max())


def test_a_batch_is_its_series():
    np.testing.assert_allclose(
        kinked("cython").smooth(READINGS).means, kinked("numpy").smooth(READINGS).means, rtol=1e-11
    )


@both
def test_the_gradient_by_thresholds_and_by_a_rate_of_zero(backend):
    est, values = kinked(backend), {"a": 0, "b": 0.2, "rate": 0}
    _, gradient = est.log_likelihood(READINGS[0], gradient=list(values))
    for name, value in values.items():
        up, down = (est.log_likelihood(READINGS[0], params={name: value + h}) for h in (1e-6, -1e-6))
        assert gradient[name] == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_the_gradient_by_a_variance_of_zero():
    model = Model(states=[x], f=[x], h=[x * sp.Abs(x) + sp.Max(x, 0)], Q=a, R=1, m0=1, P0=0, params={a: 0})
    _, gradient = gicodegen.build(model, backend="numpy").log_likelihood([1, 3, 2], gradient=["a"])
    assert gradient["a"] == pytest.approx(-21.5)  # That of x² + x.


@pytest.mark.parametrize(("float32", "tolerance"), [(False, 1e-12), (True, 1e-5)])
def test_the_export(float32, tolerance, tmp_path):
    est = kinked("numpy")
    found = Exported(export_model(MODEL, float32=float32), tmp_path).start().filter(READINGS[0])
    np.testing.assert_allclose(found.means, est.filter(READINGS[0]).means, atol=tolerance)


@pytest.mark.parametrize("method", ["gi", "ekf", "ukf"])
def test_a_turn_rate_of_zero(method):
    f = [x + 10 * (sp.sin(0.54 + w) - sp.sin(0.54)) / w, w]
    model = Model(states=[x, w], f=f, h=[x], R=1, m0=[0, 0], P0=[1, 1e-12])
    est = gicodegen.build(model, backend="numpy", method=method)
    for turn in (0, 1e-17):
        assert est.filter([np.nan], m0=[0, turn]).means[0, 0] == pytest.approx(10 * np.cos(0.54), rel=1e-11)


def test_a_drift_needs_no_covariances_of_its_kinks():
    drift = [interpolate(t, [0, 1], [0, 2]), -sp.sign(v) - sp.sin(x) + sp.Max(x, 9)]
    model = Model(states=[x, v], drift=drift, h=[x], R=1, m0=[0, 1], P0=0.1, time=t)
    est = gicodegen.build(model, backend="numpy")
    assert est.exact
    assert est.filter([np.nan] * 2, times=[0, 1]).means[1, 0] == pytest.approx(1)
