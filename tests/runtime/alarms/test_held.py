"""A slow sensor's value that is held over the rows: the warning, and the option that counts it once."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import p, q, two_walks, v, walk_model
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import DataError, HeldReadingWarning
from gicodegen.runtime.alarms.held import held_readings

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")


def logs(rows=300, period=10):
    """As it was read, and as a logger writes it."""
    y = two_walks().simulate(rows, seed=0).y
    held, read = y.copy(), y.copy()
    held[:, 1], read[np.arange(rows) % period > 0, 1] = y[::period, 1].repeat(period)[:rows], np.nan
    return read, held


def test_a_held_value_counts_once(backend):
    (read, held), estimator = logs(60, 5), two_walks(backend)
    held[22, 1] = np.nan
    expected = estimator.smooth(read)
    assert_array_equal(estimator.smooth(held, held="y1").means, expected.means)
    twice = {"y0": np.tile(held[:, 0], 2), "y1": np.tile(held[:, 1], 2), "key": np.arange(120) // 60}
    assert estimator.log_likelihood(twice, by="key", held=["y1"]) == pytest.approx(
        2 * expected.log_likelihood
    )

    live = estimator.online(lag=4, held=["y1"])
    for r in [*range(15), 16, 17, 15, *range(18, 60)]:
        live.update({"y0": held[r, 0]}, time=r)
        live.update({"y1": held[r, 1]}, time=r)
    assert_allclose(live.lagged.mean, expected.means[-5])
    assert live.log_likelihood == pytest.approx(expected.log_likelihood)
    with pytest.raises(DataError, match="unknown measurement or sensor 'gps'"):
        estimator.filter(held, held=["gps"])


def test_a_change_in_one_of_a_sensors_measurements_is_a_reading_of_all():
    model = walk_model(states=[p, v], f=[p, v], h=[p, v], m0=0, sensors={"gps": ["y0", "y1"]})
    estimator, y = gicodegen.build(model, backend="numpy"), [[1, 2], [1, 2], [1, 3], [1, 3]]
    expected, live = (
        estimator.filter([[1, 2], [None, None], [1, 3], [None, None]]),
        estimator.online(held="gps"),
    )
    assert_array_equal(estimator.filter(y, held="gps").covariances, expected.covariances)
    assert_allclose([live.step(row).covariance for row in y], expected.covariances)


@pytest.mark.parametrize("period", [2, 10, 200])
def test_the_warning(period):
    _, held = logs(30 * period, period)
    with pytest.warns(
        HeldReadingWarning, match=rf"'y1' stands for about {period} rows.*held=\['y1'\]"
    ) as caught:
        two_walks().smooth(held.round(2))
    assert (caught[0].message.kind, caught[0].message.name) == ("held", "y1")


def test_the_warning_comes_once_in_live_use():
    live = two_walks().online()
    with pytest.warns(HeldReadingWarning) as caught:
        for row in logs(2000)[1]:
            live.step(row)
    assert [each.message.kind for each in caught].count("held") == 1


def test_the_command_line(tmp_path):
    model = walk_model(states=[p, v], f=[p, v], h=[p, v + 7], m0=0, Q=q, params={q: 1})
    package, paths = write_package(tmp_path, model, "held"), (tmp_path / "read.csv", tmp_path / "held.csv")
    for path, y in zip(paths, logs(40, 2), strict=True):
        np.savetxt(path, y, delimiter=",", header="y0,y1", comments="")
    for command, *flags in (["smooth"], ["filter", "--lag", 2], ["fit", "--free", "q"]):
        flags += ["--backend", "numpy"]
        assert (
            run(command, package, paths[1], "--held", "y1", *flags).out
            == run(command, package, paths[0], *flags).out
        )
    assert run("smooth", package, paths[1], "--backend", "numpy").err.count("--held y1") == 1
    assert "'gps'" in refusal("smooth", package, paths[1], "--held", "y1,gps")


SOUND = {
    "coarse and slow": lambda rng, n: (
        np.round(np.cumsum(rng.normal(0, 0.2, n)) + rng.normal(0, 0.1, n)) * 0.1
    ),
    "coarse and noisy": lambda rng, n: np.round(np.cumsum(rng.normal(0, 0.5, n)) + rng.normal(0, 0.7, n)),
    "an encoder": lambda rng, n: np.floor(np.arange(n) * rng.uniform(0.05, 0.6)),
    "a coarse swing": lambda rng, n: np.round(30 * np.sin(np.arange(n) * rng.uniform(0.005, 0.1))),
    "counts": lambda rng, n: rng.poisson(np.exp(np.sin(np.arange(n) / 30) * 2 - 1)) * 1.0,
    "a switch": lambda rng, n: np.cumsum(rng.random(n) < 0.1) % 2 * 1.0,
    "a few levels": lambda rng, n: rng.choice([0.0, 1, 5, 20], n)[np.cumsum(rng.random(n) < 0.1) % n],
    "rain": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    "saturated": lambda rng, n: np.clip(rng.normal(0, 4, n), -1, 1),
}


@pytest.mark.parametrize("kind", SOUND)
def test_readings_that_repeat_of_themselves_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    for rows in [20, 50, 100, 300, 3000] * 100:
        assert not held_readings(["y"], SOUND[kind](rng, rows)[None, :, None])


def test_measured_readings_raise_no_alarm(data_folder):
    names = ("silverbox", "nile", "lynx_hare", "pendulum", "polio", "pound_dollar", "lidar_radar")
    tables = [
        pl.read_csv(data_folder / f"{name}.csv", infer_schema_length=None, truncate_ragged_lines=True)
        for name in names
    ]
    for table in tables + [pl.read_parquet(path) for path in data_folder.glob("imu/*.parquet")]:
        numbers = table.cast(pl.Float64, strict=False)
        assert not held_readings(numbers.columns, numbers.to_numpy().astype(float)[None])
