"""Removable singularities, against arithmetic of 200 digits."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from compiler_helpers import Generated, model_of
from sympy import cos, exp, log, sin, sqrt

from gicodegen.compiler import compile_model
from gicodegen.language.singularities import with_limits

x, y, a = sp.symbols("x y a")

# Each is singular where x is the number beside it, with y = 0.75.
SINGULAR = [
    (sin(x * y) / x, 0),
    ((exp(x * y) - 1) / x, 0),
    ((1 - cos(x)) / x**2, 0),
    ((x - sin(x)) / x, 0),
    (y + 10 * (sin(y + 2 * x) - sin(y)) / x, 0),
    (sp.expand(y + y * (cos(y) - cos(y + 2 * x)) / x), 0),
    (sp.sinc(x * y), 0),
    (log(1 + x) / x, 0),
    (x / (exp(x) - 1), 0),
    ((x + 40) / (1 - exp(-(x + 40) / 10)), -40),
    ((exp(-2 * x) - exp(-2 * y)) / (y - x), 0.75),
    (sp.expand((2 * x * y - 3 + 4 * exp(-x * y) - exp(-2 * x * y)) / (2 * x**3)), 0),
    ((y - (1 - exp(-x * y)) / x) / x, 0),
    (1 / x - sp.cot(x), 0),
    (sp.tanh(x) / x + sp.atan(x * y) / x, 0),
    ((sqrt(1 + x) - 1) / x, 0),
    ((y**x - 1) / x, 0),
    ((x - y) / log(x / y), 0.75),
    (sin(3 * x) / sin(x), 0),
    ((cos(x) - cos(y)) / (x**2 - y**2), 0.75),
    (sqrt(1 + sin(x) / x * sin(y) / y), 0),
]


@pytest.mark.parametrize(("expression", "point"), SINGULAR, ids=str)
def test_values_and_jacobians_keep_their_digits(expression, point):
    generated = Generated.of([x, y], [expression])
    plain = expression.replace(sp.sinc, lambda u: sin(u) / u)
    reference = sp.lambdify([x, y], [plain, plain.diff(x), plain.diff(y)], "mpmath")
    for offset in (0, 1e-17, -1e-9, 1e-4, -0.03, 0.13, 0.49, -0.7, 1.4, 30):
        with mpmath.workdps(200):
            exact = reference(mpmath.mpf(point + offset) + mpmath.mpf("1e-40"), mpmath.mpf(0.75))
        value, A = generated.tangent([point + offset, 0.75])
        np.testing.assert_allclose(value[0], float(exact[0]), rtol=1e-13, atol=1e-38)
        np.testing.assert_allclose(A[0], [float(slope) for slope in exact[1:]], rtol=2e-12, atol=1e-15)


def test_floats_that_cancel_only_to_rounding():
    rates = [0.1 * (x + 40) / (1 - exp(-0.1 * (x + 40))), 0.01 * (x + 40.0) / (1 - exp(-(x + 40.0) / 10))]
    generated = Generated.of([x], rates)
    for offset in (0, 1e-12, -1e-7):
        value, A = generated.tangent([-40 + offset])
        np.testing.assert_allclose(value, np.array([1, 0.1]) * (1 + offset / 20), rtol=1e-14)
        np.testing.assert_allclose(A[:, 0], [0.05, 0.005], rtol=1e-8)


def test_a_radius_of_zero():
    r = sqrt(x**2 + y**2)
    value, A = Generated.of([x, y], [x * sin(r / 2) / r, (1 - cos(r)) / r**2, sp.sinc(r)]).tangent([0, 0])
    assert (value.tolist(), A.tolist()) == ([0, 0.5, 1], [[0.5, 0], [0, 0], [0, 0]])


def test_a_kinked_denominator():
    generated = Generated.of([x], [sin(abs(x)) / abs(x), (1 - exp(-sp.Max(x, 0))) / sp.Max(x, 0)])
    assert generated.point([0]).tolist() == [1, 1]
    assert generated.point([-2]) == pytest.approx([np.sin(2) / 2, 1])


def test_critical_damping():
    rate = sqrt(x / y - a**2)
    value, A = Generated.of([x, y], [sin(2 * rate) / rate], params={a: 1}).tangent([3, 3])
    np.testing.assert_allclose([*value, *A[0]], [2, -4 / 9, 4 / 9], rtol=1e-15)


def test_a_param_of_zero_keeps_the_moments_exact():
    outputs = [(sin(x + a) - sin(x)) / a, y * exp(a) / a - y / a, (exp(a * x) - 1) / a]
    files = compile_model(model_of([x, y], outputs, params={a: 1}))
    limits = Generated.of([x, y], [cos(x), y, x])
    for value in (0, 1e-17):
        generated = Generated(files, params={"a": value})
        assert all(output.exact for output in generated.shape.outputs)
        gaussian = [0.3, 2], [1, 0.2, 0.2, 1]
        for found, expected in zip(generated.moments(*gaussian), limits.moments(*gaussian), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-15)


@pytest.mark.parametrize(
    "pole",
    [
        cos(x) / x,
        sin(x) / x**2,
        (exp(x) - 1.000001) / x,
        (x + 1e-20) / x,
        x / sqrt(x**2 + y**2),
        sin(x) / abs(x),
    ],
    ids=str,
)
def test_a_pole_stays(pole):
    assert with_limits(pole) == pole
    assert not np.isfinite(Generated.of([x, y], [pole]).point([0, 0])[0])
