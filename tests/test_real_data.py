"""Measured recordings, against the errors that an independent smoother reaches on them."""

import runpy

import numpy as np
import pytest
from models import ROOT, example
from numpy.testing import assert_allclose

import gicodegen


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_silverbox(data_folder, backend):
    V1, V2 = np.loadtxt(data_folder / "silverbox.csv", delimiter=",", skiprows=1, usecols=(0, 1))[
        105712:127400
    ].T
    hidden = np.arange(len(V2)) % 10 != 0
    estimator, y = example("silverbox", backend), np.where(hidden, np.nan, V2)

    def millivolts(method, **changes):
        with pytest.warns(gicodegen.InnovationWarning):
            result = method(y, inputs=V1, **changes)
        return 1e3 * rms((result.means[:, 0] - V2)[hidden])

    assert millivolts(estimator.smooth) == pytest.approx(0.525, abs=0.001)
    if backend == "cython":
        assert millivolts(estimator.filter) == pytest.approx(0.767, abs=0.001)
        assert millivolts(estimator.smooth, params={"a3": 0}) == pytest.approx(3.9, abs=0.05)


def test_pendulum(data_folder, backend):
    log = read(data_folder / "pendulum.csv")[:10_000:10]
    hidden = np.arange(len(log)) % 25 != 0
    result = example("real_pendulum", backend).smooth(np.where(hidden, np.nan, log["theta"]), times=log["t"])
    assert rms((result.means[:, 0] - log["theta"])[hidden]) == pytest.approx(0.0013, abs=0.00005)


def test_woods(data_folder):
    folder = data_folder / "woods"
    log, sightings = read(folder / "odometry_truth.csv"), read(folder / "range_bearing.csv")
    landmarks = read(folder / "landmarks.csv")["landmark"]
    y = np.full((len(log), len(landmarks), 2), np.nan)
    y[sightings["k"].astype(int), np.searchsorted(landmarks, sightings["landmark"])] = sightings[
        ["r", "b"]
    ].tolist()
    y, inputs, valid = y.reshape(len(log), -1), np.column_stack([log["v"], log["om"]]), log["true_valid"] == 1
    estimator = gicodegen.build(
        runpy.run_path(ROOT / "examples" / "woods.py")["woods"](folder), backend="cython"
    )

    for slip, expected in ((0, (0.056, 0.042)), (1e-4, (0.029, 0.017))):
        with pytest.warns(gicodegen.InnovationWarning):
            x, y_, theta = estimator.smooth(y, inputs=inputs, params={"slip": slip}).means.T
        position = np.hypot(x - log["x_true"], y_ - log["y_true"])
        heading = np.angle(np.exp(1j * (theta - log["th_true"])))
        assert (rms(position[valid]), rms(heading[valid])) == pytest.approx(expected, abs=0.0006)

    # NumPy takes half a minute over the whole log, so it is held to the compiled result on a stretch.
    with pytest.warns(gicodegen.InnovationWarning):
        compiled, twin = (
            e.smooth(y[:1000], inputs=inputs[:1000], params={"slip": 1e-4})
            for e in (estimator, estimator.using(backend="numpy"))
        )
    assert_allclose(twin.means, compiled.means, atol=1e-8)
    assert_allclose(twin.covariances, compiled.covariances, atol=1e-11)
