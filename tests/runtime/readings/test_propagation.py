"""`iterations` on readings with a distribution, against a smoother on a grid."""

import numpy as np
import pytest
from models import example
from numpy.testing import assert_allclose
from scipy import stats
from zoo import KINDS, NAMES, RHO, TRIALS, Q, drawn, on_a_grid, only, zoo


def distance(result, grid):
    means, deviations, _ = grid
    return np.abs((result.means[:, 0] - means) / deviations)


def smoothed_both_ways(name, estimator, rows, iterations):
    y = drawn(rows).y[:, NAMES.index(name)]
    with np.errstate(all="ignore"):
        grid = on_a_grid(lambda x: KINDS[name][1](y[:, None], x, 0), RHO, Q)
    return estimator.smooth(only(name, y), iterations=iterations, **TRIALS), grid


@pytest.mark.parametrize("name", ["poisson", "spread", "negative", "binomial", "censored", "gumbel"])
def test_log_concave_likelihoods(name):
    result, grid = smoothed_both_ways(name, zoo(), 150, 15)
    assert distance(result, grid).max() < 0.02
    assert_allclose(result.std[:, 0], grid[1], rtol=0.1)
    assert result.log_likelihood == pytest.approx(grid[2], abs=0.5)


@pytest.mark.parametrize("name", ["student", "mixture"])
def test_heavy_tails(name):
    (once, grid), (result, _) = (smoothed_both_ways(name, zoo(), 150, passes) for passes in (1, 60))
    assert distance(result, grid).mean() < min(0.02, distance(once, grid).mean() / 3)


def test_counts_of_none_and_of_a_million(backend):
    result = zoo(backend).smooth(only("poisson", [0, 1e6, 0]), Q=[100, 1], P0=100, iterations=30, **TRIALS)
    assert result.means[1, 0] == pytest.approx(np.log(1e6) - 0.5, abs=1e-5)
    assert result.std[1, 0] == pytest.approx(1e-3, rel=1e-4)
    # The middle state is as good as known, which leaves the last one a problem of its own.
    grid = np.linspace(-80, 10, 9001)
    weights = stats.norm.pdf(grid, RHO * result.means[1, 0], 10) * np.exp(-np.exp(grid + 0.5))
    assert result.means[2, 0] == pytest.approx(weights @ grid / weights.sum(), abs=2e-3)


def test_back_ends_and_batches_agree():
    y = drawn(10, 2).y.copy()
    y[0, 3], y[..., NAMES.index("square")] = np.nan, np.nan
    batch, once = (zoo().smooth(y, iterations=passes, innovations=True, **TRIALS) for passes in (40, 1))
    assert_allclose(batch.innovations, once.innovations, atol=1e-9)
    alone = zoo("numpy", square_root=True).smooth(y[0], iterations=40, **TRIALS)
    assert_allclose(alone.means, batch.means[0], atol=1e-6)
    assert alone.log_likelihood == pytest.approx(batch.log_likelihood[0], abs=1e-6)


def test_polio(data_folder):
    k, y = np.loadtxt(data_folder / "polio.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T[:, :, None]
    w = 2 * np.pi * k / 12
    seasons = 0.1621 * np.cos(w) - 0.4817 * np.sin(w) + 0.4131 * np.cos(2 * w) - 0.0109 * np.sin(2 * w)
    rate = np.exp(0.2416 - 3.814e-3 * k + seasons)
    grid = on_a_grid(lambda x: stats.poisson.logpmf(y, rate * np.exp(x)), 0.6274, 0.538**2)
    assert grid[2] == pytest.approx(-248.273, abs=1e-3)
    assert distance(example("polio", "numpy").smooth(y, iterations=15), grid).max() < 0.001
    start = {"rho": 0.2, "sigma": 1} | {f"b{i}": 0 for i in range(6)}
    fit = example("polio").fit(y, free=list(start), params=start)
    assert_allclose([fit.params["rho"], abs(fit.params["sigma"])], [0.668, 0.515], atol=1e-3)


def test_pound_and_dollar(data_folder):
    y = np.loadtxt(data_folder / "pound_dollar.csv", delimiter=",", skiprows=1, usecols=1)[:, None]
    grid = on_a_grid(lambda x: stats.norm.logpdf(y, 0, np.exp((x - 0.91831) / 2)), 0.97432, 0.16973**2)
    assert grid[2] == pytest.approx(-918.652, abs=1e-3)
    assert distance(example("volatility").smooth(y, iterations=15), grid).max() < 0.001
    start = {"phi": 0.5, "sigma": 0.5, "mu": 0}
    fit = example("volatility").fit(y, free=list(start), params=start)
    assert_allclose([fit.params[name] for name in start], [0.974, 0.173, -0.923], atol=1e-3)


def test_city_drive(data_folder):
    log, truth = (
        np.genfromtxt(data_folder / "city_gnss" / name, delimiter=",", names=True)
        for name in ("pseudoranges.csv", "odometry_truth.csv")
    )
    estimator = example("city_gnss", square_root=True)
    track = np.column_stack([truth[f"{axis}_true"] for axis in "xyz"])
    up, last_of_epoch = (
        track[0] / np.linalg.norm(track[0]),
        np.searchsorted(log["t"], truth["t"], "right") - 1,
    )

    def horizontal_error(method):
        result = method(log["pseudorange"], times=log["t"], inputs={k: log[k] for k in estimator.inputs})
        errors = result.means[last_of_epoch, :3] - track
        return np.sqrt(np.mean((errors**2).sum(axis=1) - (errors @ up) ** 2))

    assert horizontal_error(estimator.filter) == pytest.approx(14.1, abs=0.2)
    assert horizontal_error(estimator.smooth) == pytest.approx(12.2, abs=0.2)
