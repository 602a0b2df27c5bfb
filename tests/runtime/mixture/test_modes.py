import itertools
import pickle

import numpy as np
import pytest
import sympy as sp
from cli_helpers import run, write_package
from mixtures import a, b, p, rms, s, switching, switching_model, v, x
from models import example, walk_model
from scipy.stats import norm, poisson

import gicodegen
from gicodegen import DataError, NumericalError
from gicodegen.distributions import Poisson

CHANCES = np.array([[0.9, 0.1], [0.3, 0.7]])
Y = np.array([0.8, 3.9, np.nan, 8.3, 7.6, 9.1])


def kalman_smoother(path, y):
    """Of `switching_model` along one path of modes."""
    mean, P, log_likelihood, rows = np.array([0, 1.0]), np.diag([1, 0.5]), 0, []
    for mode, reading in zip(path, y, strict=True):
        F, H = np.array([[1, 1], [0, 1 - mode / 2]]), np.array([1, mode])
        ahead, wide = F @ mean + [0, mode], F @ P @ F.T + np.diag([0.01, 0.02 + mode / 2])
        rows.append((mean, P, P @ F.T @ np.linalg.inv(wide), ahead, wide))
        mean, P, S = ahead, wide, H @ wide @ H + 0.3 + mode
        if not np.isnan(reading):
            log_likelihood += norm.logpdf(reading, H @ ahead, np.sqrt(S))
            mean, P = ahead + wide @ H * (reading - H @ ahead) / S, wide - np.outer(wide @ H, wide @ H) / S
    means, covariances = [mean], [P]
    for mean, P, G, ahead, wide in rows[:0:-1]:
        means.insert(0, mean + G @ (means[0] - ahead))
        covariances.insert(0, P + G @ (covariances[0] - wide) @ G.T)
    return log_likelihood, means, covariances


def every_path(y, first=(0.75, 0.25), chances=CHANCES):
    paths = np.array(list(itertools.product([0, 1], repeat=len(y))))
    heights, means, covariances = map(
        np.array, zip(*(kalman_smoother(path, y) for path in paths), strict=True)
    )
    weights = (
        np.exp(heights) * np.take(first, paths[:, 0]) * chances[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    )
    shares = weights / weights.sum()
    gaps = means - (mean := np.tensordot(shares, means, 1))
    P = np.tensordot(shares, covariances + gaps[..., None] * gaps[..., None, :], 1)
    return mean, P, shares @ paths, np.log(weights.sum())


@pytest.mark.parametrize(("components", "tolerance"), [(64, 1e-8), (8, 0.05)])
def test_it_equals_the_enumeration_of_all_paths(backend, components, tolerance):
    r = switching(backend).smooth(Y, components=components, draws=20_000, seed=0)
    found = r.means, r.covariances, r.mode_probabilities[:, 1], r.log_likelihood
    for part, expected in zip(found, every_path(Y), strict=True):
        np.testing.assert_allclose(part, expected, atol=tolerance, rtol=0)
    assert np.allclose(r.draws.mean(axis=0), r.means, atol=0.04) and np.allclose(
        r.draws.std(axis=0), r.std, atol=0.04
    )
    filtered = switching(backend).filter(Y, components=components)
    assert np.allclose(filtered.mode_probabilities[3, 1], every_path(Y[:4])[2][-1], atol=tolerance)
    assert np.allclose(r.forecast(1).mode_probabilities, r.mode_probabilities[-1] @ CHANCES)


def test_a_given_first_mode_is_that_of_row_0_live_too():
    estimator = gicodegen.build(switching_model(first_mode=1), backend="numpy")
    assert np.allclose(estimator.smooth(Y, components=32).means, every_path(Y, first=(0, 1))[0])
    live = estimator.online()
    assert np.allclose([live.step(y).mean for y in Y], estimator.filter(Y).means)
    assert (estimator.simulate(2, runs=50, seed=0).modes[:, 0] == 1).all()


def test_live_use_equals_the_batch(backend):
    estimator, live = switching(backend), switching(backend).online(lag=2)
    for row, y in enumerate(Y):
        live.predict()
        estimate, live, r = live.update(y), pickle.loads(pickle.dumps(live)), estimator.smooth(Y[: row + 1])
        assert np.allclose(estimate.mode_probabilities, r.mode_probabilities[-1])
        assert np.allclose([each.mean for each in live.smoothed()], r.means[-3:])
    assert np.allclose(live.lagged.mode_probabilities, r.mode_probabilities[-3])
    assert live.log_likelihood == pytest.approx(r.log_likelihood)


def test_a_simulation_follows_the_chain():
    drawn = switching().simulate(50, runs=400, seed=0)
    (states, y), modes = drawn, drawn.modes
    assert [modes[:, 1:][modes[:, :-1] == i].mean() for i in (0, 1)] == pytest.approx([0.1, 0.7], abs=0.02)
    noise = y[..., 0] - states[..., 0] - modes * states[..., 1]
    assert [noise[modes == i].var() for i in (0, 1)] == pytest.approx([0.3, 1.3], rel=0.06)
    r = switching().smooth(y)
    assert np.mean((r.means - states) ** 2 / r.variances) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("chance", [0.2, 0.0])
def test_the_gradient_by_a_chance_is_that_of_the_enumeration(backend, chance):
    def height(a):
        y, first = np.array([1.1, 2.3, 3.9]), np.array([0.3, a]) / (0.3 + a)
        return every_path(y, first, np.array([[1 - a, a], [0.3, 0.7]]))[3]

    _, slopes = switching(backend).log_likelihood(
        [1.1, 2.3, 3.9], params={a: chance}, components=8, gradient=[a]
    )
    assert slopes["a"] == pytest.approx((height(chance + 1e-7) - height(chance)) / 1e-7, rel=1e-4)


def test_a_fit_finds_the_chances():
    y = switching().simulate(1000, seed=1).y
    fit = switching().fit(y, free=[a, b], params={a: 0.4, b: 0.6})
    errors = np.sqrt(fit.covariance.diagonal())
    assert fit.converged and (np.abs([fit.params["a"] - 0.1, fit.params["b"] - 0.3]) < 2.5 * errors).all()
    assert np.allclose(errors, [0.015, 0.06], rtol=0.3)
    with pytest.warns(gicodegen.GicodegenWarning, match="'a' is on a bound"):
        assert switching().fit(switching().simulate(200, seed=4, params={a: 0}).y, free=[a]).params["a"] == 0


def test_the_filter_is_as_accurate_as_filterpys_imm():
    kalman = pytest.importorskip("filterpy.kalman")
    estimator = example("manoeuvres", "numpy")
    states, y = estimator.simulate(100, runs=4, seed=0)

    def in_mode(turn):
        one, c, d = kalman.KalmanFilter(4, 2), np.cos(turn), np.sin(turn)
        rotation = np.array([[c, -d], [d, c]])
        one.F = np.block([[np.eye(2), (np.eye(2) + rotation) / 2], [np.zeros((2, 2)), rotation]])
        one.H, one.Q, one.R = np.eye(2, 4), np.diag([0, 0, 0.01, 0.01]), 9 * np.eye(2)
        one.x, one.P = np.array([0, 0, 10.0, 0]), np.diag([100.0, 100, 4, 4])
        return one

    peer, chances = np.empty_like(states), np.array([[0.95, 0.025, 0.025], [0.1, 0.9, 0], [0.1, 0, 0.9]])
    for readings, means in zip(y, peer, strict=True):
        imm = kalman.IMMEstimator([in_mode(turn) for turn in (0, 0.2, -0.2)], [4, 1, 1], chances)
        for reading, mean in zip(readings, means, strict=True):
            imm.predict()
            imm.update(reading)
            mean[:] = imm.x
    assert rms(estimator.filter(y).means - states) < rms(peer - states)


def test_a_mode_that_is_sure_of_a_reading_wins_or_is_ruled_out():
    """A sensor that drops out reads exactly zero, whatever the unit of the others."""
    model = walk_model(h=[(1 - s) * x], R=(1 - s) * 1e-6, Q=1e-6, P0=1e-6, modes={s: CHANCES})
    r = gicodegen.build(model, backend="numpy").smooth([1e-3, 0, 2e-3])
    assert r.mode_probabilities[:, 1].tolist() == [0, 1, 0]


def test_counts_in_modes_equal_a_hidden_markov_model():
    model = walk_model(h=[Poisson(1 + 4 * s + x**2)], R=None, Q=0, P0=0, modes={s: CHANCES})
    estimator, counts = gicodegen.build(model, backend="numpy"), [0, 2, 7, 4, 1]
    chances, log_likelihood = np.array([0.75, 0.25]), 0
    for count in counts:
        chances = chances @ CHANCES * poisson.pmf(count, [1, 5])
        chances, log_likelihood = chances / chances.sum(), log_likelihood + np.log(chances.sum())
    r = estimator.smooth([*counts, 60], gate=0.9999)
    assert np.allclose(r.mode_probabilities[-2], chances) and r.log_likelihood == pytest.approx(
        log_likelihood
    )
    assert r.rejected[:, 0].tolist() == [False] * 5 + [True]


def test_a_mode_holds_over_its_whole_gap():
    model = switching_model(f=None, drift=[v, s - v])
    estimator, times = gicodegen.build(model, backend="numpy"), [0, 1, 2.5, 3]
    rows = estimator.smooth(Y[[0, 1, 3, 4]], times=times, components=16)
    finer = estimator.smooth(Y[[0, 1, 3, 4]], times=times, components=16, at=[1, 1.5, 2.5])
    assert np.allclose(finer.mode_probabilities, rows.mode_probabilities[[1, 2, 2]])
    assert np.allclose(finer.means[[0, 2]], rows.means[1:3])


def test_bad_input_is_refused_by_name(backend):
    with pytest.raises(DataError, match="too few for the 2 modes"):
        switching(backend).filter(Y, components=1)
    with pytest.raises(DataError, match="chances of the modes"):
        switching(backend).filter(Y, params={a: 1.2})
    with pytest.raises(DataError, match="chances of the modes"):
        switching(backend).simulate(3, params={a: 1.2})
    with pytest.raises(DataError, match="for one Gaussian"):
        switching(backend).online(iterations=3)
    with pytest.raises(gicodegen.ModelError, match="a model with modes"):
        switching(backend).f_moments([0, 0], np.eye(2), [1, 1])
    with pytest.raises(NumericalError, match=r"log\(.*undefined"):
        gicodegen.build(switching_model(h=[sp.log(p + 50 - 100 * s)]), backend="numpy").filter([4])


def test_the_command_line_writes_the_modes(tmp_path):
    package, data = write_package(tmp_path, switching_model(), "switching"), tmp_path / "rows.csv"
    drawn = run("simulate", package, "--steps", 8, "--seed", 2).table
    drawn.write_csv(data)
    assert drawn["s_true"].to_list() == switching().simulate(8, seed=2).modes.tolist()
    expected, options = switching().smooth(drawn).to_frame(), ("--backend", "numpy")
    for done in (run("smooth", package, data, *options), run("filter", package, data, "--lag", 8, *options)):
        assert done.table.columns == ["p", "p_std", "v", "v_std", "s_0_probability", "s_1_probability"]
        assert np.allclose(done.table, expected)
