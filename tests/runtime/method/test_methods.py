"""The classic methods against filterpy and against textbook recursions."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
import reference
import sympy as sp
from filterpy import kalman
from models import example
from numpy.testing import assert_allclose

import gicodegen
from gicodegen import Model, ModelError
from gicodegen.runtime.method import rules

METHODS = {
    "ekf": {"method": "ekf"},
    "ukf": {"method": "ukf", "kappa": 0.5},
    "scaled ukf": {"method": "ukf", "alpha": 0.6, "beta": 2.0, "kappa": 1.0},
    "ckf": {"method": "ckf"},
    "gauss-hermite": {"method": "gauss-hermite", "order": 4},
}
Q, R = np.array([[0.02, 0.01], [0.01, 0.05]]), np.array([[0.1, 0.02], [0.02, 0.05]])
M0, P0 = np.array([0.8, -0.3]), np.array([[0.4, 0.1], [0.1, 0.3]])
F_NOISE, H_NOISE = 0.04, 0.02


def f(x, noise=0.0, lib=np):
    return [x[0] + 0.3 * x[1], 0.9 * x[1] - 0.5 * lib.sin(x[0] + noise) + noise * x[1]]


def h(x, noise=0.0, lib=np):
    return [lib.sqrt(1 + x[0] ** 2) * lib.exp(noise) + x[0] * x[1], x[0] - 2 * x[1]]


@cache
def swing(noisy):
    a, b, w, e = sp.symbols("a b w e")
    noises = {w: F_NOISE, e: H_NOISE} if noisy else {}
    w, e = (w, e) if noisy else (0, 0)
    functions = {"f": f([a, b], w, sp), "h": h([a, b], e, sp)}
    model = Model(states=[a, b], **functions, Q=Q, R=R, m0=M0, P0=P0, noises=noises)
    return gicodegen.build(model, backend="numpy")


@cache
def readings():
    return swing(False).simulate(15, seed=1).y


def sigma_points(name, n):
    if name == "scaled ukf":
        return kalman.MerweScaledSigmaPoints(n, alpha=0.6, beta=2.0, kappa=1.0)
    # With no weight on the centre, the unscented points are the cubature rule.
    return kalman.JulierSigmaPoints(n, kappa=0.5 if name == "ukf" else 0.0)


def jacobian(g, x):
    return np.array([np.imag(g(x + 1e-30j * unit)) for unit in np.eye(len(x))]).T * 1e30


def transform(name, g, mean, P):
    """The mean and covariance of g(x), and Cov(x, g(x)), as the method's textbook has them."""
    if name == "ekf":
        J = jacobian(g, mean)
        return np.array(g(mean)), J @ P @ J.T, P @ J.T
    if name == "gauss-hermite":
        return reference.moments(g, mean, P, order=4)
    rule = sigma_points(name, len(mean))
    points = rule.sigma_points(mean, P)
    values = np.array([g(point) for point in points])
    value, covariance = kalman.unscented_transform(values, rule.Wm, rule.Wc)
    return value, covariance, ((points - mean).T * rule.Wc) @ (values - value)


def textbook_step(name, g, added, own_variance):
    """A noise inside g becomes a further variable."""

    def step(row, mean, P):
        if own_variance:
            mean, P = np.append(mean, 0), np.pad(P, (0, 1)) + np.diag([0, 0, own_variance])
        value, covariance, cross = transform(name, lambda z: g(z[:2], *z[2:]), mean, P)
        return value, covariance + added, cross[:2]

    return step


def compiled(*names):
    """Every method on NumPy, and these on Cython too, where each costs a compilation."""
    cases = [*((name, "numpy") for name in METHODS), *((name, "cython") for name in names)]
    return pytest.mark.parametrize(("name", "backend"), cases)


def assert_matches(result, means, covariances):
    assert_allclose(result.means, means, rtol=0, atol=1e-10)
    assert_allclose(result.covariances, covariances, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["ukf", "scaled ukf", "ckf"])
def test_sigma_point_methods_match_filterpy(name, backend):
    rule = sigma_points(name, 2)
    peer = kalman.UnscentedKalmanFilter(2, 2, 1, h, lambda x, dt: np.array(f(x)), rule)
    peer.x, peer.P, peer.Q, peer.R = M0, P0, Q, R
    steps = []
    for reading in readings():
        peer.predict()
        # filterpy would measure the points that went through f, which know nothing of Q.
        peer.sigmas_f = rule.sigma_points(peer.x, peer.P)
        peer.update(reading)
        steps.append((peer.x, peer.P, peer.log_likelihood))
    means, covariances, log_likelihoods = map(np.array, zip(*steps, strict=True))

    estimator = swing(False).using(backend=backend, **METHODS[name])
    assert_matches(filtered := estimator.filter(readings()), means, covariances)
    assert_matches(estimator.smooth(readings()), *peer.rts_smoother(means, covariances)[:2])
    assert filtered.log_likelihood == pytest.approx(log_likelihoods.sum())


def test_extended_filter_matches_filterpy(backend):
    peer = kalman.ExtendedKalmanFilter(2, 2)
    peer.x, peer.P, peer.Q, peer.R = M0, P0, Q, R
    peer.predict_x = lambda u: setattr(peer, "x", np.array(f(peer.x)))
    steps = []
    for reading in readings():
        peer.F = jacobian(f, peer.x)
        peer.predict()
        peer.update(reading, lambda x: jacobian(h, x), lambda x: np.array(h(x)))
        steps.append((peer.x, peer.P))
    result = swing(False).using(backend=backend, method="ekf").filter(readings())
    assert_matches(result, *zip(*steps, strict=True))


@compiled("ekf", "scaled ukf", "gauss-hermite")
def test_noises_and_gaps_match_the_textbook(name, backend):
    y = readings().copy()
    y[3], y[5, 0], y[8, 1] = np.nan, np.nan, np.nan
    steps = textbook_step(name, f, Q, F_NOISE), textbook_step(name, h, R, H_NOISE)
    estimator = swing(True).using(backend=backend, **METHODS[name])

    *smoothed, log_likelihood = reference.smooth(*steps, M0, P0, y)
    assert_matches(result := estimator.smooth(y), *smoothed)
    assert result.log_likelihood == pytest.approx(log_likelihood)
    # A smoother's last row is the filter's.
    prefixes = [reference.smooth(*steps, M0, P0, y[: row + 1]) for row in range(len(y))]
    assert_matches(estimator.filter(y), *([prefix[i][-1] for prefix in prefixes] for i in (0, 1)))


def test_lanes_match_single_series():
    estimator = swing(True).using(backend="cython", **METHODS["scaled ukf"])
    y = estimator.simulate(12, runs=11, seed=2).y
    y[np.random.default_rng(0).random(y.shape) < 0.3] = np.nan
    for run in (estimator.filter, estimator.smooth):
        batch = run(y)
        for index, series in enumerate(y):
            assert_matches(run(series), batch.means[index], batch.covariances[index])


@cache
def compass():
    """A bearing that jumps by a turn at ±π, and a heading whose step is not affine."""
    heading, rate = sp.symbols("heading rate")
    model = Model(
        states=[heading, rate],
        f=[heading + sp.tanh(rate), 0.9 * rate],
        h={"bearing": sp.atan2(2 * sp.sin(heading), sp.cos(heading))},
        Q=Q,
        R=0.01,
        m0=[3.0, 0.1],
        P0=0.02,
        angles=[heading, "bearing"],
    )
    return gicodegen.build(model, backend="numpy")


@compiled("ekf", "ckf")
def test_angles_across_pi_match_the_unwrapped_problem(name, backend):
    def wrap(angle):
        return np.angle(np.exp(1j * angle))

    y = np.pi + np.array([[-0.2], [-0.03], [0.05], [0.3], [0.1], [-0.02], [-0.25], [0.01]])
    turn = textbook_step(name, lambda x: [x[0] + np.tanh(x[1]), 0.9 * x[1]], Q, 0)
    look = textbook_step(name, lambda x: [np.pi + np.arctan(2 * np.tan(x[0]))], 0.01, 0)
    means, covariances, _ = reference.smooth(turn, look, [3.0, 0.1], 0.02 * np.eye(2), y)
    assert means[:, 0].min() < np.pi < means[:, 0].max()
    means[:, 0] = wrap(means[:, 0])
    assert_matches(compass().using(backend=backend, **METHODS[name]).smooth(wrap(y)), means, covariances)


def test_cubature_points_may_lie_over_half_a_turn_from_each_other(backend):
    result = compass().using(backend=backend, method="ckf").filter([np.nan], P0=[1.44, 0])
    assert result.variances[0, 0] == pytest.approx(1.44 + Q[0, 0])


def test_gauss_hermite_of_enough_nodes_is_exact_on_a_polynomial():
    exact = example("vanderpol", "numpy")
    y = exact.simulate(20, seed=0, start=[2.75, 0, 2]).y
    expected = exact.smooth(y)
    assert_matches(
        exact.using(method="gauss-hermite", order=4).smooth(y), expected.means, expected.covariances
    )


def assert_integrates(rule, degree):
    dimension = rule.nodes.shape[1]
    for total in range(degree + 1):
        for factors in itertools.combinations_with_replacement(range(dimension), total):
            powers = map(factors.count, set(factors))
            expected = math.prod(0 if power % 2 else math.prod(range(1, power, 2)) for power in powers)
            assert abs(rule.weights @ rule.nodes[:, factors].prod(axis=1) - expected) < 1e-9, factors


@pytest.mark.parametrize("dimension", range(5, 13))
def test_sparse_rule_has_degree_five_and_positive_weights(dimension):
    rule = rules.for_remainder(dimension, None)
    assert_integrates(rule, 5)
    assert rule.weights.min() > 0 and len(rule.weights) < 3**dimension / 4


@pytest.mark.parametrize("dimension", [1, 2, 3, 6])
def test_sigma_points_have_degree_three(dimension):
    assert_integrates(rules.cubature(dimension), 3)
    assert_integrates(rules.unscented(dimension, None, None, None), 3)
    assert_integrates(rules.unscented(dimension, 0.1, 2.0, 0.0), 3)


@pytest.mark.parametrize(("dimension", "order"), [(1, 6), (2, 2), (2, 5), (3, 4), (5, 3)])
def test_gauss_hermite_has_degree_twice_its_order_less_one(dimension, order):
    assert_integrates(rules.gauss_hermite(dimension, order), 2 * order - 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "pf"}, "unknown method 'pf'"),
        ({"method": "ckf", "kappa": 1}, "kappa belongs to method 'ukf'"),
        ({"method": "ukf", "kappa": -2}, "kappa > -2"),
        ({"method": "ukf", "alpha": math.nan}, "alpha must be a finite number"),
        ({"method": "ekf", "order": 3}, "order belongs to"),
        ({"method": "gauss-hermite", "order": 1}, "from 2 to 100"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ModelError, match=message):
        swing(False).using(**settings)
