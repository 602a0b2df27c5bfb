"""`iterations` on the filter and live."""

import pickle

import numpy as np
import polars as pl
import pytest
from cli_helpers import run
from models import ROOT, example, walk
from numpy.testing import assert_allclose

import gicodegen

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
CLOCK = {"times": "time_us", "stamp_unit": "us"}


def by_quadrature(readings, passes):
    """The cubic sensor's filter, with each regression of x³ on x taken from 20 nodes."""
    z, w = np.polynomial.hermite_e.hermegauss(20)
    w, mean, variance, found = w / w.sum(), 0.5, 1.0, []
    for y in readings:
        m, P = mean, variance = 0.9 * mean, 0.81 * variance + 0.5
        for _ in range(passes):
            cube = (mean + variance**0.5 * z) ** 3
            slope = w @ (cube * z) / variance**0.5
            S = slope**2 * (P - variance) + w @ (cube - w @ cube) ** 2 + 0.5
            mean = m + P * slope / S * (y - w @ cube - slope * (m - mean))
            variance = P - (P * slope) ** 2 / S
        found.append((mean, variance))
    return np.array(found)


def test_two_passes_equal_quadrature(backend):
    y = [2.0, -0.3, 9.0, 4.0]
    result = example("cubic_sensor", backend).filter(y, iterations=2)
    assert_allclose(np.hstack([result.means, result.covariances[:, 0]]), by_quadrature(y, 2), rtol=1e-10)


def test_many_passes_reach_the_fixed_point(backend):
    result = example("cubic_sensor", backend).filter([9.0], iterations=100)
    mean, variance = by_quadrature([9.0], 300)[0]
    assert result.means[0, 0] == pytest.approx(mean, abs=1e-3 * variance**0.5)
    assert result.covariances[0, 0, 0] == pytest.approx(variance, rel=1e-3)


def test_a_linear_model_counts_each_reading_once():
    once, often = (walk("numpy").filter([1, np.nan, 4], iterations=n) for n in (1, 9))
    assert_allclose(often.means, once.means)
    assert_allclose(often.covariances, once.covariances)
    assert often.log_likelihood == pytest.approx(once.log_likelihood)


def test_batches_live_use_and_back_ends_agree():
    estimator, options = example("cubic_sensor"), {"iterations": 12, "gate": 0.999}
    y = estimator.simulate(30, runs=5, seed=1).y
    y[1, 4] = y[:, 9] = np.nan
    batch = estimator.filter(y, **options)
    assert_allclose(example("cubic_sensor", "numpy").filter(y, **options).means, batch.means, atol=1e-8)
    live = estimator.online(**options)
    for row, reading in enumerate(y[1]):
        live = pickle.loads(pickle.dumps(live)) if row == 10 else live
        assert_allclose(live.step(reading).mean, batch.means[1, row], atol=1e-8)
    assert live.log_likelihood == pytest.approx(batch.log_likelihood[1])


def test_iterations_must_be_a_count():
    with pytest.raises(gicodegen.DataError, match="iterations"):
        walk("numpy").online(iterations=0)


def test_lidar_and_radar(data_folder, backend):
    log, estimator = pl.read_csv(data_folder / "lidar_radar.csv"), example("lidar_radar", backend)
    truth = log.select(pl.col("^.*_true$")).to_numpy()
    with pytest.warns(gicodegen.ConvergenceWarning, match="iterations=5") as caught:
        estimator.filter(log, **CLOCK)
    assert (caught[0].message.kind, caught[0].message.name) == ("blurred", "range_rate")
    errors = estimator.filter(log, iterations=5, **CLOCK).means - truth
    assert (np.sqrt(np.mean(errors**2, axis=0)) < [0.11, 0.11, 0.52, 0.52]).all()


def test_lidar_and_radar_from_a_file_and_a_pipe(data_folder):
    data, model = data_folder / "lidar_radar.csv", ROOT / "examples" / "lidar_radar.py"
    flags = ["--time", "time_us", "--stamp-unit", "us"]
    for source, stdin in ((data, b""), ("-", data.read_bytes())):
        assert "--iterations 5" in run("filter", model, source, *flags, stdin=stdin).err
        outcome = run("filter", model, source, *flags, "--iterations", 5, stdin=stdin)
        assert "warning" not in outcome.err
        assert np.sqrt(np.mean((outcome.table["vx"] - pl.read_csv(data)["vx_true"]).to_numpy() ** 2)) < 0.52
