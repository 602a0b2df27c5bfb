"""The driver for linear models, against statsmodels and against the general recursion in NumPy."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import gicodegen
from gicodegen import GicodegenError, Model
from gicodegen.runtime.backends.linear import backend as linear
from gicodegen.runtime.backends.linear import choice

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")

INF = np.inf
FIELDS = [
    "means",
    "covariances",
    "innovations",
    "innovation_covariances",
    "nis",
    "rejected",
    "log_likelihood",
]


class Stand:
    """NumPy in place of the general driver, which spares compiling it. It counts the series that it gets."""

    name = "cython"

    def __init__(self, estimator):
        self.numpy, self.series = estimator._engine.numpy, 0

    def run(self, job, threads):
        self.series += job.given.series
        self.numpy.run(job, threads)


def pair(estimator):
    """One that runs the linear driver, what it falls back on, and the reference."""
    compiled = estimator.using(backend="cython")
    vars(compiled._engine)["_compiled"] = stand = Stand(estimator)
    return compiled, stand, estimator.using(square_root=True)


@cache
def monthly():
    (level, slope), s, variances = sp.symbols("level slope"), sp.symbols("s:11"), sp.symbols("r q_l q_b q_s")
    parts = {"f": [level + slope, slope, -sum(s), *s[:-1]], "h": [level + s[0]], "R": variances[0], "m0": 0}
    params, Q = dict(zip(variances, [1, 0.3, 0.01, 0.1], strict=True)), [*variances[1:]] + [0] * 10
    model = Model(states=[level, slope, *s], Q=Q, P0=sp.oo, params=params, predict_first=False, **parts)
    return gicodegen.build(model, backend="numpy")


@cache
def tangled():
    """Params in every part, some of which change by row; shifts, a dense row, a row of zeros, and a noise."""
    x, p = sp.symbols("x:14"), sp.symbols("p:16")
    u, v, w, k, dt = sp.symbols("u v w k dt")
    f = [p[0] * x[0] + sp.sin(p[1] * k) * x[1] / 4 + p[2] * u + w, sum(x) / 15 - p[3] * x[13] + p[4] * w]
    f += [*x[1:9], x[8], sp.exp(-p[5] * dt) * x[11] + 1 / p[6], p[7], x[12] / (p[6] + v**2) - x[13] / 2]
    h = [x[0] + p[8] * x[5] + p[9] * v, u * x[11] - x[10] * p[8] ** 2, sp.Max(p[10], v) * x[13] + sum(x[:9])]
    Q = sp.diag(p[11] * dt, 1, *[0] * 9, 0.5, 0.2, p[11])
    Q[1, 13] = Q[13, 1] = p[12] / 4
    R = sp.Matrix([[p[13], p[12] / 5, 0], [p[12] / 5, 1 + u**2 * p[13], 0.1], [0, 0.1, 1]])
    P0 = sp.diag(p[14], *[2] * 13)
    P0[3, 4] = P0[4, 3] = p[14]
    params = dict(zip(p, np.linspace(0.3, 0.9, 16), strict=True)) | {p[6]: 2}
    parts = {"Q": Q, "R": R, "P0": P0, "m0": [p[15], p[15] ** 2] + [1] * 12, "noises": {w: p[10]}}
    model = Model(states=x, f=f, h=h, params=params, inputs=[u, v], step=k, dt=dt, **parts)
    return gicodegen.build(model, backend="numpy")


def tangled_data(*series, rows=25):
    rng = np.random.default_rng(0)
    y = np.where(rng.random((*series, rows, 3)) < 0.25, np.nan, 2 * rng.standard_normal((*series, rows, 3)))
    y[..., [2, 3, -1], :], y[..., 9, 1] = np.nan, 40
    return y, {"inputs": rng.standard_normal((*series, rows, 2)), "times": np.cumsum(rng.uniform(0, 2, rows))}


def sales(rows=60):
    rng = np.random.default_rng(1)
    y = (
        50
        + np.cumsum(rng.normal(0.2, 0.6, rows))
        + np.resize(rng.normal(0, 3, 12), rows)
        + rng.normal(size=rows)
    )
    y[[0, 5, 17, 30, 31]] = np.nan
    return y


def close(ours, theirs, tolerance=1e-9):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def assert_same(found, expected, tolerance=1e-9):
    for name in FIELDS:
        if getattr(expected, name) is not None:
            close(getattr(found, name), getattr(expected, name), tolerance)
    sound = np.isfinite(np.atleast_1d(expected.log_likelihood))
    close(found._run.tallies[sound], expected._run.tallies[sound], tolerance)


def assert_same_gradient(compiled, reference, y, tolerance=1e-9, **options):
    (value, ours), (expected, theirs) = (
        e.log_likelihood(y, gradient=True, **options) for e in (compiled, reference)
    )
    close(value, expected, tolerance)
    close(list(ours.values()), list(theirs.values()), tolerance)


@pytest.mark.parametrize("gate", [None, 0.999])
@pytest.mark.parametrize("P0", [None, 1e9])
def test_a_model_with_everything(gate, P0):
    (compiled, stand, reference), (y, options) = pair(tangled()), tangled_data()
    options |= {"gate": gate, "P0": P0}
    found, expected = (e.smooth(y, innovations=True, **options) for e in (compiled, reference))
    assert_same(found, expected, 1e-8 if P0 else 1e-9)
    close(compiled.smooth(y, covariances="diagonal", **options).variances, expected.variances)
    close(compiled.smooth(y, covariances="none", **options).means, expected.means)
    assert_same_gradient(compiled, reference, y, 1e-8 if P0 else 1e-9, **options)
    if P0 is None:
        assert_same(*(e.filter(y, innovations=True, **options) for e in (compiled, reference)))
        assert_same(*(r.forecast(2, inputs=[[1, 2]] * 2) for r in (found, expected)))
    assert stand.series == 0 and (not gate or found.rejected[9, 1])


def test_a_batch_with_values_of_its_own_on_any_number_of_threads():
    (compiled, stand, reference), (y, options) = pair(tangled()), tangled_data(3, rows=12)
    P0 = np.array([np.diag(np.where(np.arange(14) == i, wide, 1.0)) for i, wide in enumerate((1e8, 5, 1))])
    options |= {
        "params": {"p0": [0.1, 0.5, 0.9], "p13": [1, 2, 3]},
        "P0": P0,
        "m0": np.arange(42).reshape(3, 14),
    }
    one, two = (compiled.smooth(y, threads=threads, **options) for threads in (1, 2))
    assert_same(one, reference.smooth(y, **options))
    assert_same(one, two, 0)
    assert_same_gradient(compiled, reference, y, **options)
    assert_same_gradient(
        compiled, reference, y, Q=np.eye(14) + 0.1, R=[1, 2, 3], **tangled_data(3, rows=12)[1]
    )
    assert stand.series == 0


@pytest.mark.parametrize("options", [{}, {"gate": 0.9, "P0": 1e4}])
def test_segments_give_the_same_numbers(monkeypatch, options):
    (compiled, stand, _), (y, given) = pair(tangled()), tangled_data()

    def run():
        with warnings.catch_warnings(action="ignore"):
            return compiled.smooth(y, **given | options), compiled.log_likelihood(
                y, gradient=True, **given | options
            )

    whole, gradient = run()
    for length in (1, 5, 7):
        monkeypatch.setattr(linear, "segment_length", lambda rows, size, length=length: length)
        assert_same((found := run())[0], whole, 0)
        assert found[1] == gradient
    assert stand.series == 0


def test_a_diffuse_season_is_that_of_statsmodels():
    (compiled, stand, reference), y = pair(monthly()), sales()
    peer = UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True)
    peer.ssm.tolerance = 0
    expected, found = peer.smooth(list(compiled.params.values())), compiled.smooth(y)
    close(found.means, expected.smoothed_state.T)
    close(found.covariances, expected.smoothed_state_cov.T)
    close(found.log_likelihood, expected.llf)
    assert_same(found, reference.smooth(y))
    assert_same_gradient(compiled, reference, y)
    fit = compiled.fit(y, free=["r", "q_l"])
    close(fit.log_likelihood, peer.loglike(list(fit.params.values())))
    assert stand.series == 0 and fit.converged
    # NumPy takes the first rows of a filter, and hands the others over.
    filtered = monthly().using(backend="cython").filter(y)
    close(filtered.means, expected.filtered_state.T)
    close(filtered.covariances[30:], expected.filtered_state_cov.T[30:])
    close(filtered.forecast(3).means, found.forecast(3).means)


def test_diffuse_states_that_free_params_multiply():
    (compiled, stand, reference), (y, options) = pair(tangled()), tangled_data()
    options["P0"] = np.where(np.isin(np.arange(14), [0, 5, 11, 13]), INF, 1)
    assert_same(compiled.smooth(y, **options), reference.smooth(y, **options))
    assert_same_gradient(compiled, reference, y, **options)
    assert stand.series == 0


def test_the_gradient_where_diffuse_states_are_dropped_before_they_are_seen():
    (compiled, stand, reference), (y, options) = pair(tangled()), tangled_data(rows=12)
    exact, near = (
        e.log_likelihood(y, gradient=True, P0=P0, **options)[1]
        for e, P0 in ((compiled, INF), (reference, 1e12))
    )
    assert stand.series == 1
    close(list(exact.values()), list(near.values()), 1e-5)


def test_a_seasonal_arma_whose_readings_have_no_noise():
    x, (w, a, b, c, q) = sp.symbols("x:14"), sp.symbols("w a b c q")
    loadings, f = [1, b] + [0] * 10 + [c, b * c], [a * x[0] + x[1], *x[2:], 0]
    parts = {"noises": {w: q}, "params": {a: 0.6, b: 0.3, c: -0.4, q: 1.5}, "predict_first": False}
    f = [entry + loading * w for entry, loading in zip(f, loadings, strict=True)]
    estimator = gicodegen.build(Model(states=x, f=f, h=[x[0]], R=0, m0=0, P0=1, **parts), backend="numpy")
    (compiled, stand, _), y = pair(estimator), np.random.default_rng(0).normal(size=400)
    y[[20, 350]] = np.nan
    peer, values = (
        SARIMAX(y, order=(1, 0, 1), seasonal_order=(0, 0, 1, 12), tolerance=0),
        [0.6, 0.3, -0.4, 1.5],
    )
    peer.initialize_known(np.zeros(14), np.eye(14))
    expected, found = peer.smooth(values), compiled.smooth(y)
    close(found.means, expected.smoothed_state.T)
    close(found.covariances, expected.smoothed_state_cov.T)
    value, gradient = compiled.log_likelihood(y, gradient=True)
    close([value, *gradient.values()], [expected.llf, *peer.score(values)], 1e-7)
    assert stand.series == 0 and found.variances.min() >= 0


def test_a_small_model_with_many_params_and_inputs_that_are_empty_where_it_has_no_use_for_them():
    x, u, p = sp.Symbol("x"), sp.symbols("u:9"), sp.symbols("p:9")
    h = [x + sum(sp.sqrt(a) * b for a, b in zip(p, u, strict=True))]
    model = Model(states=[x], f=[x], h=h, Q=1, R=1, m0=0, P0=1, inputs=u, params=dict.fromkeys(p, 0.5))
    (compiled, stand, reference), rng = (
        pair(gicodegen.build(model, backend="numpy")),
        np.random.default_rng(0),
    )
    y, inputs = rng.normal(size=20), rng.normal(size=(20, 9))
    y[4] = inputs[4] = np.nan
    assert_same_gradient(compiled, reference, y, inputs=inputs)
    assert stand.series == 0


def outcome(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return call(), [str(each.message) for each in caught]
        except GicodegenError as error:
            return None, [str(error)]


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (sales(), {"P0": 1e25}),
        (sales(), {"P0": 1, "Q": 0, "R": 0}),
        (sales() * 1e200, {"P0": 1}),
        (sales()[:8], {}),
        (np.concatenate([sales(), np.full(100, np.nan), sales()]), {"params": {"q_b": 10}}),
    ],
    ids=["vast prior", "contradiction", "overflow", "undetermined", "long gap"],
)
def test_what_it_doubts_is_left_to_the_general_driver(y, options):
    compiled, stand, _ = pair(monthly())
    (found, said), (expected, to_say) = (
        outcome(lambda e=e: e.smooth(y, **options)) for e in (compiled, monthly())
    )
    assert stand.series == 1 and said == to_say
    if expected:
        assert_same(found, expected, 0)


def test_only_the_doubted_series_of_a_batch_is_run_again():
    (compiled, stand, _), (y, options) = pair(tangled()), tangled_data(3, rows=12)
    options |= {"params": {"p12": [0.5, 5, 0.7]}, "innovations": True}  # Q is indefinite.
    (found, said), (expected, to_say) = (
        outcome(lambda e=e: e.filter(y, **options)) for e in (compiled, tangled())
    )
    assert stand.series == 1 and said == to_say and list(found.failures) == [1]
    assert_same(found, expected)


def test_it_gives_way_to_a_quicker_driver_once_compiling_that_pays(monkeypatch):
    monkeypatch.setattr(choice, "PATIENCE", 2.5 * choice.CALL_SECONDS)
    compiled, stand, _ = pair(monthly())
    values = [compiled.log_likelihood(sales()[:20], P0=1) for _ in range(5)]
    assert stand.series == 3
    close(values, values[0])
