"""The two navigation examples, against a truth that their models had no part in."""

import runpy

import numpy as np
import polars as pl
import pytest
from models import ROOT, example

from benchmarks import attitude, magnets


def test_the_smoother_bridges_an_outage():
    flight, estimator = (
        runpy.run_path(ROOT / "examples" / "strapdown_flight.py"),
        example("strapdown", "cython"),
    )
    strays, squares = [], []
    for seed in range(5):
        logs = flight["fly"](seed)
        out = logs["truth"]["t"].is_between(*flight["OUTAGE"]).to_numpy()
        for run in (estimator.filter, estimator.smooth):
            result = run([logs["imu"], logs["gnss"]], times="t", covariances="diagonal")
            errors = result.means[:, :3] - logs["truth"].drop("t").to_numpy()
            strays.append(np.hypot(*errors[out, :2].T).max())
            squares.append(np.mean((errors / result.std[:, :3]) ** 2))
    assert min(strays[::2]) > 15 and max(strays[1::2]) < 5
    assert 0.8 < np.mean(squares) < 1.25


@pytest.fixture(scope="module")
def trials(data_folder):
    return [pl.read_parquet(path) for path in sorted((data_folder / "imu").glob("*.parquet"))]


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_attitude_against_vqf(trials):
    estimator = example("imu", "cython")
    filtered, live, smoothed, offline = np.mean([attitude.errors(estimator, one) for one in trials], axis=0)
    assert (live, offline) == pytest.approx((3.08, 3.18), abs=0.01)
    assert filtered < live and smoothed < 0.75 * offline

    hard = [magnets.attached(trials[0], 30, seed=50), trials[1][20_000:]]  # The second starts in mid-turn.
    for filtered, live, smoothed, offline in (attitude.errors(estimator, one) for one in hard):
        assert filtered < live and smoothed < offline
