"""Readings with a distribution beside the other things that a model may hold."""

import numpy as np
import pytest
import sympy as sp
from cli_helpers import refusal, run
from models import ROOT
from numpy.testing import assert_allclose

import gicodegen
from gicodegen.distributions import Mixture, Normal, Poisson, StudentT

x, v, w, u = sp.symbols("x v w u")


def built(h, backend="numpy", **changes):
    keywords = {"states": [x], "f": [0.9 * x], "Q": 0.19, "m0": 0, "P0": 1} | changes
    return gicodegen.build(gicodegen.Model(h=h, **keywords), backend=backend)


def test_normal_readings_are_plain_ones_whatever_they_share(backend):
    """Two curved ones, whose Ω is correlated, with a noise and a plain one, in continuous time."""
    means = [x * v + w, x, x * v + v]
    rest = {"states": [x, v], "f": None, "drift": [v, -x], "m0": [1, 0.5], "P0": 0.3, "noises": {w: 0.1}}
    plain = built(means, R=[0.25, 0.5, 0.04], **rest)
    other = built([Normal(means[0], 0.5), x, Normal(means[2], 0.2)], backend, R=0.5, **rest)
    times = np.arange(8) / 2
    y = plain.simulate(8, times=times, seed=0).y
    y[1::2, 1], y[::2, ::2] = np.nan, np.nan
    found, wanted = (each.smooth(y, times=times, innovations=True) for each in (other, plain))
    assert other.exact
    assert_allclose(found.means, wanted.means, atol=1e-9)
    assert_allclose(found.covariances, wanted.covariances, atol=1e-9)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood)
    assert_allclose(found.nis, wanted.nis, atol=5e-3)


def test_an_angle_wraps():
    turning = {"f": [x + 50], "Q": 4, "P0": 25}
    states, y = (straight := built({"c": StudentT(x, 3, 4)}, **turning)).simulate(20, seed=0)
    compass = built({"c": StudentT(x, 3, 4)}, angles={x: 360, "c": 360}, **turning)
    found, wanted = compass.smooth(y % 360, iterations=20), straight.smooth(y, iterations=20)
    assert states.max() > 720
    assert_allclose((found.means - wanted.means + 180) % 360, 180, atol=1e-3)


def test_no_exposure_and_inflated_zeros():
    estimator = built([Mixture([0.3, 0.7], [Poisson(0), Poisson(u * sp.exp(x))])], inputs=[u])
    found = estimator.filter([0], inputs=[0])
    assert_allclose([found.means[0, 0], found.std[0, 0], found.log_likelihood], [0, 1, 0], atol=1e-7)
    with pytest.raises(gicodegen.NumericalError, match="row 0: the reading of 'y0' has no chance"):
        estimator.filter([2], inputs=[0])


def test_bounds_hold_through_the_iterations():
    estimator = built([StudentT(x, 0.3, 4)], bounds={x: (0, None)})
    result = estimator.smooth([0.5, -0.4, -0.6, 0.2, -0.3], iterations=30)
    assert (result.means >= result.std * 0.999).all()


def test_the_command_line(tmp_path):
    model, data = ROOT / "examples" / "polio.py", tmp_path / "counts.csv"
    data.write_text("cases\n1\n0\n4\n")
    assert "converged in" in run("smooth", model, data, "--iterations", 15, "--backend", "numpy")[2]
    data.write_text("cases\n1\n2.5\n")
    assert "line 3" in refusal("filter", model, data, "--backend", "numpy")
