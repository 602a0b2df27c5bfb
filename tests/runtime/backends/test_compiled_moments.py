"""Moments and numbers through the public interface, on both back ends."""

from functools import cache

import numpy as np
import pytest
import reference
import sympy as sp
from compiler_helpers import AWKWARD, assert_same_moments, model_of, random_gaussian
from every_function import EVERY_FUNCTION, PARAMS
from models import example
from random_models import THOROUGH
from update_golden import GOLDEN
from update_golden import example as example_model

import gicodegen
from gicodegen import DataError, GicodegenWarning, NumericalError

x, y, u, w, q, t, dt = sp.symbols("x y u w q t dt")
CASES = {
    "cube": x**3,
    "itself": x,
    "sine": sp.sin(x),
    "halves": x / 2 + sp.Rational(1, 3),
    "huge": sp.Rational(3 * 2**70, 2**70 + 1),
    "bits": 0.1 + 0.2,
    "mod": sp.Mod(u, 3),
    "exponential": sp.exp(u * (x + y)),
    "noisy": y + w,
    "timed": t + 10 * dt,
}
slow_to_compile = pytest.mark.parametrize("backend", ["cython", "numpy"] if THOROUGH else ["numpy"])


@cache
def known_cases(backend):
    model = model_of([x, y], CASES, inputs=[u], params={q: 3}, noises={w: q - 1}, time=t, dt=dt)
    return gicodegen.build(model, backend=backend)


def at(moments, mean, P, **row):
    return moments(mean, *np.linalg.eigh(P)[::-1], **row)


@pytest.mark.parametrize(
    ("name", "mean", "P", "u", "expected", "tolerance"),
    [
        ("cube", 1, np.diag([2, 1]), 0, (7, 282, 18), 0),
        ("itself", 1e8, np.diag([1e-4, 1]), 0, (1e8, 1e-4, 1e-4), 0),
        ("sine", 0.5, np.diag([0.25, 1]), 0, (0.4230915528, 0.1571385809, 0.1936159732), 1e-9),
        ("exponential", 0, [[1, 0.5], [0.5, 1]], 1, (np.e**1.5, np.e**6 - np.e**3, 1.5 * np.e**1.5), 1e-13),
        ("halves", 4, np.eye(2), 0, (7 / 3, 0.25, 0.5), 0),
        ("huge", 0, np.eye(2), 0, (3, 0, 0), 0),
        ("bits", 0, np.eye(2), 0, (0.1 + 0.2, 0, 0), 0),
        ("mod", 0, np.eye(2), -1, (2, 0, 0), 0),
        ("noisy", 0, np.eye(2), 0, (0, 3, 0), 0),
        ("timed", 0, np.eye(2), 0, (23, 0, 0), 0),
    ],
)
def test_known_answers(backend, name, mean, P, u, expected, tolerance):
    found = at(known_cases(backend).h_moments, [mean, 0], P, inputs=[u], time=3, dt=2)
    i = list(CASES).index(name)
    np.testing.assert_allclose(
        (found.mean[i], found.covariance[i, i], found.cross[0, i]), expected, tolerance
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"time": 3}, "pass dt="),
        ({"dt": 2}, "pass time="),
        ({"time": 3, "dt": 2, "params": {"q": 0.5}}, "variance of a noise"),
    ],
)
def test_nothing_is_made_up_for_a_missing_time_or_a_negative_variance(backend, row, message):
    estimator = known_cases(backend)
    with pytest.raises(DataError, match=message):
        at(estimator.h_moments, [1, 2], np.eye(2), inputs=[0], **row)
    assert at(estimator.f_moments, [1, 2], np.eye(2), inputs=[0], **row).mean.tolist() == [1, 2]


@slow_to_compile
def test_a_high_power_of_a_sum(backend):
    states = sp.symbols("s:8")
    estimator = gicodegen.build(model_of(states, [sum(states) ** 12]), backend=backend)
    found = at(estimator.h_moments, np.zeros(8), np.eye(8) / 8)
    assert (found.mean[0], found.covariance[0, 0]) == pytest.approx((10395, sp.factorial2(23) - 10395**2))


def test_awkward_names(backend):
    states, params = [sp.Symbol(name) for name in AWKWARD[::2]], [sp.Symbol(name) for name in AWKWARD[1::2]]
    h = {AWKWARD[16]: sum(map(sp.Mul, states, params))}
    estimator = gicodegen.build(model_of(states, h, params=dict.fromkeys(params, 0)), backend=backend)
    assert (estimator.states, estimator.measurements) == (tuple(AWKWARD[::2]), tuple(h))
    (mean, P), slopes = random_gaussian(len(states)), np.arange(1.0, len(states) + 1)
    found = at(estimator.h_moments, mean, P, params=dict(zip(AWKWARD[1::2], slopes, strict=True)))
    assert (found.mean[0], found.covariance[0, 0]) == pytest.approx(
        (slopes @ mean, slopes @ P @ slopes), 1e-12
    )


@slow_to_compile
def test_a_sum_of_3000_params(backend):
    params = dict(zip(sp.symbols("p:3000"), range(3000), strict=True))
    estimator = gicodegen.build(model_of([x], [sp.Add(*params) * x], params=params), backend=backend)
    assert estimator.h_moments([2], [[1]], [1], params={"p2999": 0}).mean == [2998 * 2999]


@pytest.mark.parametrize(
    ("backend", "name"),
    [("numpy", name) for name in GOLDEN]
    + [("cython", name) for name in (GOLDEN if THOROUGH else ["vanderpol_eigen", "tracker"])],
)
def test_generated_packages_against_quadrature(backend, name):
    model, estimator = example_model(name), example(name, backend)
    known = {**model.params, **dict.fromkeys(model.inputs, 0.4), **({model.step: 7} if model.step else {})}
    row = {"step": 7, "inputs": [0.4] if model.inputs else None}
    mean, P = random_gaussian(len(model.states))
    if not estimator.exact:
        mean += 20
    for moments, outputs in ((estimator.f_moments, model.f), (estimator.h_moments, model.h.values())):
        g = sp.lambdify([model.states], [entry.subs(known) for entry in outputs])
        assert_same_moments(at(moments, mean, P, **row), reference.moments(g, mean, P, order=14))


COUPLED = {"logarithm": x * y + sp.log(x), "soft": y**2 + x * sp.sin(y) + sp.tanh(y), "square": x**2}


@cache
def coupled(backend, order):
    return gicodegen.build(model_of([x, y], COUPLED, predict_first=False), backend=backend, order=order)


@pytest.mark.parametrize(
    ("backend", "order", "tolerance"), [("cython", None, 2e-4), ("numpy", None, 2e-4), ("numpy", 24, 1e-8)]
)
def test_quadrature_coupled_with_an_exact_part(backend, order, tolerance):
    g = sp.lambdify([[x, y]], list(COUPLED.values()))
    for seed in range(5):
        mean, P = random_gaussian(2, seed, spread=0.3)
        mean[0] += 9
        found, expected = at(coupled(backend, order).h_moments, mean, P), reference.moments(g, mean, P, 50)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


def test_a_rule_that_is_far_too_coarse_still_gives_a_covariance(backend):
    for seed in range(40):
        mean, P = random_gaussian(2, seed, spread=4)
        found = at(coupled(backend, None).h_moments, mean + np.array([60, 0]), P)
        joint = np.block([[P, found.cross], [found.cross.T, found.covariance]])
        deviations = np.sqrt(np.diag(joint))
        assert np.linalg.eigvalsh(joint / np.outer(deviations, deviations)).min() > -1e-13


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_a_value_outside_its_domain_matters_only_where_it_is_read(backend):
    estimator, prior = coupled(backend, None), {"m0": [-5, 0.5], "P0": 0.1}
    with pytest.raises(NumericalError, match=r"'logarithm'.*undefined at x = -5"):
        at(estimator.h_moments, [-5, 0], np.eye(2))
    readings = np.tile([np.nan, -1, 25], (5, 4, 1))
    readings[1, 2, 0] = 1
    with pytest.raises(NumericalError, match=r"row 2.*'logarithm'.*undefined"):
        estimator.smooth(readings[1], **prior)
    with pytest.warns(GicodegenWarning, match=r"1 of 5.*series 1, row 2.*'logarithm'"):
        batch = estimator.smooth(readings, **prior)

    g = sp.lambdify([[x, y]], [0, COUPLED["soft"], COUPLED["square"]])
    stay = reference.with_noise(lambda r, state: state, 0)
    measure = reference.with_noise(lambda r, state: g(state), np.eye(3), order=30)
    means, _, _ = reference.smooth(stay, measure, prior["m0"], 0.1 * np.eye(2), readings[0])
    for found in (estimator.smooth(readings[0], **prior).means, *batch.means[[0, 2, 3, 4]]):
        np.testing.assert_allclose(found, means, atol=1e-4)


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_every_function_in_one_series_and_in_lanes(backend):
    model = model_of([x, y], EVERY_FUNCTION, inputs=[u], params=PARAMS, predict_first=False)
    estimator = gicodegen.build(model, backend=backend)
    points = np.array([[0.31, 0.73], [0.83, 0.47], [0.02, 0.97], [0.9, 0.11], [0.6, 0.55]])
    exactly = [PARAMS | {u: 3, x: sp.Float(first, 30), y: sp.Float(second, 30)} for first, second in points]
    expected = np.array([[float(entry.subs(values)) for entry in EVERY_FUNCTION] for values in exactly])

    single = [at(estimator.h_moments, point, np.zeros((2, 2)), inputs=[3]).mean for point in points]
    np.testing.assert_allclose(single, expected, rtol=1e-13)
    zeros = np.zeros((len(points), 1, len(EVERY_FUNCTION)))
    batch = estimator.filter(zeros, inputs=[[3]], m0=points, P0=0, innovations="diagonal")
    np.testing.assert_allclose(-batch.innovations[:, 0], expected, rtol=1e-13)


def test_sines_and_exponentials_keep_their_last_digits():
    """A unicycle at unit speed moves by (cos, sin) of its heading, times exp(-variance / 2)."""
    rng, estimator = np.random.default_rng(0), example("unicycle")
    quarters = np.pi / 4 * np.array([*range(-9, 10), 40_001, 1_273_238])
    anywhere = rng.standard_normal(300) * 10 ** rng.uniform(-12, 9, 300)
    for heading in [*quarters, *anywhere]:
        variance = rng.choice([0, rng.uniform(0, 0.6)])
        prior = {"m0": [0, 0, heading, 1, 0], "P0": [0, 0, variance, 0, 0], "params": {"delta": 1}}
        moved = estimator.filter([[np.nan, np.nan]], **prior).means[0, :2]
        expected = np.exp(-variance / 2) * np.array([np.cos(heading), np.sin(heading)])
        np.testing.assert_allclose(moved, expected, rtol=6e-16, atol=1e-30)
