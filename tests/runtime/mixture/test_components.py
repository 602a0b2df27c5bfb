import numpy as np
import pytest
import sympy as sp
from cli_helpers import refusal, run
from mixtures import SCALAR_CASES, rms, scalar, scalar_case, x
from models import ROOT, example, walk, walk_model
from scipy.stats import norm

import gicodegen
from gicodegen import DataError, Model, NumericalError
from gicodegen.runtime.backends import jobs
from gicodegen.runtime.backends.native import backend as native
from gicodegen.runtime.backends.vectorised.mixture import passes

FIELDS = ("means", "covariances", "log_likelihood", "innovations", "nis")


def assert_alike(found, expected, fields=FIELDS):
    for name in fields:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize("name", SCALAR_CASES)
def test_the_smoother_comes_near_the_optimum(name):
    conditions, states, y, optimum = scalar_case(name)
    best, misses = (
        rms(optimum.smoothed - states),
        [rms(scalar().log_likelihood(y, **conditions) - optimum.log_likelihood)],
    )
    for components, ratio in ((4, 1.10), (16, 1.03)):
        r = scalar().smooth(y, components=components, **conditions)
        errors = r.means[..., 0] - states
        assert rms(errors) < ratio * best
        assert 0.8 < np.mean(errors**2 / r.variances[..., 0]) < 1.3
        misses.append(rms(r.log_likelihood - optimum.log_likelihood))
    assert misses[0] > misses[1] > misses[2] and misses[2] < 0.5
    filtered = scalar().filter(y, components=4, **conditions).means[..., 0]
    assert rms(filtered - states) < 1.10 * rms(optimum.filtered - states)


def test_four_gaussians_follow_the_tone_that_one_loses():
    tone = example("tone")
    states, y = tone.simulate(48, runs=100, seed=0)
    # A slow tone is its own mirror image, and a phase is known only up to whole turns.
    clear = (states[:, 0, 1] > 0.35) & (np.abs(states[:, 0, 0] - states[:, 0, 1]) < 2.2)
    states, y = states[clear], y[clear]
    r = tone.smooth(y, components=4)
    errors = (r.means - states)[..., 0]
    assert clear.sum() > 85 and rms(errors) < 0.1 and 0.8 < np.mean(errors**2 / r.variances[..., 0]) < 1.3
    assert rms((tone.smooth(y).means - states)[..., 0]) > 0.3


def test_the_back_ends_agree_with_gaps_and_a_gate():
    conditions, _, y, _ = scalar_case("growth")
    y = y[:2, :12].copy()
    y[0, 3:5], y[1, 7] = np.nan, 300
    options = {"components": 5, "innovations": True, "gate": 0.9999, **conditions}
    found, twin = (scalar().using(backend=name).smooth(y, **options) for name in ("cython", "numpy"))
    assert_alike(found, twin, (*FIELDS, "rejected"))
    np.testing.assert_allclose(found.mixture.weights, twin.mixture.weights, atol=1e-9)
    assert np.argwhere(found.rejected).tolist() == [[1, 7, 0]]
    y[1, 7] = np.nan
    assert_alike(scalar().smooth(y, components=5, **conditions), found, FIELDS[:3])


def test_the_back_ends_agree_on_an_angle_with_a_drift_noises_and_a_constant():
    angle, rate, gain, w = sp.symbols("angle rate gain w")
    model = Model(
        states=[angle, rate, gain],
        drift=[rate, -sp.sin(angle), 0],
        h={"height": gain * sp.cos(angle) * (1 + w)},
        noises={w: 1e-3},
        angles=[angle],
        Q=[0, 0.01, 0],
        R=0.01,
        m0=[3, 0.3, 2],
        P0=[0.5, 0.1, 0],
        max_step=0.25,
    )
    compiled, times = (
        gicodegen.build(model, backend="numpy", square_root=True).using(backend="cython"),
        np.arange(8) / 2,
    )
    states, y = compiled.simulate(8, runs=200, seed=2, times=times)
    options = {"components": 8, "times": times, "innovations": True}
    assert_alike(compiled.smooth(y[0], **options), compiled.using(backend="numpy").smooth(y[0], **options))
    r = compiled.smooth(y, **options)
    assert np.allclose(r.means[..., 2], 2) and r.variances[..., 2].max() < 1e-20
    # An honest posterior puts a tenth of the true values outside its middle nine tenths.
    low, high = r.quantiles([0.05, 0.95])[..., :2]
    states[..., 0] = r.means[..., 0] + (states[..., 0] - r.means[..., 0] + np.pi) % (2 * np.pi) - np.pi
    assert 0.05 < np.mean((states[..., :2] < low) | (states[..., :2] > high)) < 0.15


@pytest.mark.parametrize("method", ["ekf", "ukf", "ckf"])
def test_every_method_splits(method):
    conditions, _, y, optimum = scalar_case("well", runs=2, rows=15)
    found = scalar().using(backend="numpy", method=method).smooth(y, components=8, **conditions)
    assert np.abs(found.means[..., 0] - optimum.smoothed).max() < 0.15
    assert np.abs(found.log_likelihood - optimum.log_likelihood).max() < 0.5


def test_a_linear_model_never_splits(backend):
    options = {"params": {"f1": 1, "h1": 1}, "innovations": True}
    estimator = scalar().using(backend=backend)
    r = estimator.smooth([1, 2, 4], components=4, **options)
    assert_alike(r, estimator.smooth([1, 2, 4], **options))
    assert (
        np.allclose(r.means[:, 0], np.array([26, 44, 64]) / 21) and (r.mixture.weights == [1, 0, 0, 0]).all()
    )


def test_a_mixture_as_the_prior_weighs_one_kalman_smoother_for_each_component(backend):
    estimator, y, params = scalar().using(backend=backend), [1, 2, 0.5], {"f1": 1, "h1": 1}
    prior = [0.3, 0.7], [[-2], [3]], [0.5, 2]
    each = [estimator.smooth(y, params=params, m0=m0, P0=P0) for m0, P0 in zip(*prior[1:], strict=True)]
    weights = prior[0] * np.exp([one.log_likelihood for one in each])
    r = estimator.smooth(y, params=params, prior=prior, components=32)
    assert r.log_likelihood == pytest.approx(np.log(weights.sum()), abs=1e-2)
    exact = walk("numpy").smooth(y, prior=([0.3, 0.7], [[-2], [3]], [1.5, 3]))
    assert exact.log_likelihood == pytest.approx(np.log(weights.sum()))
    assert np.allclose(
        exact.means, sum(w * one.means for w, one in zip(weights, each, strict=True)) / weights.sum()
    )
    first = walk().simulate(1, runs=4000, seed=0, prior=prior).states
    assert first.mean() == pytest.approx(1.5, abs=0.15) and np.mean(first < 0) == pytest.approx(
        0.31, abs=0.03
    )


def test_draws_and_quantiles_follow_the_humps():
    conditions, _, y, optimum = scalar_case("growth")
    r = scalar().smooth(y[0], components=16, draws=4000, seed=0, **conditions)
    deviations, draws = np.sqrt(optimum.variances[0]), r.draws[..., 0]
    assert rms((draws.mean(axis=0) - optimum.smoothed[0]) / deviations) < 0.1
    assert rms(draws.std(axis=0) / deviations - 1) < 0.2
    assert np.abs(np.mean(r.draws < r.quantiles(0.2), axis=0) - 0.2).mean() < 0.02
    weights, means, covariances = r.mixture
    below = norm.cdf(r.quantiles(0.2), means[..., 0], np.sqrt(covariances[..., 0, 0]) + 1e-300)
    assert np.allclose((weights * below).sum(axis=1), 0.2) and np.allclose(
        (weights * means[..., 0]).sum(1), r.means[:, 0]
    )
    squares = (weights * (means[..., 0] ** 2 + covariances[..., 0, 0])).sum(axis=1)
    assert np.allclose(r.predicted_measurements().means[:, 0], squares / 20)


def test_a_long_series_is_smoothed_in_segments(backend, monkeypatch):
    conditions, _, y, _ = scalar_case("well")
    estimator, options = scalar().using(backend=backend), {"components": 3, "innovations": True, **conditions}
    whole = estimator.smooth(y[0, :11], **options)
    for module in (jobs, native, passes):
        monkeypatch.setattr(module, "segment_length", lambda rows, size: 4)
    assert_alike(estimator.smooth(y[0, :11], **options), whole)


def test_a_long_table_live_use_and_a_forecast_equal_the_plain_run():
    tone = example("tone")
    y = tone.simulate(12, runs=2, seed=3).y[..., 0]
    whole, keys = tone.filter(y[..., None], components=4), [*"ab" * 9, *"aaa"]
    table = tone.filter(np.append(y[:, :9].T, y[0, 9:]), by=keys, components=4)
    assert np.array_equal(table["a"].means, whole.means[0])
    assert np.array_equal(table.quantiles([0.1, 0.6])[:, 1:18:2], whole.quantiles([0.1, 0.6])[:, 1, :9])
    live = tone.online(components=4, lag=3)
    assert np.array_equal([live.step(reading).mean for reading in y[0]], whole.means[0])
    assert np.allclose(live.lagged.covariance, tone.smooth(y[0], components=4).covariances[-4])
    assert np.array_equal(live.estimate.mixture.weights, whole.mixture.weights[0, -1])
    ahead = tone.smooth(y[0, :3], components=4).forecast(2)
    assert np.allclose(ahead.means, tone.filter([*y[0, :3], None, None], components=4).means[3:])


def test_a_fit_sees_through_the_steps_in_the_likelihood():
    q = sp.Symbol("q")
    model = walk_model(f=[0], h=[x**2], Q=q, R=0.1, P0=q, params={q: 2})
    estimator = gicodegen.build(model, backend="numpy")
    y = estimator.simulate(6, seed=0, params={q: 1}).y
    grid, values = np.linspace(-8, 8, 2001), np.linspace(0.05, 3, 296)
    heights = np.log(norm.pdf(grid, 0, np.sqrt(values)[:, None]) @ norm.pdf(y, grid**2, 0.1**0.5).T).sum(
        axis=1
    )
    fit = estimator.fit(y, free=[q], components=2)
    assert fit.converged and np.interp(fit.params["q"], values, heights) > heights.max() - 0.1


def test_a_series_that_fails_leaves_the_others(backend):
    conditions, _, y, _ = scalar_case("well")
    estimator, conditions = scalar().using(backend=backend), conditions | {"m0": [[0.5], [1e200]]}
    with pytest.warns(gicodegen.FailedSeriesWarning):
        r = estimator.smooth(y[:2, :4], components=4, draws=2, **conditions)
    assert list(r.failures) == [1] and np.isnan(r.quantiles(0.5)[1]).all() and np.isnan(r.draws[1]).all()
    assert np.isfinite(r.forecast(2).means[0]).all() and np.isnan(r.forecast(2).means[1]).all()
    with pytest.raises(NumericalError, match="row 1: the reading of 'y0' differs"):
        estimator.filter([0, 1], components=4, params={"f1": 1, "h1": 1}, Q=0, R=0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"components": bad}, "components") for bad in (0, -1, 2.5, "4", True, np.nan)),
        ({"components": 1025}, "at most 1,024"),
        ({"components": 4, "iterations": 3}, "iterations= .* is for one Gaussian"),
        ({"components": 4, "lag_one": True}, "lag_one= is for one Gaussian"),
        ({"components": 4, "P0": np.inf}, "infinite variance in P0 is for one Gaussian"),
        ({"components": 4, "gate": 0.99, "recover": 5}, "recover= .* is for one Gaussian"),
        ({"prior": ([1, 1, 1], [0, 1, 2], [1, 1, 1]), "components": 2}, "too few for the 3"),
        ({"prior": ([1, -1], [0, 1], [1, 1])}, "weights"),
        ({"prior": ([1, 1], [0], [1, 1])}, "as many means"),
        ({"prior": ([1, 1], [0, 1], [1, -1])}, "covariance 1"),
        ({"prior": ([1], [0], [1]), "m0": [0]}, "replaces both"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, words):
    with pytest.raises(DataError, match=words):
        walk("numpy").smooth([1, 2], **options)


def test_a_mixture_that_does_not_fit_is_told_to_grow():
    with pytest.warns(gicodegen.InnovationWarning, match="try more components"):
        example("tone").filter(np.random.default_rng(0).choice([-3, 3], 100), components=4)


def test_bounds_are_refused():
    with pytest.raises(DataError, match="bounds= is for one Gaussian"):
        gicodegen.build(walk_model(bounds={x: (0, None)}), backend="numpy").filter([1], components=4)


def test_a_comparison_shows_one_gaussian_beside_the_mixture():
    conditions = scalar_case("growth")[0]
    estimator = scalar().using(backend="numpy")
    scores = gicodegen.compare(estimator, steps=12, runs=3, methods="gi", components=4, **conditions).scores
    assert scores["gi smoother"].rmse[0] < 0.8 * scores["gi one-Gaussian smoother"].rmse[0]


def test_the_command_line_suggests_and_takes_components(tmp_path):
    model, data, picture = ROOT / "examples" / "tone.py", tmp_path / "tone.csv", tmp_path / "tone.png"
    assert run("simulate", model, "--steps", 48, "--seed", 1, "-o", data).status == 0
    assert "Try components=4 (--components)" in run("smooth", model, data).err
    done = run(
        "smooth", model, data, "--components", 4, "--quantiles", "0.05,0.95", "--plot-density", picture
    )
    expected = example("tone").smooth(example("tone").simulate(48, seed=1).y, components=4)
    assert np.allclose(done.table["pitch_q0.95"], expected.quantiles(0.95)[:, 1])
    assert "components" not in done.err and picture.stat().st_size > 10_000
    assert "the limit is 1,024" in refusal("smooth", model, data, "--components", 5000)
    assert "between 0 and 1" in refusal("smooth", model, data, "--quantiles", 95)


def test_only_a_model_that_bends_is_advised_to_split(tmp_path):
    def notes(estimator):
        r = estimator.smooth(estimator.simulate(48, seed=1).y)
        return r.plot(tmp_path / "notes.png", diagnostics=True).get_supxlabel()

    assert "components=4" in notes(example("tone")) and "components" not in notes(example("vanderpol"))
