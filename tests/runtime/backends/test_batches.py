"""Many series at once: lanes, threads, and what happens when one goes wrong."""

import _thread
import threading

import numpy as np
import pytest
from models import example, forced_oscillator, walk
from numpy.testing import assert_allclose, assert_array_equal

from gicodegen import DataError, GicodegenWarning, NumericalError


@pytest.mark.parametrize("name", ["vanderpol", "pendulum", "tracker"])
def test_each_series_has_its_own_gaps_params_and_prior(backend, name):
    estimator, rng = example(name, backend), np.random.default_rng(0)
    states, y = estimator.simulate(25, runs=11, seed=1)
    y[rng.random(y.shape) < 0.3] = np.nan
    params = {key: value * rng.uniform(0.9, 1.1, 11) for key, value in list(estimator.params.items())[:2]}
    m0, P0 = states[:, 0], rng.uniform(0.1, 1, (11, 1, 1)) * np.eye(states.shape[2])
    batch = estimator.smooth(y, params=params, m0=m0, P0=P0, innovations=True)
    for i in (0, 5, 10):
        own = {key: value[i] for key, value in params.items()}
        alone = estimator.smooth(y[i], params=own, m0=m0[i], P0=P0[i], innovations=True)
        for field in ("means", "covariances", "log_likelihood", "innovation_covariances", "nis"):
            assert_allclose(getattr(batch.series(i), field), getattr(alone, field), rtol=1e-8, atol=1e-10)


def test_threads_change_nothing():
    estimator = example("vanderpol")
    y = estimator.simulate(100, runs=67, seed=1, start=[2.75, 0, 2]).y
    assert_array_equal(estimator.smooth(y, threads=1).means, estimator.smooth(y, threads=3).means)


def test_a_diverging_series_leaves_the_others_intact(backend):
    estimator = example("vanderpol", backend)
    y = estimator.simulate(30, runs=9, seed=1).y
    sound = estimator.smooth(y)
    y[4, 10] = 1e120
    with pytest.warns(
        GicodegenWarning, match=r"1 of 9 series failed.* series 4, row 11: .* 'v' are not finite"
    ):
        smoothed, filtered = estimator.smooth(y), estimator.filter(y)
    assert {series: failure.row for series, failure in smoothed.failures.items()} == {4: 11}
    assert_allclose(np.delete(smoothed.means, 4, axis=0), np.delete(sound.means, 4, axis=0), atol=1e-12)
    assert np.isnan(smoothed.means[4]).all()
    assert np.isnan(smoothed.log_likelihood[4])
    assert np.isnan(filtered.means[4]).any(axis=1).tolist() == [False] * 11 + [True] * 19
    with pytest.raises(NumericalError, match=r"^row 11"):
        estimator.smooth(y[4])


def test_a_batch_of_which_nothing_is_left_is_an_error(backend):
    with pytest.raises(NumericalError, match="all 2 series failed"):
        walk(backend).smooth(np.full((2, 3, 1), 1e200))


def test_a_bad_param_is_blamed_on_its_series(backend):
    with pytest.raises(DataError, match="'q' is a variance"):
        forced_oscillator(backend).smooth(np.zeros((2, 1, 1)), times=[0], inputs=[0], params={"q": [1, -1]})


@pytest.mark.parametrize("series", [1, 40])
def test_ctrl_c_stops_a_long_run(series):
    estimator = example("real_pendulum")
    estimator.filter(np.full((series, 1, 1), 1.5), times=[0])
    # Hours of Runge-Kutta steps.
    times = np.arange(10_000) * 9e3
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        estimator.smooth(np.zeros((series, 10_000, 1)), times=times, threads=2)
    assert not [thread for thread in threading.enumerate() if thread.name == "gicodegen"]
