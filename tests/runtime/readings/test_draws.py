"""Simulation, residuals and predicted measurements of readings with a distribution."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats
from zoo import NAMES, TRIALS, drawn, only, v, x, zoo

import gicodegen
from gicodegen.distributions import LogDensity, Normal, Poisson

X, S = 0.4, -0.3
GIVEN_STATE = {
    "poisson": stats.poisson(np.exp(X + 0.5)),
    "student": stats.t(4, X, 0.3),
    "plain": stats.norm(X + S, 0.5),
    "spread": stats.norm(0, np.exp(X / 2)),
    "negative": stats.nbinom(3, 3 / (3 + np.exp(X))),
    "binomial": stats.binom(10, 1 / (1 + np.exp(-X))),
    "gumbel": stats.gumbel_r(X, 0.3),
    "both": stats.norm(X, np.exp(S)),
}


def assert_follows(draws, cdf):
    points = np.quantile(draws, np.linspace(0.01, 0.99, 50), method="lower")
    assert np.abs((draws[:, None] <= points).mean(axis=0) - cdf(points)).max() < 1.8 / np.sqrt(len(draws))


def test_draws_follow_the_distributions():
    y = zoo("numpy").simulate(1, runs=4000, start=[X, S], seed=0, **TRIALS).y[:, 0]
    cdfs = {name: each.cdf for name, each in GIVEN_STATE.items()}
    cdfs["mixture"] = lambda y: 0.9 * stats.norm.cdf(y, X, 0.3) + 0.1 * stats.norm.cdf(y, X + 1, 3)
    cdfs["censored"] = stats.norm(X, 0.3).cdf
    for name, cdf in cdfs.items():
        assert_follows(y[:, NAMES.index(name)], cdf)


def still(reading, at):
    model = gicodegen.Model(states=[x], f=[x], h=[reading], m0=at, P0=0)
    return gicodegen.build(model, backend="numpy")


@pytest.mark.parametrize(
    ("reading", "at", "peer"),
    [
        (LogDensity(-sp.log(sp.pi * (1 + (v - x) ** 2)), v), 1e6, stats.cauchy(1e6)),
        (LogDensity(-v / x - sp.log(sp.pi * v * x) / 2, v, lower=0), 1e-4, stats.gamma(0.5, scale=1e-4)),
        (LogDensity(v * sp.log(1 - x) + sp.log(x), v, lower=0, discrete=True), 0.2, stats.geom(0.2, -1)),
        (
            LogDensity(v * x - sp.exp(x) - sp.loggamma(v + 1), v, lower=0, discrete=True),
            14,
            stats.poisson(np.e**14),
        ),
        (
            LogDensity(50 * sp.cos(v - x) - np.log(2 * np.pi * np.i0(50)), v, lower=-np.pi, upper=np.pi),
            3.1,
            SimpleNamespace(
                cdf=lambda y: stats.vonmises.cdf(y, 50, 3.1) - stats.vonmises.cdf(-np.pi, 50, 3.1)
            ),
        ),
    ],
)
def test_draws_from_a_log_density(reading, at, peer):
    assert_follows(still(reading, at).simulate(2000, seed=0).y[:, 0], peer.cdf)


def test_a_log_density_must_be_normalised_to_be_drawn_from():
    with pytest.raises(gicodegen.ModelError, match="'y0' does not integrate to 1"):
        still(LogDensity(-((v - x) ** 2), v), 0).simulate(3)


def test_predicted_measurements():
    nothing = np.full((1, len(NAMES)), np.nan)
    known = zoo().filter(nothing, m0=[X, S], P0=0, **TRIALS).predicted_measurements()
    for name, peer in GIVEN_STATE.items():
        i = NAMES.index(name)
        assert_allclose([known.means[0, i], known.std[0, i]], [peer.mean(), peer.std()], rtol=1e-3, atol=1e-9)

    y, found = drawn(1, 10_000).y[:, 0], zoo().filter(nothing, **TRIALS).predicted_measurements()
    assert_allclose((found.means[0] - y.mean(axis=0)) / found.std[0], 0, atol=0.04)
    assert_allclose(found.std[0], y.std(axis=0), rtol=0.15)
    correlations = found.covariances[0] / np.outer(found.std, found.std)
    known = np.isfinite(correlations)
    assert known[NAMES.index("plain")].all() and known[NAMES.index("poisson")].sum() == len(NAMES) - 2
    assert_allclose(correlations[known], np.corrcoef(y.T)[known], atol=0.07)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "square"])
def test_residuals_of_a_sound_model_are_white_and_normal(name):
    """And raise no warning."""
    y = only(name, drawn(3000).y[: 1000 if name == "gumbel" else None, NAMES.index(name)])
    result = zoo().filter(y, innovations=True, **TRIALS)
    z = (result.innovations / np.sqrt(result.innovation_variances))[:, NAMES.index(name)]
    assert_follows(z, stats.norm.cdf)
    assert abs(np.mean(z[1:] * z[:-1])) < 3.3 / np.sqrt(len(z))


def test_counts_that_scatter_too_much_are_reported():
    y = np.random.default_rng(0).negative_binomial(1, 0.02, 300)
    with pytest.warns(gicodegen.InnovationWarning) as caught:
        zoo().filter(only("poisson", y), params={"b": 4}, **TRIALS)
    assert (caught[0].message.kind, caught[0].message.name) == ("larger", "poisson")


def test_a_log_density_has_the_residuals_of_its_family():
    poisson = LogDensity(v * x - sp.exp(x) - sp.loggamma(v + 1), v, lower=0, discrete=True)
    for readings in (
        (poisson, Poisson(sp.exp(x))),
        (LogDensity(-2 * (v - x) ** 2 + sp.log(2 / sp.pi) / 2, v), Normal(x, 0.5)),
    ):
        models = (gicodegen.Model(states=[x], f=[x / 2], h=[each], Q=1, m0=2, P0=1) for each in readings)
        found, wanted = (
            gicodegen.build(model, backend="numpy").filter([3, 0, np.nan, 4], innovations=True)
            for model in models
        )
        assert_allclose(found.innovations, wanted.innovations, atol=0.03)


def test_h_moments_refuses_a_mean_that_h_does_not_hold():
    with pytest.raises(gicodegen.DataError, match="no formula for the mean of 'censored'"):
        zoo("numpy").h_moments([0, 0], np.eye(2), [1, 1], **TRIALS)
