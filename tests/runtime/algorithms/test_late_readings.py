"""Readings that come late, against the batch filter and smoother on the sorted log."""

import pickle
import warnings

import numpy as np
import pytest
from models import example, forced_oscillator, walk
from numpy.testing import assert_allclose

from gicodegen import DataError, NumericalError

LAG = 6


def assert_as_sorted(live, estimator, y, iterations=1, **conditions):
    filtered = estimator.filter(y, iterations=iterations, **conditions)
    assert live.estimate.row == len(y) - 1
    assert_allclose(live.mean, filtered.means[-1], atol=1e-11)
    assert_allclose(live.covariance, filtered.covariances[-1], atol=1e-11)
    assert live.log_likelihood == pytest.approx(filtered.log_likelihood, abs=1e-10)
    if iterations == 1:
        smoothed, lagged = estimator.smooth(y, **conditions), live.smoothed()
        assert_allclose([each.mean for each in lagged], smoothed.means[-LAG - 1 :], atol=1e-11)
        assert_allclose([each.covariance for each in lagged], smoothed.covariances[-LAG - 1 :], atol=1e-11)


@pytest.mark.parametrize("options", [{}, {"gate": 0.999, "t0": -1.0}, {"iterations": 3}], ids=str)
def test_rows_in_any_order_within_the_lag(backend, options):
    estimator, rng = forced_oscillator(backend), np.random.default_rng(0)
    times, force = np.cumsum(rng.uniform(0.05, 0.3, 30)), rng.normal(0, 0.1, 30)
    y = estimator.simulate(30, times=times, inputs=force, seed=1, t0=options.get("t0")).y
    y[17] += 5 * ("gate" in options)
    order = np.argsort(np.arange(30) + rng.uniform(0, LAG, 30))
    order[:3] = np.sort(order[:3])[::-1]
    live = estimator.online(lag=LAG, **options)
    for count, r in enumerate(order, 1):
        live.update(y[r], inputs=force[r], time=times[r])
        if count % 10 == 3:
            live, come = pickle.loads(pickle.dumps(live)), np.sort(order[:count])
            assert_as_sorted(live, estimator, y[come], times=times[come], inputs=force[come], **options)
    assert_as_sorted(live, estimator, y, times=times, inputs=force, **options)


def test_a_reading_at_a_rows_own_stamp_joins_it(backend):
    estimator, R = example("vanderpol", backend), [[0.1, 0.05], [0.05, 0.2]]
    y, times = estimator.simulate(24, seed=5).y, np.datetime64("2024-01-01") + np.arange(24).astype("m8[s]")
    live = estimator.online(lag=LAG, R=R)
    for r in range(24 + LAG):
        if r < 24:
            live.step({"position": y[r, 0]}, time=times[r])
        if r >= LAG:
            live.update({"velocity": y[r - LAG, 1]}, time=times[r - LAG])
    assert_as_sorted(live, estimator, y, R=R)


def test_a_new_row_has_the_inputs_of_the_next(backend):
    estimator = forced_oscillator(backend)
    live = estimator.online(lag=LAG)
    for time, force in enumerate([1, 2, 3]):
        live.step(None, inputs=force, time=time)
    live.update(0.4, time=0.5)
    assert_as_sorted(live, estimator, [None, 0.4, None, None], times=[0, 0.5, 1, 2], inputs=[1, 2, 2, 3])


def test_a_refused_reading_changes_nothing(backend):
    live = walk(backend).online(lag=LAG)
    y = walk(backend).simulate(20, seed=0).y[:, 0]
    for time, reading in enumerate(y):
        live.step(reading, time=time)
    with pytest.raises(DataError, match=r"the row 6 back.*raise lag="):
        live.update(0.0, time=19 - LAG - 0.01)
    with pytest.raises(DataError, match="infinite"):
        live.update(np.inf, time=17.5)
    with pytest.raises(NumericalError):
        live.update(1e200, time=17.5)
    assert_as_sorted(live, walk(backend), y)
    live.update(0.3, time=19 - LAG + 0.5)
    assert_as_sorted(live, walk(backend), np.insert(y, 20 - LAG, 0.3))


def test_a_time_needs_a_lag_and_stamped_rows():
    live = walk().online()
    live.step(0.0, time=1)
    with pytest.raises(DataError, match="raise lag="):
        live.update(0.0, time=0)
    live = walk().online(lag=3)
    live.step(0.0)
    with pytest.raises(DataError, match="no time stamps"):
        live.update(0.0, time=0)


def test_going_through_the_rows_again_repeats_no_warning():
    live = walk().online(lag=LAG, gate=0.999, Q=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for time in range(22):
            live.step(50.0, time=time)
        live.update(50.0, time=18)
    assert [warning.message.kind for warning in caught] == ["lost"]
