"""Closed-form moments of kinks, against Gauss-Legendre quadrature between the cuts."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
import sympy as sp
from compiler_helpers import Generated, assert_same_moments, model_of, random_gaussian
from sympy import Abs, Heaviside, Max, Min, Piecewise, sign

from gicodegen import ModelError, interpolate
from gicodegen.compiler import compile_model

x, y, w, a, b, u = sp.symbols("x y w a b u")
PARAMS = {a: 0.6, b: -0.3}
TABLE = interpolate(x, [-1, 0, 0.5, 1], [2, 3.0, 3.7, 1])
CUTS = [-1.6, -1, -0.6, -0.5, -0.3, 0, 0.3, 0.5, 0.6, 1, 1.6, 2, math.sqrt(0.6), -math.sqrt(0.6)]


def between_the_cuts(outputs, mean, P, along=(1, 0), cuts=CUTS, params=PARAMS):
    """The mean, A and Ω of outputs in x and y, whose kinks lie where along · (x, y) is one of the cuts."""
    turn = np.array([along, [0, 1]], float)
    root = np.linalg.solve(turn, np.linalg.cholesky(turn @ P @ turn.T))
    z = (np.array(cuts) - turn[0] @ mean) / (turn[0] @ root[:, 0])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    spans = list(pairwise(np.union1d(z[abs(z) < 12], np.arange(-12, 13))))
    first = np.concatenate([low + (high - low) * (nodes + 1) / 2 for low, high in spans])
    mass = np.concatenate([(high - low) * weights for low, high in spans]) * np.exp(-(first**2) / 2)
    second, weights = np.polynomial.hermite_e.hermegauss(16)
    weight = np.outer(mass / mass.sum(), weights / weights.sum()).ravel()
    offsets = root @ np.array(list(product(first, second))).T
    points = offsets + np.reshape(mean, (2, 1))
    # sympy 1.13 cannot take the Min or Max of a number and an array.
    pieces = [g.xreplace(params).rewrite((sp.Min, sp.Max), sp.Piecewise) for g in outputs]
    values = np.array([sp.lambdify([x, y], g, "numpy")(*points) for g in pieces], float)
    centred = values - (values @ weight)[:, None]
    A = np.linalg.solve(P, (offsets * weight) @ centred.T).T
    residuals = centred - A @ offsets
    return values @ weight, A, (residuals * weight) @ residuals.T


@pytest.mark.parametrize(
    ("outputs", "along"),
    [
        ([Abs(x), sign(x), Heaviside(2 * x - 1), Max(x, 0) ** 2, Min(x, 1, -x), TABLE], (1, 0)),
        ([x * Abs(x) + y**3, y * Heaviside(x), x * y**2 * sign(x) + x * y, a * x**2 + y], (1, 0)),
        ([Max(b, Min(x, a)), sign(x) * Max(Abs(x) - a, 0), TABLE * y], (1, 0)),
        (
            [Piecewise((x * y, (x > b) & (x <= a)), (y**2, Abs(x) > 1), (a, True)), Heaviside(a * x - a)],
            (1, 0),
        ),
        ([Abs(x**2 - 1), Min(x**2, a), interpolate(x, [b, a, 2], [a, 1, b])], (1, 0)),
        ([Max(x, y), Max(Min(x, y + 1), y - 1), x * Abs(y - x)], (1, -1)),
        (
            [interpolate(a * x + b * y, [-1, 0, 2], [1, 4, 0]), x * y * Abs(2 * a * x + 2 * b * y)],
            (0.6, -0.3),
        ),
    ],
    ids=range(7),
)
def test_kinks_along_one_direction_are_exact(outputs, along):
    generated = Generated.of([x, y], outputs, params=PARAMS)
    assert all(output.exact and not output.remainder for output in generated.shape.outputs)
    for seed, spread in enumerate((0.3, 1.5)):
        mean, P = random_gaussian(2, seed, spread)
        assert_same_moments(generated.moments(mean, P), between_the_cuts(outputs, mean, P, along), 1e-11)


def test_cuts_may_come_in_any_order():
    outputs = [Piecewise((x, x < a), (2, x < b), (x**2, True)), Max(a, Min(x, b)), Abs(a * x - a * b)]
    files, (mean, P) = compile_model(model_of([x, y], outputs, params=PARAMS)), random_gaussian(2)
    for first, second in product((-0.5, 0, 0.5), repeat=2):
        found = Generated(files, params={"a": first, "b": second}).moments(mean, P)
        expected = between_the_cuts([g + 1e-300 * y for g in outputs], mean, P, params={a: first, b: second})
        assert_same_moments(found, expected)


@pytest.mark.parametrize("outputs", [[Abs(x), Max(y, 0)], [sign(x) + sp.sin(y), y * sp.exp(x / 2)]], ids=str)
def test_a_covariance_without_a_closed_form_is_reported(outputs):
    lines = []
    generated = Generated(compile_model(model_of([x, y], outputs), report=lines.append))
    assert not generated.shape.outputs[0].exact
    assert any("not exact, a series for the covariance of" in line for line in lines)
    with pytest.raises(ModelError, match="the covariance of"):
        compile_model(model_of([x, y], outputs), fallback="error")
    for correlation in (-1, 0.9, 1):
        assert np.linalg.eigvalsh(generated.moments([0.1, 0.1], [1, correlation, correlation, 1])[2])[0] > 0


def test_the_series_for_a_covariance_is_close():
    outputs, (mean, P) = [sign(x) + sp.sin(y), y * sp.exp(x / 2) + Abs(x)], random_gaussian(2)
    assert_same_moments(
        Generated.of([x, y], outputs).moments(mean, P), between_the_cuts(outputs, mean, P), 1e-9
    )
    Omega = Generated.of([x, y], [Abs(x), Abs(y)]).moments([0, 0], [1, 0.5, 0.5, 1])[2]
    assert Omega[0, 0] == pytest.approx(1 - 2 / math.pi, rel=1e-14)
    assert Omega[0, 1] == pytest.approx(2 / math.pi * (math.sqrt(0.75) + math.asin(0.5) / 2 - 1), rel=1e-5)


def test_tails_and_extreme_variances_keep_their_digits():
    generated = Generated.of([x], [Max(x, 0), Heaviside(-x), Max(-1, Min(x, 1))])
    for z in (3, 5, 30):
        tail, density = sp.erfc(z / sp.sqrt(2)) / 2, sp.exp(-(sp.S(z) ** 2) / 2) / sp.sqrt(2 * sp.pi)
        first, second = density - z * tail, (1 + z * z) * tail - z * density
        mean, covariance = generated.mean_and_covariance([-z], [1])
        expected = [float(value.evalf(40)) for value in (first, second - first**2, tail * (1 - tail))]
        np.testing.assert_allclose([mean[0], *covariance.diagonal()[:2]], expected, rtol=1e-12)
    mean, covariance = generated.mean_and_covariance([1e8], [1e-20])
    assert mean.tolist() == [1e8, 0, 1]
    np.testing.assert_allclose(covariance.diagonal(), [1e-20, 0, 0], rtol=1e-14)
    covariance = generated.mean_and_covariance([0], [1e20])[1]
    assert covariance[2, 2] == pytest.approx(1 - 4e-10 / 3 / math.sqrt(2 * math.pi), rel=1e-14)


def test_a_variance_may_decay_to_nothing():
    generated = Generated.of([x, y], [y**2 * Heaviside(x)])
    mean, A, Omega = generated.moments([1, 1], [1e-310, 1e-156, 1e-156, 1])
    assert [*mean, *A[0], *Omega[0]] == pytest.approx([2, 0, 2, 2])


def test_without_variance_a_kink_is_its_value():
    outputs = [
        Heaviside(x),
        Piecewise((1, x > 0), (0, True)),
        y**2 * Piecewise((3, x >= 0), (x, True)),
        Abs(x),
    ]
    generated = Generated.of([x, y], outputs)
    mean, A, Omega = generated.moments([0, 0], [0, 0, 0, 1])
    assert (mean.tolist(), Omega.diagonal().tolist()) == ([0.5, 0, 3, 0], [0, 0, 18, 0])
    mean, A, Omega = generated.moments([-2, 0], [0, 0, 0, 1])
    assert (mean.tolist(), A[:, 0].tolist()) == ([0, 0, -2, 2], [0, 0, 1, -1])


def test_a_spline_is_undefined_where_mass_lies_outside_its_knots():
    line = sp.interpolating_spline(1, x, [0, 0.5, 1], [3.0, 3.7, 4.2])
    cubic = sp.interpolating_spline(3, x, [-1, 0, 0.5, 0.6, 2], [0, 3, 1, 2, 5])
    lines = []
    generated = Generated(compile_model(model_of([x], [line, cubic]), report=lines.append))
    assert any("h['y0'] is undefined where no branch" in line for line in lines)
    expected = between_the_cuts([Piecewise((cubic, Abs(x) < 2), (0, True))], [0.5, 0], np.eye(2) / 400)
    mean, _, Omega = generated.moments([0.5], [0.0025])
    assert mean == pytest.approx([3.7 - 0.02 / math.sqrt(2 * math.pi), expected[0][0]], rel=1e-13)
    assert Omega[1, 1] == pytest.approx(expected[2][0, 0], rel=1e-11)
    assert np.isnan(generated.moments([0.9], [0.0025])[0]).tolist() == [True, False]


def test_a_long_table():
    xs = np.linspace(-3, 3, 120)
    ys = np.sin(3 * xs)
    table = interpolate(x, xs, ys)
    generated = Generated.of([x, y], [table, interpolate(u, xs, ys)], inputs=[u], row=[0.7])
    mean, P = random_gaussian(2)
    found = [moment[0] for moment in generated.moments(mean, P)]
    expected = between_the_cuts([table], mean, P, cuts=xs)
    assert_same_moments([*found[:2], found[2][0]], [expected[0][0], expected[1][0], expected[2][0, 0]])
    for point in (-4, xs[7], 0.1, 5):
        assert generated.point([point, 0]) == pytest.approx(np.interp([point, 0.7], xs, ys), abs=1e-15)


def test_a_noise_may_be_kinked():
    mean, covariance = Generated.of([x], [x * Abs(w)], noises={w: 1}).mean_and_covariance([2, 0], np.eye(2))
    assert (mean[0], covariance[0, 0]) == pytest.approx((math.sqrt(8 / math.pi), 5 - 8 / math.pi))


def test_an_angle_that_wraps_by_hand_is_left_to_quadrature():
    outputs = {"wrapped": Piecewise((x - 2 * sp.pi, x > sp.pi), (x, True)), "held": Min(x, 1)}
    generated = Generated.of([x], outputs, angles=list(outputs))
    assert [output.remainder for output in generated.shape.outputs] == [True, False]


@pytest.mark.parametrize(
    ("xs", "ys", "message"),
    [
        ([0, 1], [1], "one of ys for each"),
        ([], [], "at least"),
        ([1, 0], [1, 2], "rise"),
        ([0], [np.nan], r"ys\[0\]"),
    ],
)
def test_a_bad_table_is_refused(xs, ys, message):
    with pytest.raises(ModelError, match=message):
        interpolate(x, xs, ys)
