"""The exact diffuse start, against statsmodels and against a prior of 1e25 in 80 digits."""

import pickle
import warnings
from functools import cache

import numpy as np
import precise
import pytest
import sympy as sp
from cli_helpers import refusal, run
from random_models import covariances, linear_estimator, linear_params
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.statespace.structural import UnobservedComponents

import gicodegen
from gicodegen import DataError, GicodegenWarning, Model, ModelError

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")

INF, KAPPA = np.inf, 1e25
x, v, b, q, s, r = sp.symbols("x v b q s r")


def close(ours, theirs, tolerance=1e-8):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def trend_model(**changes):
    noises = {"Q": [q, s], "R": r, "params": {q: 0.5, s: 0.1, r: 2}}
    parts = {"states": [x, v], "f": [x + v, v], "h": {"y": x}, "m0": 0, "P0": sp.oo, "predict_first": False}
    return Model(**parts | noises | changes)


@cache
def trend(backend):
    return gicodegen.build(trend_model(), backend=backend)


def walk(rows, seed=0, holes=(0, 2, 9)):
    rng = np.random.default_rng(seed)
    y = (
        100
        + np.cumsum(np.cumsum(rng.normal(0, 0.3, rows)) + rng.normal(0, 0.7, rows))
        + rng.normal(0, 1.4, rows)
    )
    y[list(holes)] = np.nan
    return y


def random_problem(seed, n=3, m=2, rows=12):
    rng = np.random.default_rng(seed)
    F, H = np.eye(n) + 0.3 * rng.standard_normal((n, n)), rng.standard_normal((m, n))
    Q, R = (covariances(rng, 1, size, 1, singular=False)[0] for size in (n, m))
    variances = np.where(np.arange(n) <= seed % n, INF, rng.uniform(0.5, 2, n))
    y = np.where(rng.random((rows, m)) < 0.3, np.nan, rng.standard_normal((rows, m)))
    y[: seed % 4] = np.nan
    return F, H, y, {"Q": Q, "R": R, "m0": rng.standard_normal(n) * np.isfinite(variances), "P0": variances}


def in_80_digits(F, H, y, conditions, seen=None):
    P0 = np.diag(np.minimum(conditions["P0"], KAPPA))
    means, P, log_likelihood = precise.smooth(F, H, y=y, **conditions | {"P0": P0})
    seen = np.isinf(conditions["P0"]).sum() if seen is None else seen
    return (
        means,
        np.where(np.abs(P) > KAPPA**0.75, np.copysign(INF, P), P),
        log_likelihood + seen * np.log(KAPPA) / 2,
    )


@pytest.mark.filterwarnings("ignore:The univariate filtering")
@pytest.mark.parametrize("seed", range(8))
def test_statsmodels_agrees(backend, seed):
    F, H, y, conditions = random_problem(seed)
    Q, R, m0, variances = conditions.values()
    peer = KalmanSmoother(
        2, 3, design=H, obs_cov=R, transition=F, selection=np.eye(3), state_cov=Q, tolerance=0
    )
    peer.bind(y.copy())
    peer.filter_univariate, peer.initialization = True, Initialization(3)
    for i, variance in enumerate(variances):
        known = {"constant": [m0[i]], "stationary_cov": [[variance]]}
        peer.initialization.set(i, "diffuse") if variance == INF else peer.initialization.set(
            i, "known", **known
        )
    expected = peer.smooth()
    estimator, given = linear_estimator(3, 2, backend, True), conditions | {"params": linear_params(F=F, H=H)}
    smoothed, filtered = estimator.smooth(y, lag_one=True, **given), estimator.filter(y, **given)
    known = np.isfinite(filtered.covariances)
    assert (
        known[expected.nobs_diffuse - 1 :].all()
        and not known[: expected.nobs_diffuse - 1].all(axis=(1, 2)).any()
    )
    close(filtered.means, expected.filtered_state.T)
    close(filtered.covariances[known], expected.filtered_state_cov.T[known])
    close(smoothed.means, expected.smoothed_state.T)
    close([smoothed.log_likelihood, filtered.log_likelihood], expected.llf)
    close(smoothed.covariances, in_80_digits(F, H, y, conditions)[1])
    wide = estimator.smooth(y, lag_one=True, **given | {"P0": np.minimum(variances, 1e14)})
    close(smoothed.lag_one_covariances, wide.lag_one_covariances, 1e-7)


def test_a_trend_is_smoothed_fitted_and_forecast_as_by_statsmodels():
    y, estimator = walk(60), trend("cython")
    peer = UnobservedComponents(y, "lltrend", use_exact_diffuse=True)
    peer.ssm.tolerance = 0
    expected, found = peer.smooth([2, 0.5, 0.1]), estimator.smooth(y)
    close(found.means, expected.smoothed_state.T)
    close(found.covariances, expected.smoothed_state_cov.T)
    ahead, theirs = found.forecast(3).predicted_measurements(), expected.get_forecast(3)
    close([ahead.means[:, 0], ahead.std[:, 0]], [theirs.predicted_mean, theirs.se_mean])
    with pytest.warns(GicodegenWarning, match="'q' is on a bound"):
        fit = estimator.fit(y, free=["q", "s", "r"])
    values = [fit.params[name] for name in "rqs"]
    close(fit.log_likelihood, peer.loglike(values))
    assert fit.converged and fit.log_likelihood > peer.fit(disp=0).llf - 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_the_gradient_is_that_of_the_likelihood(seed):
    F, H, y, conditions = random_problem(seed)
    estimator, params = linear_estimator(3, 2, "numpy", True), linear_params(F=F, H=H)
    value, gradient = estimator.log_likelihood(y, gradient=True, params=params, **conditions)
    close(value, in_80_digits(F, H, y, conditions)[2])
    for name, slope in gradient.items():
        up, down = (
            estimator.log_likelihood(y, params=params | {name: params[name] + step}, **conditions)
            for step in (1e-6, -1e-6)
        )
        close(slope, (up - down) / 2e-6, 1e-6)


@pytest.mark.parametrize("P0", [INF, 1e3])
def test_a_gradient_by_a_variance_of_zero(backend, P0):
    y, estimator = walk(12), trend(backend).using(square_root=True)
    value, gradient = estimator.log_likelihood(y, gradient=True, params={"s": 0, "r": 0}, P0=P0)
    for name in "sr":
        moved = estimator.log_likelihood(y, params={"s": 0, "r": 0, name: 1e-9}, P0=P0)
        close(gradient[name], (moved - value) / 1e-9, 1e-4)


def test_predict_first_puts_the_prior_one_row_earlier():
    y, damped = walk(20), {"f": [x + v, 0.8 * v]}
    before, own = (
        gicodegen.build(trend_model(**damped, predict_first=k), backend="numpy") for k in (True, False)
    )
    found, expected = before.smooth(y), own.smooth(np.append(np.nan, y))
    close(found.means, expected.means[1:])
    close(found.log_likelihood, expected.log_likelihood)


def cycles(period, harmonics):
    F = np.eye(2 + 2 * harmonics)
    F[0, 1] = 1
    for k in range(1, harmonics + 1):
        c, s = np.cos(k * 2 * np.pi / period), np.sin(k * 2 * np.pi / period)
        F[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[c, s], [-s, c]]
    return F, np.array([[1.0, 0] * (harmonics + 1)])


@pytest.mark.parametrize(
    ("F", "H", "Q", "R", "tolerance"),
    [
        (*cycles(52, 2), 1e-2, 1, 1e-8),
        (*cycles(365, 2), 1e-2, 1, 1e-6),
        ([[1, 1e9], [0, 1]], [[1, 0]], [1, 1e-18], 1, 1e-8),
        ([[1, 1e-7], [0, 1]], [[1, 0]], [1, 1e12], 1, 1e-8),
        ([[1, 1], [0, 1]], [[1, 0]], [0, 1], 0, 1e-8),
        ([[1, 1], [0, 1]], [[1, 0], [1, 0]], 0, [1, 2], 1e-8),
        ([[0.5, 1, 0], [0.2, 0, 1], [0.1, 0, 0]], [[1, 0, 0]], [1, 0.3, 0], 0, 1e-8),
    ],
    ids=["weekly", "daily", "long step", "short step", "no R", "no Q", "ARMA"],
)
def test_hard_starts(F, H, Q, R, tolerance):
    (m, n), F, H = np.shape(H), np.array(F, float), np.array(H, float)
    y = np.random.default_rng(1).normal(size=(40, m)).cumsum(axis=0)
    y[[0, 3]] = np.nan
    conditions = {"Q": Q * np.eye(n), "R": R * np.eye(m), "m0": np.zeros(n), "P0": np.full(n, INF)}
    found = linear_estimator(n, m, "numpy", False).smooth(y, params=linear_params(F=F, H=H), **conditions)
    means, P, log_likelihood = precise.smooth(F, H, y=y, **conditions | {"P0": 1e32 * np.eye(n)})
    std = np.sqrt(np.abs(P.diagonal(axis1=1, axis2=2))) + 1e-15
    std = np.maximum(std, 1e-3 * std.max(axis=0))
    close((found.means - means) / np.maximum(std, 1e-6), 0, tolerance)
    close((found.covariances - P) / std[:, :, None] / std[:, None, :], 0, tolerance)
    close(found.log_likelihood, log_likelihood + n * np.log(1e32) / 2, tolerance)


def test_states_that_are_never_determined_are_said_so(backend):
    F, H = np.diag([1, 1, 0.9]), np.array([[1.0, 2, 0], [0, 0, 1]])
    y = np.random.default_rng(0).normal(size=(30, 2))
    conditions = {"Q": np.diag([1, 0.1, 1]), "R": np.eye(2) + 0.5, "m0": np.ones(3), "P0": np.full(3, INF)}
    estimator, given = linear_estimator(3, 2, backend, True), conditions | {"params": linear_params(F=F, H=H)}
    with pytest.warns(GicodegenWarning, match="do not determine") as caught:
        found = estimator.smooth(y, **given)
    means, P, log_likelihood = in_80_digits(F, H, y, conditions, seen=2)
    assert ("undetermined", estimator.states[0]) in [
        (each.message.kind, each.message.name) for each in caught
    ]
    close(found.means, means)
    close(found.covariances[:, :2, :2], P[:, :2, :2])
    close(found.variances[:, 2], P[:, 2, 2])
    close(found.log_likelihood, log_likelihood)
    wide = estimator.smooth(y, **given | {"P0": 1e9})
    for ours, theirs in ((found, wide), (found.forecast(2), wide.forecast(2))):
        assert np.isinf(ours.std[:, :2]).all()
        close(ours.predicted_measurements().covariances, theirs.predicted_measurements().covariances, 1e-5)
    with pytest.raises(DataError, match="do not determine"):
        estimator.smooth(y, draws=2, **given)


def test_a_state_that_is_dropped_before_it_is_seen_is_undetermined_in_its_own_rows():
    estimator, y = gicodegen.build(trend_model(f=[x, x]), backend="numpy"), walk(12, holes=())
    with pytest.warns(GicodegenWarning, match="determine 'v', in some rows"):
        found = estimator.smooth(y)
    assert np.argwhere(np.isinf(found.std)).tolist() == [[0, 1]]


def test_a_batch_and_a_table_give_what_their_series_give_alone(backend):
    estimator, y = trend(backend), np.stack([walk(60, seed, holes=range(seed**3)) for seed in range(4)])
    y = np.vstack([y[[0, 3, 1]], np.full((1, 60), np.nan)])[:, :, None]
    P0 = np.array([np.diag(each) for each in ([INF, INF], [INF, 1], [3, 1], [INF, 1])])
    with pytest.warns(GicodegenWarning, match="series 3.*determine 'x'"):
        batch = estimator.smooth(y, P0=P0, innovations=True)
    values, gradient = estimator.log_likelihood(y, P0=P0, gradient=True)
    for i in range(3):
        alone = estimator.smooth(y[i], P0=P0[i], innovations=True)
        for name in ("means", "covariances", "innovations", "innovation_variances", "nis", "log_likelihood"):
            close(getattr(batch, name)[i], getattr(alone, name))
        close(
            [values[i], gradient["q"][i]],
            [alone.log_likelihood, estimator.log_likelihood(y[i], P0=P0[i], gradient=True)[1]["q"]],
        )
    table = estimator.smooth(np.append(y[0], y[1, :50]), by=[0] * 60 + [1] * 50)
    close(table[1].means, estimator.smooth(y[1, :50]).means)


def test_a_linear_drift_at_uneven_times():
    model = Model(
        states=[x, v], drift=[v, -b * v], h=[x], Q=[0, q], R=r, m0=0, P0=sp.oo, params={b: 0.2, q: 1, r: 2}
    )
    estimator, y = gicodegen.build(model, backend="numpy"), walk(15)
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 15))
    found, wide = (estimator.smooth(y, times=times, P0=P0) for P0 in (None, 1e16))
    close(found.means, wide.means, 1e-7)
    close(found.covariances, wide.covariances, 1e-7)
    exact, near = (estimator.log_likelihood(y, times=times, P0=P0, gradient=True) for P0 in (None, 1e14))
    close([exact[0], *exact[1].values()], [near[0] + np.log(1e14), *near[1].values()], 1e-6)


def test_an_unknown_bias_beside_a_nonlinear_state():
    h = {"y": 2 * (sp.sin(x) + b) + sp.atan(x), "z": x**3}
    model = Model(states=[x, b], f=[sp.sin(x), b], h=h, Q=[0.1, 0], R=0.1, m0=0.5, P0=[0.2, sp.oo])
    estimator = gicodegen.build(model, backend="numpy")
    y = estimator.simulate(20, seed=1, start=[0.5, 30]).y
    y[:2, 0] = np.nan
    found, wide = estimator.smooth(y), estimator.smooth(y, P0=[0.2, 1e13])
    close(found.means, wide.means, 1e-7)
    close(found.covariances, wide.covariances, 1e-7)
    with pytest.raises(DataError, match="'x', but it enters f nonlinearly"):
        estimator.filter(y, P0=INF)
    with pytest.raises(DataError, match="method 'ukf'"):
        estimator.using(method="ukf").filter(y)


def test_live_use_is_the_batch_filter(backend):
    y, estimator = walk(14), trend(backend)
    live, batch = estimator.online(lag=2, gate=1 - 1e-9), estimator.filter(y, innovations=True)
    assert np.isinf(live.estimate.std).all()
    for row, reading in enumerate(y):
        estimate, live = live.step([reading]), pickle.loads(pickle.dumps(live))
        close(estimate.mean, batch.means[row])
        close(estimate.covariance, batch.covariances[row])
        close(estimate.innovation_variances, batch.innovation_variances[row])
        with warnings.catch_warnings(action="ignore"):
            so_far = estimator.smooth(y[: row + 1])
        close([each.mean for each in live.smoothed()], so_far.means[-3:])
        close([each.covariance for each in live.smoothed()], so_far.covariances[-3:])
    close(live.log_likelihood, batch.log_likelihood)
    assert np.isinf(batch.std[:3]).tolist() == [[True, True], [False, True], [True, True]]


def test_a_fault_after_the_start_keeps_its_row(backend):
    y = np.array([1, np.nan, 3, 4, 5, 7])
    with pytest.raises(gicodegen.NumericalError, match=r"row 5.*impossible"):
        trend(backend).filter(y, Q=0, R=0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"h": [x**2], "P0": [1, sp.oo]}, "'v', but it feeds 'x', which enters h nonlinearly"),
        ({"angles": [x]}, "'x', but it is an angle"),
        ({"bounds": {x: (0, None)}}, "bounds="),
        ({"P0": [[sp.oo, 1], [1, 2]]}, "must be 0"),
        ({"P0": -sp.oo}, "not a finite real"),
        ({"R": sp.oo}, "not a finite real"),
    ],
)
def test_models_that_are_refused(changes, words):
    with pytest.raises(ModelError, match=words):
        gicodegen.build(trend_model(**changes), backend="numpy")


def test_calls_that_are_refused():
    estimator, y = trend("numpy"), walk(12)
    for options, words in [
        ({"P0": [[INF, 1], [1, 2]]}, "only the diagonal"),
        ({"P0": [[INF, np.nan], [np.nan, INF]]}, "list of variances"),
        ({"P0": -INF}, "finite"),
        ({"Q": INF}, "finite"),
        ({"iterations": 2}, "iterations="),
    ]:
        with pytest.raises(DataError, match=words):
            estimator.smooth(y, **options)
    with pytest.raises(gicodegen.GicodegenError, match="infinite variance"):
        estimator.log_likelihood(y, gradient=True, components=2)
    with pytest.raises(DataError, match="'x', so no first state can be drawn"):
        estimator.simulate(5)
    assert estimator.simulate(5, start=[3, 1]).states[0].tolist() == [3, 1]


def test_the_command_line(tmp_path):
    model, data, y = tmp_path / "trend.py", tmp_path / "data.csv", walk(12, holes=())
    model.write_text(
        "import sympy as sp, gicodegen\nx, v = sp.symbols('x v')\nmodel = gicodegen.Model(states=[x, v], "
        "f=[x + v, v], h={'y': x}, Q=[0.5, 0.1], R=2, m0=0, P0=[sp.oo, 1], predict_first=False)"
    )
    data.write_text(text := "y\n" + "\n".join(map(str, y)))
    expected = trend("numpy").filter(y)
    for source, prior in ((data, "inf"), (data, "v=inf"), ("-", "inf,inf")):
        table = run("filter", model, source, "--P0", prior, "--backend", "numpy", stdin=text).table
        close(table.select("x", "v", "x_std", "v_std").cast(float), np.hstack([expected.means, expected.std]))
    assert "--start" in refusal("simulate", model, "--steps", 3)
    assert "C export" in refusal("export", model, "--out", tmp_path / "c")
