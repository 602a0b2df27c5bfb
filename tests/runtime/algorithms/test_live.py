"""Live filtering, against the batch filter and smoother."""

import pickle

import numpy as np
import pytest
from models import example, forced_oscillator, walk
from numpy.testing import assert_allclose, assert_array_equal

from gicodegen import DataError, GicodegenWarning, NumericalError

R = [[0.1, 0.05], [0.05, 0.2]]


@pytest.fixture(params=[False, True], ids=["plain", "square root"])
def vanderpol(request, backend):
    estimator = example("vanderpol", backend, square_root=request.param)
    y = estimator.simulate(12, seed=5).y
    y[3], y[6, 0] = np.nan, np.nan
    return estimator, y


def test_steps_agree_with_the_batch_filter(vanderpol):
    estimator, y = vanderpol
    batch, live = estimator.filter(y, params={"A": 90}, innovations=True), estimator.online(params={"A": 90})
    estimates = [live.step(row) for row in y]
    assert [estimate.row for estimate in estimates] == list(range(12))
    assert_allclose([estimate.mean for estimate in estimates], batch.means, atol=1e-13)
    assert_allclose([estimate.covariance for estimate in estimates], batch.covariances, atol=1e-13)
    assert_allclose([estimate.innovations for estimate in estimates], batch.innovations, atol=1e-12)
    assert live.log_likelihood == pytest.approx(batch.log_likelihood, abs=1e-11)


def test_sensors_may_arrive_one_by_one_even_with_correlated_noise(vanderpol):
    estimator, y = vanderpol
    batch, live = estimator.filter(y, R=R), estimator.online(R=R)
    for position, velocity in y:
        live.predict()
        live.update({"velocity": velocity})
        live.update({"position": position})
    assert_allclose(live.mean, batch.means[-1], atol=1e-13)
    assert live.log_likelihood == pytest.approx(batch.log_likelihood, abs=1e-11)


def test_a_first_row_that_measures_the_prior_and_a_second_reading_of_one_state(backend):
    live = walk(backend).online()
    assert live.step(1).mean.item() == pytest.approx(0.5)
    assert live.update(2).mean.item() == pytest.approx(1)
    assert live.covariance.item() == pytest.approx(1 / 3)
    assert live.predict().covariance.item() == pytest.approx(4 / 3)


def test_fixed_lag_and_pickling(vanderpol):
    estimator, y = vanderpol
    live = estimator.online(lag=3)
    for r, row in enumerate(y):
        live.step({"position": row[0]})
        live = pickle.loads(pickle.dumps(live))
        live.update({"velocity": row[1]})
        smoothed = estimator.smooth(y[: r + 1])
        assert_allclose([estimate.mean for estimate in live.smoothed()], smoothed.means[-4:], atol=1e-12)
        assert (live.lagged is None) == (r < 3)
    assert live.lagged.row == 8
    assert_allclose(live.lagged.covariance, smoothed.covariances[8], atol=1e-13)


def test_a_refused_reading_leaves_the_state_untouched(vanderpol):
    estimator, y = vanderpol
    live = estimator.online()
    for position, velocity in y:
        live.step({"position": position})
        for bad, error in (
            ([1, np.inf], DataError),
            ([1], DataError),
            ({"speed": 1}, DataError),
            ([0, 1e200], NumericalError),
        ):
            with pytest.raises(error):
                live.step(bad)
        with pytest.raises(DataError, match="'velocity' is infinite"):
            live.update({"velocity": np.inf})
        live.update({"velocity": velocity})
    assert_allclose(live.mean, estimator.filter(y).means[-1], atol=1e-13)


def test_times_and_inputs(backend):
    estimator, times, force, y = forced_oscillator(backend), [0.5, 0.5, 2], [1, 2, 3], [1.0, 0.9, -0.3]
    live = estimator.online(t0=0)
    for row in zip(y, force, times, strict=True):
        live.step(*row)
        with pytest.raises(DataError, match="before the previous row's"):
            live.step(0, inputs=0, time=0.1)
    assert_allclose(live.mean, estimator.filter(y, times=times, inputs=force, t0=0).means[-1], atol=1e-13)


def test_the_gate(backend):
    live = walk(backend).online(gate=0.999, Q=0)
    before = live.step(0.0).mean
    assert live.step(50.0).rejected.tolist() == [True]
    assert_array_equal(live.mean, before)
    with pytest.warns(GicodegenWarning, match="probably lost"):
        for _ in range(19):
            live.step(50.0)
