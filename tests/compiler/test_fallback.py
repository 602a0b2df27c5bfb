"""Terms without a closed form: their split, their directions, their derivatives and their Taylor series."""

import numpy as np
import pytest
import sympy as sp
from compiler_helpers import Generated, assert_same_moments, by_quadrature, model_of, random_gaussian
from every_function import EVERY_FUNCTION, PARAMS
from sympy import atan2, log, sin, sqrt, tanh

from gicodegen import ModelError
from gicodegen.compiler import compile_model
from gicodegen.language.expressions import subexpressions
from gicodegen.language.functions import FUNCTIONS

x, y, z, w, a, b, u = sp.symbols("x y z w a b u")
STATES = [x, y, z, w]


@pytest.mark.parametrize(
    ("outputs", "directions", "coupled"),
    [
        ([sqrt((x - 3) ** 2 + (y + a) ** 2), atan2(y + a, x - 3) - z], 2, False),
        ([tanh(x + 2 * y - z + 1), w + a * (x**2 + tanh(2 * z - 2 * x - 4 * y))], 1, True),
        ([sin((x - y) * (y - z)) + tanh(z - x)], 2, False),
        ([tanh(a * x + b * y), tanh(1 - a * x - b * y) * w], 2, False),
        ([tanh(a * (x - y) + b), tanh(y - x), tanh(a * z), tanh(b * z)], 2, False),
        ([tanh(a * x + y), tanh(x + b * y), tanh(x + y)], 2, False),
        (
            [tanh(a * x + b * y + z), sp.Max(x, y, 0), sp.Piecewise((x, y > a * x**2), (x * y, True))],
            3,
            False,
        ),
        ([tanh((x + y) * a - a * x - a * y + 1), tanh(z)], 1, False),
    ],
    ids=str,
)
def test_the_exact_part_and_the_remainder_add_up(outputs, directions, coupled):
    generated = Generated.of(STATES, outputs, params=PARAMS)
    assert (generated.shape.directions, generated.shape.coupled) == (directions, coupled)
    assert all(output.remainder and not output.exact for output in generated.shape.outputs)
    for point in np.random.default_rng(0).standard_normal((3, 4)):
        expected = [float(entry.subs(PARAMS | dict(zip(STATES, point, strict=True)))) for entry in outputs]
        exact_part = generated.moments(point, np.zeros((4, 4)))[0]
        assert exact_part + generated.remainder(generated.directions() @ point) == pytest.approx(expected)
        assert generated.point(point) == pytest.approx(expected)


def test_noises_of_a_coupled_function_may_have_a_mean_and_correlations():
    generated = Generated.of([x], [x * w**2 + tanh(x + w)], noises={w: 1})
    mean, P = random_gaussian(2)
    assert_same_moments(generated.moments(mean, P), by_quadrature([x, w], [x * w**2], mean, P))


def test_every_function_and_its_derivative():
    used = {type(part) for part in subexpressions(*EVERY_FUNCTION)}
    assert used >= set(FUNCTIONS)
    generated = Generated.of([x, y], EVERY_FUNCTION, row=[3], inputs=[u], params=PARAMS)

    def reference(point):
        values = PARAMS | {u: 3, x: sp.Float(point[0], 30), y: sp.Float(point[1], 30)}
        return np.array([float(entry.subs(values)) for entry in EVERY_FUNCTION])

    for point in np.array([[0.31, 0.73], [0.83, 0.47]]):
        value, A = generated.tangent(point)
        assert value == pytest.approx(reference(point), rel=1e-13)
        differences = [(reference(point + h) - reference(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(A.T, differences, rtol=1e-7, atol=1e-8)


def test_a_bearing_straight_behind_is_plus_pi():
    generated = Generated.of([x, y], [atan2(2 - y, 1 - x), atan2(y - 2, 1 - x)])
    assert generated.point([3, 2]).tolist() == [np.pi, np.pi]


def test_a_gap_between_branches_is_nan():
    outputs = [sp.Piecewise((x**2, u > 0)), sp.Piecewise((x, u > 0)), sp.Piecewise((1, x > 5))]
    generated = Generated.of([x], outputs, row=[-1], inputs=[u])
    assert np.isnan(generated.point([1])).all()
    assert np.isnan(generated.moments([1], [1])[0][:2]).all()


@pytest.mark.parametrize("order", [1, 2, None, 4])
def test_taylor_integrates_the_series_about_the_mean_exactly(order):
    mean, P = np.array([2.0, 1.0]), random_gaussian(2)[1]
    exact, rest = [x * sin(y), 0], [sqrt(x**2 + y**2), log(x + 2 * y)]
    outputs = [first + second for first, second in zip(exact, rest, strict=True)]
    generated = Generated.of([x, y], outputs, options={"fallback": "taylor", "order": order})
    assert (generated.shape.directions, generated.shape.coupled) == (0, False)
    assert not any(output.exact or output.remainder for output in generated.shape.outputs)

    def series(g):
        powers = [(i, j) for i in range(5) for j in range(5) if i + j <= (order or 3)]
        return sum(
            g.diff(x, i, y, j).subs({x: 2, y: 1})
            / sp.factorial(i)
            / sp.factorial(j)
            * (x - 2) ** i
            * (y - 1) ** j
            for i, j in powers
        )

    polynomials = [first + series(second) for first, second in zip(exact, rest, strict=True)]
    assert_same_moments(generated.moments(mean, P), by_quadrature([x, y], polynomials, mean, P))


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        (x + log(x), {"fallback": "error"}, r"h\['y0'\] has no closed-form moments, because of log\(x\)"),
        (sp.gamma(x), {}, r"gamma\(x\) cannot be compiled"),
        (1e200 * x**2, {}, "Rescale"),
        (x, {"fallback": "guess"}, "quadrature, taylor, error"),
        (x, {"form": "cholesky"}, "covariance, eigen"),
        (x, {"order": 2}, 'fallback="taylor"'),
        (x, {"fallback": "taylor", "order": 0}, "from 1 to 32"),
    ],
)
def test_refusals(output, options, message):
    with pytest.raises(ModelError, match=message):
        Generated.of([x], [output], options=options)


def test_the_report_says_what_is_exact():
    lines = []
    compile_model(model_of([x], {"cube": x**3, "wave": sin(x), "soft": x + tanh(x)}), report=lines.append)
    assert "  h['cube']: exact (polynomial)" in lines
    assert "  h['wave']: exact (sines and exponentials)" in lines
    assert "  h['soft']: not exact, quadrature for tanh(x)" in lines
    assert any("operations" in line and "1-dimensional quadrature" in line for line in lines)
