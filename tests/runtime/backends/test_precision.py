"""Wide priors and readings without noise: the right numbers by default, or else a warning."""

import warnings
from functools import cache

import numpy as np
import precise
import pytest
import sympy as sp
from models import constant_velocity, example, walk
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import GicodegenWarning, Model, NumericalError

LINE = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
Y = np.array([np.nan, np.nan, 0.3, 1.9, np.nan, 2.2, 4.1, 3.7, 6.0, 5.5])[:, None]


def assert_exact(result, F, H, y, tolerance=1e-9, **noises):
    means, covariances, log_likelihood = precise.smooth(F, H, m0=np.zeros(len(F)), y=y, **noises)
    assert_allclose(result.means, means, tolerance, tolerance)
    assert_allclose(result.covariances, covariances, tolerance, tolerance)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=tolerance)


def test_a_walk_from_a_wide_prior(backend):
    assert_allclose(walk(backend).smooth([1.2, 1.8, 4], P0=1e15).means[:, 0], [1.7, 2.2, 3.1], rtol=1e-13)


@pytest.mark.parametrize("R", [1, 0])
@pytest.mark.parametrize("power", [7, 9, 11, 13, 15, 17])
def test_a_line_from_a_wide_prior(backend, power, R):
    noises = {"Q": 0.1 * np.eye(2), "R": R * np.eye(1), "P0": 10.0**power * np.eye(2)}
    result = constant_velocity(backend).smooth(Y, **noises)
    assert_exact(result, *LINE, Y, 1e-6 if power < 11 else 1e-9, **noises)


def test_a_seasonal_model_from_a_wide_prior():
    F, H = np.zeros((5, 5)), np.array([[1.0, 0, 1, 0, 0]])
    F[:2, :2], F[2, 2:], F[3, 2], F[4, 3] = LINE[0], -1, 1, 1
    z = sp.MatrixSymbol("z", 5, 1)
    noises = {"Q": np.diag([0.1, 0, 0.01, 0, 0]), "R": np.eye(1), "P0": 1e15 * np.eye(5)}
    model = Model(states=z, f=sp.Matrix(F) * z, h=sp.Matrix(H) * z, m0=0, predict_first=False, **noises)
    assert_exact(gicodegen.build(model, backend="numpy").smooth(Y), F, H, Y, **noises)


@pytest.mark.parametrize("R", [1, 0])
@pytest.mark.parametrize("power", [20, 23, 26, 30, 60])
@pytest.mark.parametrize("task", ["filter", "smooth"])
def test_a_prior_too_wide_for_either_form_is_loud(backend, task, power, R):
    with pytest.raises((GicodegenWarning, NumericalError)), warnings.catch_warnings(action="error"):
        getattr(constant_velocity(backend), task)(Y, Q=0.1, R=R, P0=10.0**power)


def test_a_variance_that_falls_in_stages_beside_a_vast_one():
    a, b = sp.symbols("a b")
    noises = {"Q": 0.01 * np.eye(2), "R": np.diag([1e7, 1]), "P0": 1e15 * np.eye(2)}
    model = Model(states=[a, b], f=[a, b], h=[a - b] * 2, m0=0, predict_first=False, **noises)
    y = np.array([[1, np.nan], [np.nan, 2], [np.nan, 3], [np.nan, 1]])
    expected = precise.smooth(np.eye(2), [[1, -1]] * 2, m0=np.zeros(2), y=y, **noises)[2]
    assert gicodegen.build(model, backend="numpy").log_likelihood(y) == pytest.approx(expected, abs=1e-8)


def test_only_the_series_that_need_it_change_form(backend):
    est, P0 = constant_velocity(backend), np.array([1, 1e15, 2])[:, None, None] * np.eye(2)
    options = {"Q": 0.1, "lag_one": True, "draws": 3, "seed": 0, "innovations": True, "gate": 0.9999}
    batch, narrow = (est.smooth([Y] * 3, P0=prior, **options) for prior in (P0, 1))
    rooted = est.using(square_root=True).smooth([Y] * 3, P0=P0, **options)
    assert_array_equal(batch.means[0], narrow.means[0])
    for name in ("means", "covariances", "lag_one_covariances", "draws", "innovations", "nis", "rejected"):
        assert_allclose(getattr(batch, name), getattr(rooted, name), 1e-9, 1e-9, err_msg=name)
    assert_allclose(batch.forecast(2).covariances, rooted.forecast(2).covariances, 1e-9)


def test_iterating_from_a_wide_prior():
    est = constant_velocity("numpy")
    once, iterated = (est.smooth(Y, Q=0.1, P0=1e15, iterations=count) for count in (1, 3))
    assert_allclose(iterated.means, once.means, atol=1e-9)
    assert iterated.convergence.converged


def test_the_gradient_from_a_wide_prior_is_that_of_the_differences(backend):
    y, near = np.array([1.0, 2, 4, 3]), np.eye(3, k=1) + np.eye(3, k=-1)
    by_noise = 2 * np.eye(3) - near
    inverse = np.linalg.inv(0.5 * np.eye(3) + 2 * by_noise)
    weights = (np.outer(inverse @ np.diff(y), inverse @ np.diff(y)) - inverse) / 2
    _, gradient = example("nile", backend).log_likelihood(
        y, params={"q": 0.5, "r": 2}, P0=1e15, gradient=True
    )
    assert gradient == pytest.approx({"q": np.trace(weights), "r": (weights * by_noise).sum()}, rel=1e-9)


@cache
def arma():
    x, v, phi, theta, q = sp.symbols("x v phi theta q")
    Q = q * sp.Matrix([[1, theta], [theta, theta**2]])
    P0 = Q + sp.diag(q * (theta + phi) ** 2 / (1 - phi**2), 0)
    params = {phi: 0.6, theta: 0.3, q: 1}
    model = Model(states=[x, v], f=[phi * x + v, 0], h=[x], Q=Q, R=0, m0=0, P0=P0, params=params)
    return gicodegen.build(model, backend="numpy")


def test_an_arma_fit_agrees_with_statsmodels_and_raises_no_alarm():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y = arma().simulate(60, seed=0).y
    peer = SARIMAX(y, order=(1, 0, 1), tolerance=0)
    fit = arma().fit(y, free=["phi", "theta", "q"], bounds={"phi": (-1, 1), "theta": (-1, 1), "q": (0, None)})
    assert fit.log_likelihood == pytest.approx(peer.loglike(np.array([*fit.params.values()])), abs=1e-8)
    assert fit.log_likelihood == pytest.approx(peer.fit(disp=False).llf, abs=1e-5)


@pytest.mark.parametrize("theta", [0.1, 0.3, -0.7])
def test_smoothing_a_moving_average(backend, theta):
    # The line's F, with this noise, makes the second differences a moving average with coefficient theta.
    push = np.array([1, 1 + theta])
    noises = {"Q": np.outer(push, push), "R": np.zeros((1, 1)), "P0": np.eye(2)}
    y = constant_velocity(backend).simulate(100, seed=0, **noises).y
    y[70] = np.nan
    assert_exact(constant_velocity(backend).smooth(y, **noises), *LINE, y, 1e-6, **noises)


@pytest.mark.parametrize(("P0", "R"), [(1e15, 1), (1e15, 0), (1, 0)])
def test_live_use(backend, P0, R):
    noises = {"Q": np.array([[1, 1.3], [1.3, 1.69]]), "R": R * np.eye(1), "P0": P0 * np.eye(2)}
    y = constant_velocity(backend).simulate(40, seed=0, **noises | {"P0": 1}).y
    y[:2] = np.nan
    live = constant_velocity(backend).online(lag=len(y), **noises)
    for row in y:
        live.step(row)
    means, _, log_likelihood = precise.smooth(*LINE, m0=np.zeros(2), y=y, **noises)
    assert_allclose([row.mean for row in live.smoothed()], means, atol=1e-6)
    assert live.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)
