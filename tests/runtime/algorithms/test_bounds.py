"""States that stay inside their bounds."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import a, example, p, q, v, walk_model, x
from numpy.testing import assert_allclose
from scipy import stats

import gicodegen
from gicodegen import Model

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
NOISY = 0.1 + 0.5 * np.random.default_rng(0).standard_normal(40)


@cache
def share(backend="cython", **settings):
    """A random walk in [0, 1], which falls by `a` in each step."""
    model = walk_model(f=[x - a], Q=q, R=0.25, m0=[0.2], params={q: 0.01, a: 0}, bounds={x: (0, 1)})
    return gicodegen.build(model, backend=backend, **settings)


def truncated(mean, variance, low=0, high=1):
    return stats.truncnorm((low - mean) / variance**0.5, (high - mean) / variance**0.5, mean, variance**0.5)


def on_a_grid(y, Q):
    """The filtered and smoothed (means, deviations), and the log-likelihood."""
    grid = (np.arange(500) + 0.5) / 500
    step = np.exp(-((grid - grid[:, None]) ** 2) / (2 * Q))
    step /= step.sum(axis=1, keepdims=True)
    belief, filtered, total = truncated(0.2, 1).pdf(grid) / 500, [], 0.0
    for reading in y:
        joint = belief * stats.norm.pdf(reading, grid, 0.5)
        total += np.log(joint.sum())
        filtered.append(joint / joint.sum())
        belief = filtered[-1] @ step
    smoothed = filtered[-1:]
    for each in filtered[-2::-1]:
        smoothed.insert(0, each * (step @ (smoothed[0] / (each @ step))))
    tracks = [(np.dot(P, grid), np.dot(P, grid**2)) for P in (filtered, smoothed)]
    return *((mean, np.sqrt(square - mean**2)) for mean, square in tracks), total


@pytest.mark.parametrize(("m0", "P0", "y"), [(0.2, 1, -0.4), (-3, 0.1, 0.5), (0.5, 1e9, 4), (0.5, 1e-3, 0.2)])
def test_one_row_is_a_truncated_normal(backend, m0, P0, y):
    result, variance = share(backend).filter([y], m0=[m0], P0=P0), 1 / (1 / P0 + 4)
    expected = truncated(variance * (m0 / P0 + 4 * y), variance)
    assert (result.means[0, 0], result.std[0, 0]) == pytest.approx(
        (expected.mean(), expected.std()), rel=1e-6
    )
    density = truncated(m0, P0).expect(lambda state: stats.norm.pdf(y, state, 0.5))
    assert result.log_likelihood == pytest.approx(np.log(density), abs=1e-6)


def test_a_constant_meets_its_bound_once(backend):
    y, variance = np.append(NOISY - 0.3, [np.nan] * 5), 1 / (1 + 4 * len(NOISY))
    result = share(backend).smooth(y, params={"q": 0})
    expected = truncated(variance * (0.2 + 4 * np.nansum(y)), variance)
    assert_allclose(result.means, expected.mean(), rtol=1e-6)
    assert_allclose(result.std, expected.std(), rtol=1e-6)


@pytest.mark.parametrize("Q", [1e-3, 0.01, 0.1, 10])
def test_against_a_grid(backend, Q):
    filtered, smoothed, log_likelihood = on_a_grid(NOISY, Q)
    for method, (means, std), limit in (("filter", filtered, 0.06), ("smooth", smoothed, 0.3)):
        result = getattr(share(backend), method)(NOISY, params={"q": Q})
        assert np.abs((result.means[:, 0] - means) / std).max() < limit / 2 + 0.03
        assert_allclose(result.std[:, 0], std, rtol=limit)
        assert result.log_likelihood == pytest.approx(log_likelihood, abs=0.1)


@pytest.mark.parametrize("Q", [0, 1e-8, 1e-3])
def test_a_state_that_is_driven_out_stops_at_the_bound(backend, Q):
    result = share(backend).smooth([0.5, *[np.nan] * 30, -50], params={"q": Q, "a": 0.2})
    assert result.means.min() >= 0
    assert result.means[-10:].max() < 1e-9 + 10 * Q


def test_batches_live_use_and_both_forms_agree():
    y = share().simulate(25, runs=5, seed=0).y
    y[1, 3] = y[:, 8] = np.nan
    batch = share().smooth(y)
    assert_allclose(share("numpy", square_root=True).smooth(y).means, batch.means, atol=1e-9)
    assert_allclose(share().smooth(y, covariances="none").means, batch.means, atol=1e-12)
    live = share().online(lag=30)
    for reading in y[1]:
        live.step(reading)
    assert_allclose([each.mean for each in live.smoothed()], batch.means[1], atol=1e-9)


def test_the_gradient(backend):
    estimator, step = share(backend), 1e-6
    _, gradient = estimator.log_likelihood(NOISY[:15], gradient=True)
    for name, value in estimator.params.items():
        above, below = (estimator.log_likelihood(NOISY[:15], params={name: value + d}) for d in (step, -step))
        assert gradient[name] == pytest.approx((above - below) / (2 * step), rel=1e-3)


def test_simulation_draws_truncated_noise():
    states = share("numpy").simulate(2, runs=4000, seed=0, start=[0.05]).states
    assert stats.kstest(states[:, 1, 0], truncated(0.05, 0.01).cdf).pvalue > 0.01
    first = share("numpy").simulate(1, runs=4000, seed=0, m0=[-3]).states
    assert stats.kstest(first.ravel(), truncated(-3, 1).cdf).pvalue > 0.01
    with pytest.raises(gicodegen.DataError, match="start puts 'x' outside"):
        share("numpy").simulate(2, start=[2])


def test_posterior_draws_stay_inside():
    draws = share("numpy").smooth([-0.4], draws=4000, seed=0, covariances="none").draws
    assert stats.kstest(draws.ravel(), truncated(-0.28, 0.2).cdf).pvalue > 0.01


def test_what_is_known_to_be_outside_is_refused(backend):
    for conditions in ({"m0": [2], "P0": 0}, {"R": 0}):
        with pytest.raises(gicodegen.DataError, match="outside its bounds") as caught:
            share(backend).filter([-1.0], **conditions)
        assert (caught.value.row, caught.value.name) == (0, "x")


def test_two_bounds_on_correlated_states():
    """Their sum is read, which leaves a strip of the quadrant. A third state follows them."""
    w, P0 = sp.Symbol("w"), np.array([[36, 0, 5], [0, 36, 0], [5, 0, 1]])
    fields = {"h": [p + v], "R": 0.01, "m0": [0.1, 4.5, 0], "P0": P0, "predict_first": False}
    model = Model(states=[p, v, w], f=[p, v, w], bounds={p: (0, None), v: (0, None)}, **fields)
    result = gicodegen.build(model, backend="numpy").filter([4.0])
    drawn = np.random.default_rng(0).multivariate_normal(fields["m0"], P0, 2_000_000)
    weights = (drawn[:, :2] > 0).all(axis=1) * stats.norm.pdf(4, drawn[:, 0] + drawn[:, 1], 0.1)
    assert_allclose(result.means[0], np.average(drawn, 0, weights), atol=0.06)
    wider = result.std[0] / np.sqrt(np.cov(drawn.T, aweights=weights).diagonal())
    assert ((wider > 1) & (wider < 1.2)).all()


def test_the_reactor_finds_the_true_pressures(backend):
    estimator, times = example("reactor", backend), np.arange(40) / 10
    states, y = example("reactor", "numpy").simulate(40, seed=0, start=[3, 1], times=times)
    assert estimator.filter(y, times=times).means.min() > 0
    result = estimator.smooth(y, times=times)
    assert np.abs(result.means - states).max() < 0.3
    assert np.abs((result.means - states) / result.std).max() < 3.5
