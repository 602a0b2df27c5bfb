"""Equalities between states, against models that need none: exact readings, and a pendulum's angle."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from export_helpers import Exported
from numpy.testing import assert_allclose

import gicodegen
from gicodegen import DataError, Model, ModelError, NumericalError
from gicodegen.export import export_model

a, b, c, x, y, u, v, w, q, L, theta, omega = sp.symbols("a b c x y u v w q L theta omega")
TOTAL = a + b + c - 1


def shares(**changes):
    f = [0.9 * a + 0.2 * b, 0.1 * a + 0.7 * b + 0.1 * c, 0.1 * b + 0.9 * c]
    fields = {"states": [a, b, c], "f": f, "h": [a, b], "Q": [q, 2e-3, 5e-4], "R": 0.01, "params": {q: 1e-3}}
    return Model(**fields | {"m0": [0.5, 0.5, 0.5], "P0": [0.1, 0.3, 1], "constraints": [TOTAL]} | changes)


def circle(**changes):
    fields = {"states": [x, y], "f": [x - 0.1 * y, y + 0.1 * x], "Q": 1e-3, "h": [x, y], "R": 0.01}
    return Model(**fields | {"m0": [1, 0], "P0": 0.1, "constraints": [x**2 + y**2 - 1]} | changes)


def pendulum():
    pull = (u**2 + v**2 - 9.81 * y) / L**2
    return Model(
        name="rod",
        states=[x, y, u, v],
        drift=[u, v, -pull * x, -9.81 - pull * y],
        h={"x": x},
        Q=[0, 0, q, q],
        R=0.03**2,
        m0=[0.8, -0.6, 0, 0],
        P0=[0.003, 0.003, 0.1, 0.1],
        params={q: 0.05, L: 1},
        constraints=[sp.Eq(x**2 + y**2, L**2), x * u + y * v],
    )


@cache
def rod(backend, **settings):
    return gicodegen.build(pendulum(), backend=backend, **settings)


@cache
def swing():
    """Times, readings with an outage, and the estimator of the angle that drew them."""
    model = Model(
        states=[theta, omega],
        drift=[omega, -9.81 * sp.sin(theta)],
        h={"x": sp.sin(theta)},
        Q=[0, 0.05],
        R=0.03**2,
        m0=[np.arctan2(0.8, 0.6), 0],
        P0=[0.003, 0.1],
    )
    angle, times = gicodegen.build(model, backend="numpy"), np.arange(50) * 0.03
    readings = angle.simulate(50, times=times, seed=2).y
    readings[20:35] = np.nan
    return times, readings, angle


def assert_on_rod(states, length=1):
    x, y, u, v = np.moveaxis(states, -1, 0)
    assert_allclose([np.hypot(x, y) - length, x * u + y * v], 0, atol=1e-13)


@pytest.mark.parametrize(
    ("backend", "square_root", "more"),
    [("cython", False, [2 * TOTAL]), ("numpy", False, []), ("numpy", True, [2 * TOTAL])],
)
@pytest.mark.filterwarnings("ignore:.*smaller than the model expects.*'y2'")
def test_an_affine_constraint_is_an_exact_reading_that_costs_no_likelihood(backend, square_root, more):
    estimator = gicodegen.build(shares(constraints=[TOTAL, *more]), backend=backend, square_root=square_root)
    states, readings = estimator.simulate(30, seed=0)
    assert readings.shape == (30, 2)
    assert_allclose(states.sum(axis=1), 1, atol=1e-14)
    readings[10:15] = np.nan
    # Read first at the prior, then at every row.
    model = shares(constraints=None, h=[a, b, TOTAL], R=[0.01, 0.01, 0], predict_first=False)
    oracle, zeros = gicodegen.build(model, backend="numpy"), np.zeros((31, 1))
    both, only = (
        np.hstack([np.vstack([[np.nan] * 2, part]), zeros]) for part in (readings, readings * np.nan)
    )
    for method in ("filter", "smooth"):
        found, expected = getattr(estimator, method)(readings), getattr(oracle, method)(both)
        assert_allclose(found.means, expected.means[1:], atol=1e-12)
        assert_allclose(found.covariances, expected.covariances[1:], atol=1e-12)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood - oracle.log_likelihood(only))
    assert_allclose(estimator.smooth(readings, P0=1e8).means.sum(axis=1), 1, atol=1e-14)


def test_a_pendulum_in_x_and_y_agrees_with_its_angle(backend):
    times, readings, angle = swing()
    for method in ("filter", "smooth"):
        found, expected = (getattr(each, method)(readings, times=times) for each in (rod(backend), angle))
        assert_on_rod(found.means)
        x, y, u, v = found.means.T
        assert (np.abs([np.arctan2(x, -y), x * v - y * u] - expected.means.T) < 0.15 * expected.std.T).all()
        assert_allclose(np.hypot(*found.std[:, :2].T), expected.std[:, 0], rtol=0.03)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.2)
    assert_on_rod(found.forecast(10).means)


def test_every_way_to_run_it_agrees(tmp_path):
    times, readings, _ = swing()
    times, readings = times[:24], readings[:24]
    expected = rod("numpy").smooth(readings, times=times, draws=3, seed=0)
    assert_on_rod(expected.draws)
    exported = Exported(export_model(pendulum()), tmp_path)
    gaps, live = np.diff(times, prepend=0), rod("cython").online(lag=23)
    for reading, time in zip(readings, times, strict=True):
        live.step(reading, time=time)
    results = [each.smooth(readings, times=times) for each in (rod("cython"), rod("numpy", square_root=True))]
    for found in [*results, exported.start().smooth(readings, gaps)]:
        assert_allclose(found.means, expected.means, atol=1e-9)
        assert_allclose(found.covariances, expected.covariances, atol=1e-11)
    assert_allclose(exported.estimate()[1], expected.covariances[-1], atol=1e-11)
    assert_allclose([each.mean for each in live.smoothed()], expected.means, atol=1e-9)
    assert_allclose([each.covariance for each in live.smoothed()], expected.covariances, atol=1e-11)
    assert_on_rod(rod("cython").smooth(readings, times=times, covariances="none", params={L: 1.1}).means, 1.1)
    assert_on_rod(rod("numpy").simulate(3, times=times[:3], seed=0).states)


def test_the_gradient_passes_through_the_constraints():
    estimator = gicodegen.build(
        circle(constraints=[x**2 + y**2 - L], Q=[q, 1e-3], params={L: 1, q: 3e-3}), backend="numpy"
    )
    readings = estimator.simulate(15, seed=0).y
    for name, slope in estimator.log_likelihood(readings, gradient=True)[1].items():
        value = estimator.params[name]
        low, high = (
            estimator.log_likelihood(readings, params={name: value * k}) for k in (1 - 1e-6, 1 + 1e-6)
        )
        assert slope == pytest.approx((high - low) / (2e-6 * value), rel=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"P0": 1},
        {"Q": [1e-3, 0]},
        {"Q": 0, "f": [x - (0.1 + w) * y, y + (0.1 + w) * x], "noises": {w: 1e-3}},
        {
            "states": [x, y, L],
            "f": [x - 0.1 * y, y + 0.1 * x, L],
            "Q": [1e-3, 1e-3, 0],
            "m0": [1, 0, 1],
            "P0": [0.1, 0.1, 0.04],
            "constraints": [x**2 + y**2 - L**2],
        },
    ],
    ids=["a wide prior", "noise in one state", "noise along the circle", "an unknown radius"],
)
def test_the_covariances_are_honest(changes):
    estimator = gicodegen.build(circle(**changes), backend="numpy")
    states, readings = estimator.simulate(60, runs=100, seed=1)
    readings[:, 25:45] = np.nan
    for result in (estimator.filter(readings), estimator.smooth(readings)):
        errors = result.means - states
        nees = np.einsum("sri,srij,srj->sr", errors, np.linalg.inv(result.covariances), errors)
        assert 0.8 < nees.mean() / states.shape[2] < 1.25


def test_what_cannot_be_met_is_named(backend):
    times, readings, _ = swing()
    with pytest.raises(
        NumericalError, match=r"row 0: the constraint -L\*\*2 \+ x\*\*2 \+ y\*\*2 = 0 cannot be met"
    ):
        rod(backend).filter(readings, times=times, m0=[0, 0, 0, 0])


@pytest.mark.parametrize("other", [x**2 + y**2 - 4, (x**2 + y**2 - 1) * (2 + x), x - 2])
def test_curved_constraints_that_contradict_or_repeat_each_other(other):
    with pytest.raises(NumericalError, match="cannot be met"):
        gicodegen.build(circle(constraints=[x**2 + y**2 - 1, other]), backend="numpy").filter([[1, 0.1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": [TOTAL, a + b + c - 2]}, "contradicts"),
        ({"constraints": [a + b == 1]}, "sympy.Eq"),
        ({"constraints": [a < 1]}, "bounds="),
        ({"constraints": [q - 1]}, "holds no state"),
        ({"constraints": [a - u], "inputs": [u]}, "only states and params"),
        ({"angles": [a]}, "sine and cosine"),
        ({"bounds": {a: (0, 1)}}, "does not combine with bounds="),
    ],
)
def test_malformed_constraints(changes, message):
    with pytest.raises(ModelError, match=message):
        shares(**changes)


def test_options_that_do_not_fit():
    estimator = gicodegen.build(shares(), backend="numpy")
    assert_allclose(estimator.simulate(1, start=[0.333333] * 3).states, 1 / 3)
    with pytest.raises(DataError, match="start does not meet"):
        estimator.simulate(1, start=[1, 1, 1])
    for options in ({"components": 2}, {"P0": np.inf}):
        with pytest.raises(DataError, match="constraints="):
            estimator.filter([[0.3, 0.3]], **options)
