"""Time stamps, drifts, estimates between the rows, and forecasts."""

import datetime

import numpy as np
import pytest
import reference
import sympy as sp
from models import a, dt, example, forced_oscillator, k, t, walk, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import DataError, Model, NumericalError

TIMES = np.array([0.0, 0.25, 0.25, 1.0, 3.5, 3.625])
FORCE = np.array([9.0, 1.0, 5.0, -2.0, 0.5, 3.0])
Y = np.array([1.1, 0.9, 0.8, np.nan, 0.2, 0.3])


def exact_oscillator(times, force, y, t0=0.0):
    gaps = np.diff(times, prepend=t0)

    def predict(r, mean, P):
        A, response, Q = reference.discretise(np.array([[0, 1], [-4, -0.4]]), np.diag([0, 0.3]), gaps[r])
        return A @ mean + response[:, 1] * force[r], A @ P @ A.T + Q, P @ A.T

    measure = reference.with_noise(lambda r, state: state[:1], 0.01, 2)
    return reference.smooth(predict, measure, [1, 0], np.diag([0.5, 2]), np.asarray(y)[:, None])


@pytest.mark.parametrize("max_step", [None, 0.01])
def test_a_linear_drift_matches_the_matrix_exponential(backend, max_step):
    means, covariances, log_likelihood = exact_oscillator(TIMES, FORCE, Y, t0=-0.5)
    result = forced_oscillator(backend, max_step).smooth(Y, times=TIMES, inputs=FORCE, t0=-0.5)
    assert_allclose(result.means, means, atol=2e-7)
    assert_allclose(result.covariances, covariances, atol=2e-7)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.parametrize("max_step", [None, 0.01])
def test_each_series_has_its_own_stamps(max_step):
    estimator, times = forced_oscillator(max_step=max_step), np.outer([1, 0.1, 3, 0, 0.7], TIMES)
    batch = estimator.smooth(np.tile(Y[:, None], (5, 1, 1)), times=times, inputs=FORCE)
    for own_times, means in zip(times, batch.means, strict=True):
        assert_allclose(means, estimator.smooth(Y, times=own_times, inputs=FORCE).means, atol=1e-11)


def test_state_dependent_diffusion_and_time(backend):
    model = Model(states=[x], drift=[sp.cos(t) * x], Q=[0.2 * x**2], time=t, h=[x], R=1, m0=[2], P0=0.1)
    estimator, times = gicodegen.build(model, backend=backend), np.array([0, 0.7, 2.0])
    result = estimator.filter([np.nan] * 3, times=times)
    mean = 2 * np.exp(np.sin(times))
    assert_allclose(result.means[:, 0], mean, rtol=1e-6)
    assert_allclose(
        result.variances[:, 0], 4.1 * np.exp(2 * np.sin(times) + 0.2 * times) - mean**2, rtol=1e-6
    )
    ends = estimator.simulate(3, runs=20_000, seed=0, times=times).states[:, -1, 0]
    assert ends.mean() == pytest.approx(mean[-1], rel=0.02)
    assert ends.var() == pytest.approx(result.variances[-1, 0], rel=0.1)


def test_every_kind_of_stamp_gives_the_same_gaps():
    import pandas as pd

    estimator = forced_oscillator()
    expected = estimator.smooth(Y, times=TIMES, inputs=FORCE).means
    epoch = 1_790_000_000_123_456_789 + (TIMES * 1e9).astype(np.int64)
    start = datetime.datetime(2026, 3, 29, 0, 59, 59, tzinfo=datetime.UTC)
    for options in (
        {"times": epoch, "stamp_unit": "ns"},
        {"times": epoch.view("M8[ns]")},
        {"times": (TIMES * 60e3).astype("m8[ms]"), "time_unit": "min"},
        {"times": [start + datetime.timedelta(seconds=s) for s in TIMES], "t0": start},
        {"times": pd.to_datetime(start) + pd.to_timedelta(TIMES, unit="s")},
        {"times": (pd.to_datetime(start) + pd.to_timedelta(TIMES, unit="s")).tz_convert("Europe/Berlin")},
    ):
        assert_array_equal(estimator.smooth(Y, inputs=FORCE, **options).means, expected)


def test_nanosecond_stamps_keep_a_gap_of_one_nanosecond():
    estimator, epoch = forced_oscillator(), 1_790_000_000_123_456_789 + np.arange(3)
    found, expected = (
        estimator.filter([1, 2, 3], times=times, inputs={"a": 0}) for times in (epoch, [0, 1, 2])
    )
    assert_array_equal(found.means, expected.means)
    assert_array_equal(found.times, epoch)


def test_a_gap_in_the_wrong_unit_is_an_error(backend):
    with pytest.raises(NumericalError, match=r"row 1: .* unit of the time stamps"):
        forced_oscillator(backend, 0.01).smooth([1, 2], times=[0, 1e9], inputs=[0, 0])


def test_estimates_between_and_beyond_the_rows(backend):
    result = forced_oscillator(backend).smooth(Y, times=TIMES, inputs=FORCE, at=[2.0, 0.25, 5.0])
    times, force = np.insert(TIMES, [4, 6], [2, 5]), np.insert(FORCE, [4, 6], [0.5, 3])
    means, covariances, _ = exact_oscillator(times, force, np.insert(Y, [4, 6], np.nan))
    assert result.times.tolist() == [2.0, 0.25, 5.0]
    assert_allclose(result.means, means[[4, 2, 7]], atol=1e-6)
    assert_allclose(result.covariances, covariances[[4, 2, 7]], atol=1e-6)


def test_forecast_of_states_and_readings(backend):
    ahead = walk(backend).smooth([1, 2, 4], covariances="none").forecast(2)
    assert_allclose(ahead.means[:, 0], [3, 3])
    assert_allclose(ahead.variances[:, 0], 8 / 13 + np.array([1, 2]))
    assert_allclose(ahead.predicted_measurements().covariances.ravel(), 8 / 13 + np.array([2, 3]))
    assert_allclose(ahead.predicted_measurements(noise=False).std, ahead.std)


def test_a_forecast_goes_on_counting_steps_and_time(backend):
    estimator = example("vanderpol", backend)
    y = estimator.simulate(30, runs=2, seed=0).y
    ahead = estimator.smooth(y[:, :20]).forecast(4).forecast(6)
    y[:, 20:] = np.nan
    assert_allclose(ahead.means, estimator.filter(y).means[:, 24:], atol=1e-12)

    past = forced_oscillator(backend).smooth(Y[:4], times=TIMES[:4], inputs=FORCE[:4])
    means, _, _ = exact_oscillator(TIMES, FORCE, [*Y[:4], np.nan, np.nan])
    assert_allclose(past.forecast(times=TIMES[4:], inputs=FORCE[4:]).means, means[4:], atol=1e-6)
    with pytest.raises(DataError, match="before the last row's"):
        past.forecast(times=[0.5], inputs=[0])


def test_predicted_measurements_are_the_moments_of_h():
    result = example("cubic_sensor").smooth([0.3, -2.0])
    mean, covariance, _ = reference.moments(lambda state: state**3, result.means[1], result.covariances[1])
    found = result.predicted_measurements()
    assert_allclose(found.means[1], mean)
    assert_allclose(found.covariances[1], covariance + 0.5)


@pytest.mark.parametrize("runs", [4000, None])
def test_simulated_data_is_what_the_filter_expects(runs):
    estimator, rows = example("vanderpol"), 5 if runs else 20_000
    states, y = estimator.simulate(rows, runs=runs, seed=0, params={"A": 1}, P0=0.01, Q=[1e-3, 1e-3, 0])
    result = estimator.filter(y, params={"A": 1}, P0=0.01, Q=[1e-3, 1e-3, 0], innovations=True)
    assert result.nis.mean() == pytest.approx(2, rel=0.03)
    assert np.mean(((result.means - states) / result.std)[..., :2] ** 2) == pytest.approx(1, rel=0.1)


def test_a_simulated_drift_has_the_exact_moments():
    means, covariances, _ = exact_oscillator(TIMES, FORCE, np.full(6, np.nan))
    runs = 2000
    ends = forced_oscillator().simulate(6, runs=runs, seed=0, times=TIMES, inputs=FORCE).states[:, -1]
    whitened = np.linalg.solve(np.linalg.cholesky(covariances[-1]), (ends - means[-1]).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=3 / runs**0.5)
    assert_allclose(np.cov(whitened), np.eye(2), atol=3 * (2 / runs) ** 0.5)


def test_a_simulation_that_diverges_says_where():
    with pytest.raises(NumericalError, match=r"row \d+: .* 'v'"):
        example("vanderpol").simulate(50, seed=0, params={"delta": 5})


def test_what_would_silently_change_the_model_is_refused():
    counting = gicodegen.build(walk_model(f=[x + k * dt], step=k, dt=dt), backend="numpy")
    with pytest.raises(DataError, match="this one counts steps"):
        counting.smooth([1, 2], times=[0, 1], at=[0.5])
    noisy = gicodegen.build(walk_model(f=None, drift=[-x + a], noises={a: 1}), backend="numpy")
    with pytest.raises(DataError, match="Q= cannot replace"):
        noisy.smooth([1, 2], times=[0, 1], Q=0.1)


def test_a_fault_among_added_rows_names_the_users_own_row():
    with pytest.raises(NumericalError, match=r"^row 2"):
        forced_oscillator("numpy").smooth([1, 2, 1e200], times=[0, 1, 2], inputs={"a": 0}, at=[0.2, 0.4, 1.5])
