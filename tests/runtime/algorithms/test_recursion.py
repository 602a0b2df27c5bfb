"""The filter and the smoother, against answers from exact algebra and from an independent smoother."""

import numpy as np
import pytest
import reference
from models import a, constant_velocity, dt, example, k, q, two_walks, walk, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import DataError, GicodegenWarning, NumericalError
from gicodegen.runtime.backends.native import backend as native
from gicodegen.runtime.backends.vectorised import smoother as vectorised

Y = [1, 2, 4]


@pytest.fixture(params=[False, True], ids=["plain", "square root"])
def square_root(request):
    return request.param


def test_random_walk(backend, square_root):
    result = walk(backend, square_root=square_root).smooth(Y, lag_one=True)
    assert_allclose(result.means[:, 0], [1, 2, 3], rtol=1e-14)
    assert_allclose(result.variances[:, 0], np.array([5, 6, 8]) / 13, rtol=1e-14)
    assert_allclose(result.lag_one_covariances.ravel(), [2 / 13, 3 / 13], rtol=1e-14)
    assert result.log_likelihood == pytest.approx(-6.0392902783, abs=1e-10)


def test_the_filter_sees_only_the_past(backend):
    result = walk(backend).filter(Y, innovations=True)
    assert_allclose(result.means[:, 0], [0.5, 1.4, 3])
    assert_allclose(result.innovations[:, 0], [1, 1.5, 2.6])
    assert_allclose(result.innovation_covariances.ravel(), [2, 2.5, 2.6])
    assert_allclose(result.nis, [0.5, 0.9, 2.6])


@pytest.mark.parametrize(
    ("changes", "conditions", "means"),
    [
        ({"predict_first": True}, {}, np.array([26, 44, 64]) / 21),
        ({"predict_first": True, "f": [x + k], "step": k}, {}, np.array([16, 40, 83]) / 21),
        ({"f": [a * x], "inputs": [a]}, {"inputs": [99, 2, 0.5]}, [13 / 14, 16 / 7, 18 / 7]),
        ({"Q": q, "inputs": [q]}, {"inputs": [99, 1, 9]}, np.array([45, 82, 199]) / 53),
        ({"f": [x + dt], "Q": dt, "dt": dt}, {"times": [0, 0.5, 2.5]}, [11 / 14, 11 / 7, 27 / 7]),
    ],
)
def test_row_convention(backend, changes, conditions, means):
    estimator = gicodegen.build(walk_model(**changes), backend=backend)
    assert_allclose(estimator.smooth(Y, **conditions).means[:, 0], means, rtol=1e-14)


@pytest.mark.parametrize("gap", [np.nan, None, "masked"])
def test_missing_row(backend, gap):
    y = np.ma.masked_equal([2, 99, 8], 99) if gap == "masked" else [2, gap, 8]
    assert_allclose(walk(backend).smooth(y).means[:, 0], [2, 4, 6])


def test_partly_missing_row(backend, square_root):
    result = two_walks(backend, square_root=square_root).smooth([[2, np.nan]], R=[[1, 0.5], [0.5, 1]])
    assert_allclose(result.means[0], [1, 0], atol=1e-15)
    assert result.log_likelihood == pytest.approx(-2.265512, abs=1e-6)


def test_singular_covariances(backend, square_root):
    estimator = walk(backend, square_root=square_root)
    exact_readings, exact_state = estimator.smooth(Y, R=0), estimator.smooth(Y, m0=3, P0=0, Q=0)
    assert_allclose(exact_readings.means[:, 0], Y)
    assert_array_equal(exact_readings.variances, 0)
    assert_array_equal(exact_state.means, 3)
    assert_array_equal(exact_state.variances, 0)


def test_an_impossible_reading_is_an_error(backend, square_root):
    estimator = constant_velocity(backend, square_root=square_root)
    assert_allclose(estimator.smooth([0.1, 0.4, 0.7, 1.0], R=0).means[:, 1], 0.3)
    with pytest.raises(NumericalError, match="row 3: the reading of 'y0' differs"):
        estimator.smooth([0.1, 0.4, 0.7, 1.1], R=0)


def test_no_threshold_depends_on_the_units(backend, square_root):
    variances, scale = [1e-12, 1e8], np.array([1e-6, 1e4])
    y = np.outer(Y, scale) + np.array([0, 7])
    result = two_walks(backend, square_root=square_root).smooth(y, P0=variances, Q=variances, R=variances)
    assert_allclose(result.means, np.outer([1, 2, 3], scale), rtol=1e-13)


def test_a_sharp_reading_of_a_vague_prior(backend, square_root):
    result = constant_velocity(backend, square_root=square_root).smooth([1, 3, 5], P0=1e8, R=1e-8)
    assert_allclose(result.means, [[1, 2], [3, 2], [5, 2]], rtol=1e-12)
    assert_allclose(result.variances, np.array([[5 / 6, 0.5], [1 / 3, 0.5], [5 / 6, 0.5]]) * 1e-8, rtol=1e-9)


def test_the_backward_pass_notices_lost_precision(square_root):
    result = constant_velocity(square_root=square_root).smooth(np.zeros(20_000), P0=1e4)
    assert result.variances[0, 1] == pytest.approx(12 / 20_000**3, rel=1e-6, abs=0)


def test_angles(backend):
    estimator = gicodegen.build(walk_model(m0=[3], angles=[x, "y0"]), backend=backend)
    assert_allclose(
        estimator.smooth([3.0, 3.1, -3.0]).means[:, 0], [3.037168, 3.111504, 3.197345 - 2 * np.pi], atol=1e-6
    )


@pytest.mark.parametrize("name", ["vanderpol", "vanderpol_eigen"])
def test_van_der_pol(backend, name):
    result = example(name, backend).smooth([[2.7, 0.1], [2.9, 0.8], [2.6, 1.7]])
    assert_allclose(result.means[0], [2.7248003066, -0.0866850151, 1.0602411767], atol=1e-10)
    assert_allclose(result.variances[0], [0.0337177006, 0.0388028303, 0.4917594480], atol=1e-10)
    assert result.log_likelihood == pytest.approx(-5.2560375664, abs=1e-10)


def test_against_a_quadrature_smoother(backend, square_root):
    def f(r, state):
        x, v, zeta = state
        force = 90 * np.cos(1.85 * np.pi / 2 * r * 0.1)
        return x + 0.1 * v, v + 0.1 * (zeta * (1 - x**2) * v - x + force / 30), zeta

    estimator, params = example("vanderpol", backend, square_root=square_root), {"A": 3, "delta": 0.1}
    y = estimator.simulate(40, seed=1, params=params, start=[1, 0, 1]).y
    y[5], y[9, 0], y[20:24, 1] = np.nan, np.nan, np.nan
    R = np.array([[0.1, 0.05], [0.05, 0.2]])
    steps = reference.with_noise(f, 1e-3 * np.eye(3), 5), reference.with_noise(lambda r, s: s[:2], R, 2)
    means, covariances, log_likelihood = reference.smooth(*steps, [0, -3, 1], np.diag([10, 10, 0.5]), y)
    result = estimator.smooth(y, params=params, R=R)
    assert_allclose(result.means, means, atol=1e-9)
    assert_allclose(result.covariances, covariances, atol=1e-10)
    assert_array_equal(result.covariances, result.covariances.mT)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)


def test_segments_and_partial_covariances_change_nothing(backend, monkeypatch):
    estimator = example("vanderpol", backend)
    y = estimator.simulate(50, runs=5, seed=2).y
    for data in (y, y[0]):
        whole = estimator.smooth(data)
        with monkeypatch.context() as patch:
            for module in (native, vectorised):
                patch.setattr(module, "segment_length", lambda rows, size: 7)
            diagonal, none = (estimator.smooth(data, covariances=kind) for kind in ("diagonal", "none"))
        assert diagonal.covariances is none.covariances is None
        assert_allclose(diagonal.std, whole.std, rtol=1e-12)
        assert_allclose(none.means, whole.means, atol=1e-12)
        assert_allclose(none.log_likelihood, whole.log_likelihood, rtol=1e-13)
        with pytest.raises(DataError, match="no variances"):
            _ = none.std


def test_the_likelihood_of_a_long_series_neither_overflows_nor_underflows():
    y = np.random.default_rng(0).standard_normal(3000)
    for scale in (1e-100, 1e100):
        found = walk().log_likelihood(y * scale, Q=0, P0=0, R=scale**2)
        assert found == pytest.approx(-0.5 * (y @ y + 3000 * np.log(2 * np.pi * scale**2)), rel=1e-13)


def test_draws_follow_the_smoothing_distribution(backend, square_root):
    estimator = walk(backend, square_root=square_root)
    draws = estimator.smooth(Y, draws=100_000, seed=0).draws[..., 0]
    assert_allclose(draws.mean(axis=0), [1, 2, 3], atol=0.01)
    assert_allclose(np.cov(draws.T), np.array([[5, 2, 1], [2, 6, 3], [1, 3, 8]]) / 13, atol=0.01)
    assert_array_equal(estimator.smooth(Y, draws=100_000, seed=0).draws[..., 0], draws)


def test_iterating_changes_nothing_on_a_linear_model(backend):
    once, iterated = (walk(backend).smooth(Y, iterations=count) for count in (1, 5))
    assert_allclose(iterated.means, once.means, rtol=1e-14)
    assert_allclose(iterated.covariances, once.covariances, rtol=1e-14)
    assert iterated.convergence.converged
    assert iterated.convergence.iterations == 2


def test_iterating_reaches_the_fixed_point_of_posterior_linearisation(backend):
    estimator = example("cubic_sensor", backend)
    y = estimator.simulate(12, seed=4).y
    result = estimator.smooth(y, iterations=200)
    assert result.convergence.converged

    def measure(r, mean, P):
        about, about_P = result.means[r], result.covariances[r]
        value, covariance, cross = reference.moments(lambda s: s**3, about, about_P)
        A = cross.T / about_P
        return value + A @ (mean - about), covariance + A * (P - about_P) * A + 0.5, P * A

    means, covariances, _ = reference.smooth(
        reference.with_noise(lambda r, s: 0.9 * s, 0.5), measure, [0.5], np.eye(1), y
    )
    assert_allclose(result.means, means, atol=1e-3)
    assert_allclose(result.covariances, covariances, rtol=1e-2)


def test_the_gate_treats_an_outlier_as_missing(backend):
    estimator = example("vanderpol", backend)
    y = estimator.simulate(60, seed=3).y
    spoilt, missing = y.copy(), y.copy()
    spoilt[30, 1], missing[30, 1] = 500, np.nan
    result, expected = estimator.smooth(spoilt, gate=0.99999), estimator.smooth(missing)
    assert np.argwhere(result.rejected).tolist() == [[30, 1]]
    assert_allclose(result.means, expected.means, atol=1e-12)
    assert result.log_likelihood == pytest.approx(expected.log_likelihood)


def test_the_gate_is_the_chi_square_quantile(backend):
    edge = 1.959964 * np.sqrt(2)
    assert [walk(backend).filter([y], gate=0.95).rejected.item() for y in (edge - 1e-4, edge + 1e-4)] == [
        False,
        True,
    ]


def test_a_gate_that_loses_the_track_says_so():
    with pytest.warns(GicodegenWarning, match="row 30: the gate rejected 70 readings in a row of 'y0'"):
        walk().filter([0] * 30 + [50] * 70, Q=1e-4, gate=0.999)
