"""The integrator: switches in time, fast forcing, and stiffness."""

from functools import cache

import numpy as np
import pytest
import radau
import reference
import sympy as sp
from models import a, example, k, p, q, t, v, x
from numpy.testing import assert_allclose
from scipy.integrate import quad

import gicodegen
from gicodegen import DataError, InnovationWarning, Model, NumericalError

s, u, w = sp.symbols("s u w")


def flow(**changes):
    return Model(**{"states": [x], "h": [x], "R": 1, "m0": 0, "P0": 1e-4, "time": t} | changes)


def predict(est, times, **conditions):
    return est.filter(np.full((len(times), len(est.measurements)), np.nan), times=times, **conditions)


@cache
def forced_decay(backend):
    drift = [a * sp.cos(w * t) - k * x + sp.Piecewise((200, (t >= s) & (t < u)), (0, True))]
    model = flow(drift=drift, Q=q, params={a: 0, w: 2 * sp.pi, k: 0, q: 0, s: -2, u: -1})
    return gicodegen.build(model, backend=backend)


@cache
def dosing(backend):
    """A nonlinear drift whose switches are set by params and an input, and come round every day."""
    daily = sp.Piecewise((3, sp.Mod(t - s, 24) < u), (0, True))
    drift = [daily + a * sp.Heaviside(t - w) - k * x**3 + sp.Max(0, sp.sin(t) - q)]
    model = flow(drift=drift, Q=1e-3, inputs=[u], params={s: 8, a: 0.1, w: 30, k: 0.05, q: 0.999})
    return gicodegen.build(model, backend=backend)


def test_daily_forcing_read_every_four_days(backend):
    times = np.array([0, 4, 12, 12.25])
    found = predict(forced_decay(backend), times, params={"a": 1})
    assert_allclose(found.means[:, 0], np.sin(2 * np.pi * times) / (2 * np.pi), atol=1e-9)


@pytest.mark.parametrize("rate", [1e-9, 629, 1e6, 1e14])
def test_a_forced_decay_at_any_stiffness(rate, backend):
    params = {"k": rate, "q": 2 * rate, "a": rate, "w": 3}
    found, left = predict(forced_decay(backend), [0, 1], params=params, m0=100), np.exp(-rate)
    forced = rate * (rate * (np.cos(3) - left) + 3 * np.sin(3)) / (rate**2 + 9)
    assert found.means[1, 0] == pytest.approx(100 * left + forced, rel=1e-8)
    assert found.variances[1, 0] == pytest.approx(1e-4 * left**2 - np.expm1(-2 * rate), rel=1e-12)


def test_max_step_is_no_way_round_the_error_control(backend):
    model = flow(drift=[-100 * x - x**3 / 1e9], Q=200, P0=1, max_step=0.1)
    found = gicodegen.build(model, backend=backend).filter([2, 2, 3], times=[0, 1, 2])
    assert_allclose(found.means[:, 0], [1, 1, 1.5], rtol=1e-7)


@pytest.mark.parametrize("epoch", [0, 1_700_000_000])
def test_an_infusion_between_two_readings(epoch, backend):
    params = {"k": 1 / 500, "s": epoch + 8, "u": epoch + 8.5}
    found = predict(forced_decay(backend), [epoch, epoch + 24], params=params)
    expected = 1e5 * (np.exp(-15.5 / 500) - np.exp(-16 / 500))
    assert found.means[1, 0] == pytest.approx(expected, rel=1e-6 if epoch else 1e-13)


@pytest.mark.parametrize(
    ("start", "stop", "times"),
    [(2.3, 2.5, [0, 5]), (0.3, 0.6, np.arange(11) * 0.1), (0, 1, [-0.3, 0, 1, 2]), (2, 2 + 1e-9, [0, 5])],
)
def test_the_gradient_by_switch_times_even_on_a_row(start, stop, times, backend):
    y = np.append(np.full(len(times) - 1, np.nan), 6)
    options = {"times": times, "P0": 0, "params": {"s": start, "u": stop}, "gradient": ["s", "u"]}
    _, gradient = forced_decay(backend).log_likelihood(y, **options)
    slope = 200 * (200 * (stop - start) - 6)
    assert gradient == pytest.approx({"s": slope, "u": -slope}, rel=1e-9)


def test_switches_that_coincide_each_have_their_derivative(backend):
    # The first dose ends as the step begins.
    est, params = dosing(backend), {"s": 8.0, "w": 8.5}
    data = {"y": [np.nan, 1.0, 2.0], "times": [0, 10, 36], "inputs": {"u": 0.5}}
    _, gradient = est.log_likelihood(**data, params=params, gradient=True)
    for name, value in (est.params | params).items():
        step = 1e-6 if name == "q" else 1e-4
        up, down = (est.log_likelihood(**data, params=params | {name: value + d}) for d in (step, -step))
        assert gradient[name] == pytest.approx((up - down) / (2 * step), rel=2e-4), name


def test_repeating_switches_match_radau_and_a_batch_matches_its_series(backend):
    times, width, lead = [0, 20, 60], 0.5, np.arccos(0.999)
    dose = sp.Piecewise((3, sp.Mod(t - 8, 24) < width), (0, True))
    drift = [dose + 0.1 * sp.Heaviside(t - 30) - 0.05 * x**3 + sp.Max(0, sp.sin(t) - 0.999)]
    peaks = np.pi / 2 + 2 * np.pi * np.arange(10)
    breaks = [8, 8.5, 30, 32, 32.5, 56, 56.5, *(peaks - lead), *(peaks + lead)]
    found = predict(est := dosing(backend), times, inputs={"u": width})
    radau.assert_close(found, radau.predict(flow(drift=drift, Q=1e-3), times, breaks=breaks))

    starts = [8, 1, 23.9, 20, 12]
    batch = est.filter(np.full((5, 3, 1), np.nan), times=times, inputs={"u": width}, params={"s": starts})
    assert_allclose(batch.means[0], found.means, rtol=1e-10)
    assert_allclose(
        batch.means[2], predict(est, times, inputs={"u": width}, params={"s": 23.9}).means, rtol=1e-10
    )


NARROW = (t - 7.3) / 0.01


@pytest.mark.parametrize(
    "forcing",
    [
        sp.exp(-(NARROW**2)),
        1 / (1 + NARROW**2),
        sp.tanh(NARROW) - sp.tanh(NARROW - 20),
        1 / (1 + sp.exp(-NARROW / 10)) - 1 / (1 + sp.exp(3 - NARROW / 10)),
        sp.sin(sp.pi * t / 6) ** 60,
        sp.sin(t**2),
        sp.Piecewise((1, (t - 7.1) * (t - 7.2) * (t - 7.35) > 0), (0, True)),
        sp.Piecewise((sp.sqrt(7.35 - t), t < 7.35), (0, True)) + sp.sqrt(sp.Max(0, t - 7.2)),
        sp.sign(sp.cos(2 * sp.pi * t) - 0.9) + sp.floor(t / 2.45) - sp.ceiling(t),
        sp.Abs(sp.frac(t) - 0.2) + sp.Min(t, 7.1) + sp.KroneckerDelta(sp.floor(t), 7),
        sp.sinc(t - 6) + sp.Heaviside(sp.Max(0, t - 7.2)),
    ],
    ids=str,
)
@pytest.mark.parametrize("bend", [0, 1e-30])
def test_no_feature_of_the_forcing_is_stepped_over(forcing, bend):
    est = gicodegen.build(flow(drift=[forcing + bend * x**2]), backend="numpy")
    rim = np.arccos(0.9) / (2 * np.pi)
    edges = np.unique([*np.linspace(0, 12, 241), *(np.arange(12) + rim), *(np.arange(1, 13) - rim)])
    function = sp.lambdify(
        t, forcing, [{"frac": lambda z: z % 1, "sinc": lambda z: np.sinc(z / np.pi)}, "math"]
    )
    expected = sum(quad(function, *edges[i : i + 2], epsabs=1e-12)[0] for i in range(len(edges) - 1))
    assert predict(est, [0, 12]).means[1, 0] == pytest.approx(expected, rel=3e-7)


def test_a_fast_oscillator_keeps_its_phase_beside_a_slow_decay(backend):
    drift, params = [v, -(w**2) * p, -k * x], {w: 1e6, k: 1e-7}
    model = flow(states=[p, v, x], drift=drift, Q=[0, 2, 0], m0=[1, 0, 1], P0=0, params=params)
    found = predict(gicodegen.build(model, backend=backend), [0, 3])
    assert_allclose(found.means[1] / [1, 1e6, 1], [np.cos(3e6), -np.sin(3e6), 1], atol=4e-7)
    assert 1 - found.means[1, 2] == pytest.approx(-np.expm1(-3e-7), rel=1e-8)
    assert found.variances[1, 1] == pytest.approx(3 + np.sin(6e6) / 2e6, rel=1e-8)


def test_a_long_chain_matches_the_matrix_exponential():
    states, A = sp.symbols("x:8"), np.eye(8, k=1) - 0.01 * np.eye(8)
    model = Model(states=states, drift=A @ states, h=states[:1], Q=[0] * 7 + [1], R=1, m0=1, P0=0)
    found = predict(gicodegen.build(model, backend="numpy"), [0, 0.1])
    Phi, _, Omega = reference.discretise(A, np.diag([0] * 7 + [1]), 0.1)
    assert_allclose(found.means[1], Phi.sum(axis=1), rtol=1e-14)
    assert_allclose(found.covariances[1, 4:, 4:], Omega[4:, 4:], rtol=1e-9)
    assert found.variances[1, 0] == pytest.approx(0.1**15 / 15 / 5040**2, rel=3e-3)


@cache
def robertson(backend, variance):
    y1, y2, y3 = states = sp.symbols("y1:4")
    flows = 0.04 * y1 - 1e4 * y2 * y3, k * y2**2
    drift = [-flows[0], flows[0] - flows[1], flows[1]]
    model = Model(states=states, drift=drift, h=[y1], Q=[q, 0, 0], R=1e-4, m0=[1, 0, 0], P0=[100 * q, 0, 0],
                  params={k: 3e7, q: variance})  # fmt: skip
    return model, gicodegen.build(model, backend=backend)


def test_robertsons_kinetics(backend):
    model, est = robertson(backend, 1e-6)
    times = [0, 0.4, 40] + [4e3] * (backend == "cython")
    radau.assert_close(predict(est, times), radau.predict(model, times, nodes=2, atol=1e-16, method="BDF"))
    # The figures of Hairer and Wanner's test set, for a state known exactly.
    certain = predict(est, [0, 1e11] if backend == "cython" else [0, 40], params={"q": 0}).means[1]
    expected = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    assert_allclose(
        certain, expected if backend == "cython" else [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=2e-6
    )


def test_the_gradient_and_a_batch_through_stiff_steps():
    _, est = robertson("cython", 1e-6)
    data, rates = (
        {"y": [1.0, 0.9, 0.7], "times": [0, 4, 40]},
        3e7 * np.array([1, 1 + 1e-3, 1 - 1e-3, 1e-6, 10]),
    )
    value, gradient = est.log_likelihood(**data, gradient=["k"])
    batch = est.log_likelihood(
        np.tile([[1.0], [0.9], [0.7]], (5, 1, 1)), times=data["times"], params={"k": rates}
    )
    assert batch[0] == pytest.approx(value, rel=1e-7)
    assert gradient["k"] == pytest.approx((batch[1] - batch[2]) / 6e4, rel=1e-3)


def random_drift(seed):
    rng = np.random.default_rng(seed)
    states = sp.symbols(f"x:{rng.integers(1, 4)}")
    edge, period = rng.uniform(0.2, 2.8), rng.uniform(0.6, 1.5)
    forcings = [
        sp.cos(rng.uniform(1, 12) * t),
        sp.Heaviside(t - edge),
        sp.Mod(t, period),
        sp.Abs(t - edge),
        1,
    ]

    def pick(options):
        return options[rng.integers(len(options))]

    def term():
        one, other = pick(states), pick(states)
        return (
            rng.normal()
            / 2
            * pick([one, sp.sin(one), sp.cos(one + other), one * other / 3, 1])
            * pick(forcings)
        )

    drift = [
        term() + term() - 10 ** rng.uniform(-1, pick([1, 6])) * (y - term() / 4) - y**3 / 4 for y in states
    ]
    Q = [rng.uniform(0, 0.05) * pick([1, 0, 1 + sp.sin(3 * t), 1 + y**2]) for y in states]
    P0, m0 = rng.uniform(0.01, 0.1, len(states)), rng.normal(size=len(states))
    model = Model(states=states, drift=drift, h=states[:1], Q=Q, R=1, m0=m0, P0=P0, time=t)
    return model, [edge, *(period * np.arange(1, 6))]


@pytest.mark.parametrize(("seed", "backend"), [(0, "cython"), (1, "cython"), (2, "numpy"), (3, "numpy")])
def test_random_drifts_match_radau(seed, backend):
    (model, breaks), times = random_drift(seed), [0, 0.7, 3]
    found = predict(gicodegen.build(model, backend=backend), times)
    radau.assert_close(found, radau.predict(model, times, breaks=breaks))


@cache
def fading(backend):
    model = flow(drift=[a - k * x + w * t], Q=x, m0=1, params={a: 0, k: 0, w: 0})
    return gicodegen.build(model, backend=backend)


@pytest.mark.parametrize("params", [{"a": -0.4}, {"a": -1.6, "w": 1}], ids=["at the end", "for a while"])
def test_a_diffusion_that_turns_negative_is_refused(params, backend):
    with pytest.raises(DataError, match="row 1: Q depends on the state, and has turned negative"):
        predict(fading(backend), [0, 3], params=params)


def test_a_diffusion_that_fades_away_is_sound(backend):
    assert predict(fading(backend), [0, 200], params={"k": 1}).means[1, 0] == pytest.approx(0, abs=1e-12)


def test_a_drift_that_blows_up_is_an_error(backend):
    with pytest.raises(NumericalError, match="row 1"):
        predict(dosing(backend), [0, 7], inputs={"u": 0}, params={"k": -1}, m0=1)


def test_overconfidence_from_a_wide_prior_is_named_and_iterating_mends_it(backend):
    est, times = example("real_pendulum", backend), np.arange(6) * 0.25
    truth, y = example("real_pendulum").simulate(6, seed=1, times=times, start=[1.5, 3])
    for gate in (None, 0.999):
        with pytest.warns(InnovationWarning, match="bends across the wide prior") as seen:
            est.smooth(y, times=times, gate=gate)
        assert seen[0].message.kind == "early"
    mended = est.smooth(y, times=times, iterations=20)
    assert np.abs((mended.means - truth) / mended.std).max() < 3


def test_a_smooth_window_needs_a_state_with_some_variance():
    window = sp.tanh(200 * (t - 2)) - sp.tanh(200 * (t - 2.05))
    estimator = gicodegen.build(flow(drift=[window - x / 5]), backend="cython")
    dose = sp.lambdify(t, window * sp.exp((t - 10) / 5))
    expected = quad(dose, 1.8, 2.3, points=[2, 2.05])[0]
    for P0 in (1, 1e-10):
        assert predict(estimator, [10.0], t0=0, P0=P0).means[0, 0] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(NumericalError, match="starts at zero with no variance"):
        predict(estimator, [10.0], t0=0, P0=0)
