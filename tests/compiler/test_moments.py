"""The generated moments against quadrature and exact algebra."""

import math
from itertools import product

import mpmath
import numpy as np
import pytest
import sympy as sp
from compiler_helpers import Generated, assert_same_moments, by_quadrature, model_of, random_gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, cosh, exp, sin, sinh

from gicodegen import Model, ModelError
from gicodegen.compiler import compile_model

x, y, z, w, a, u = sp.symbols("x y z w a u")
EIGEN = {"form": "eigen"}


def test_cube():
    value, A, Omega = Generated.of([x], [x**3]).moments([1], [2])
    assert (value[0], 2 * A[0, 0], 2 * A[0, 0] ** 2 + Omega[0, 0]) == (7, 18, 282)


def test_sine():
    value, A, Omega = Generated.of([x], [sin(x)]).moments([0.5], [0.25])
    found = value[0], 0.25 * A[0, 0] ** 2 + Omega[0, 0], 0.25 * A[0, 0]
    assert found == pytest.approx((0.4230915528, 0.1571385809, 0.1936159732), abs=1e-10)


def test_exponential_of_a_sum():
    value, _, _ = Generated.of([x, y], [exp(x + y)]).moments([0, 0], [[1, 0.5], [0.5, 1]])
    assert value[0] == pytest.approx(math.exp(1.5), rel=1e-15)


def test_high_power_of_a_sum():
    states = sp.symbols("s:8")
    value, covariance = Generated.of(states, [sum(states) ** 12]).mean_and_covariance(
        np.zeros(8), np.eye(8) / 8
    )
    assert (value[0], covariance[0, 0]) == pytest.approx((10395, 316234143225 - 10395**2), rel=1e-14)


@pytest.mark.parametrize(
    "outputs",
    [
        [x * y * z, (1 - x**2) * y * z - x, (x - y) ** 3 * (z + 2), x**2.0 + 1],
        [(x + y + x * y) ** 2, (x - y) * (y - z) * (z - x), (0.3 * x + 0.7 * y) ** 4],
        [sin(x), cos(x), sin(y), cos(x - 2 * y + 1), x * y],
        [z * cos(x), z * sin(x), x**2 * sin(x), x * y * cos(y - z)],
        [sin(x) ** 2, cos(x) ** 3, sin(x) * cos(y), 1 - cos(z), sin(2 * x) * sin(-x + 1)],
        [exp(x), exp(-x), x * exp(y / 2), sinh(z), cosh(x - y) - 1, exp(z) - 1],
        [exp(x / 2) * sin(x), y * exp(-y) * cos(z), sin(y), exp(x) * cos(x) - 1, sinh(x / 2) ** 2],
        [2**x, sp.sqrt(exp(y)), (x + sin(y)) ** 2, cos(x) - cos(y)],
    ],
    ids=str,
)
@pytest.mark.parametrize("spread", [0.2, 0.6])
def test_against_quadrature(outputs, spread):
    mean, P = random_gaussian(3, seed=3, spread=spread)
    found = Generated.of([x, y, z], outputs).moments(mean, P)
    assert_same_moments(found, by_quadrature([x, y, z], outputs, mean, P, nodes=48), 1e-9)


affine = st.builds(lambda p, q, r: p * x + q * y + r, *[st.sampled_from([0, 1, -1, sp.S.Half, 0.3, a])] * 3)
factor = st.one_of(affine, st.builds(lambda f, e: f(e), st.sampled_from([sin, cos, exp, sinh]), affine))
output = st.lists(st.lists(factor, min_size=1, max_size=3).map(math.prod), min_size=1, max_size=2).map(sum)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(output, min_size=1, max_size=2), st.integers(0, 100))
def test_random_expressions(outputs, seed):
    mean, P = random_gaussian(2, seed, spread=0.4)
    generated = Generated.of([x, y], outputs, params={a: -0.7})
    numeric = [sp.sympify(entry).subs(a, -0.7) for entry in outputs]
    assert_same_moments(generated.moments(mean, P), by_quadrature([x, y], numeric, mean, P), 1e-9)
    assert_same_moments(generated.tangent(mean), generated.moments(mean, 0 * P)[:2])


def test_noises_are_integrated_with_the_states():
    outputs = [x * (1 + w), (u + w) * cos(x + z), x * w**2 + sin(w)]
    generated = Generated.of([x], outputs, row=[1.5], inputs=[u], noises={w: 0.2, z: u / 5})
    mean, P = [0.7, 0, 0], np.diag([0.4, 0.2, 0.3])
    expected = by_quadrature([x, w, z], [entry.subs(u, 1.5) for entry in outputs], mean, P)
    assert_same_moments(generated.moments(mean, P), expected)
    assert generated.call("noise", (), (3, 3), 2)[1] == pytest.approx([0.2, 0.3])
    assert generated.shape.noise_varies


@pytest.mark.parametrize("value", [0, 2])
def test_a_branch_chosen_by_an_input_is_exact_and_the_other_does_not_count(value):
    outputs = [
        sp.Piecewise((sin(x / u) * y / u, u > 0), (x**2, True)),
        sp.Piecewise((x / u, sp.Ne(u, 0)), (y, True)) ** 2,
    ]
    generated = Generated.of([x, y], outputs, row=[value], inputs=[u], options={"fallback": "error"})
    mean, P = random_gaussian(2)
    taken = [sin(x / 2) * y / 2, x**2 / 4] if value else [x**2, y**2]
    assert_same_moments(generated.moments(mean, P), by_quadrature([x, y], taken, mean, P))


@pytest.mark.parametrize("form", ["covariance", "eigen"])
def test_a_large_mean_cancels_nothing(form):
    generated = Generated.of([x], [x, x**2, (x - 10**8) ** 2], options={"form": form})
    value, A, Omega = generated.moments([1e8], *([[1], [1e-4]] if form == "eigen" else [[1e-4]]))
    assert value[2] == 1e-4
    assert A[:, 0].tolist() == [1, 2e8, 0]
    assert np.diag(Omega) == pytest.approx([0, 2e-8, 2e-8], rel=1e-15, abs=0)


def _exactly(expression, mean, variance):
    """The mean and variance of Σ xᵏ exp(r x), from derivatives of the generating function, to 120 digits."""
    t = sp.Dummy()

    def expectation(g):
        total = 0
        for term in sp.Add.make_args(sp.expand(g.rewrite(exp))):
            coefficient, rest = term.as_independent(x, as_Add=False)
            power = sum(f.as_base_exp()[1] for f in sp.Mul.make_args(rest) if f.as_base_exp()[0] == x)
            rate = sp.diff(rest / x**power, x).subs(x, 0)
            generating = exp(t * sp.Rational(mean) + t**2 * sp.Rational(variance) / 2)
            total += coefficient * generating.diff(t, power).subs(t, rate).evalf(120)
        return sp.re(sp.expand(total))

    first = expectation(expression)
    return float(first), float(expectation(expression**2) - first**2)


EXTREMES = [
    *product([sin(x), cos(x), 1 - cos(x), sin(x) ** 2, x * sin(x), x * cos(x)], [0, 0.5], [1e-20, 1e6, 1e20]),
    *product([exp(x), exp(x) - 1, sinh(x), cosh(x) - 1, exp(x) * sin(x)], [0, 0.5], [1e-20, 30]),
    *product([sin(x), exp(x)], [0.5], [0.49, 0.51, 0.999, 1.0, 1.001]),
    (exp(x), -1000, 1000),
    (exp(x) - exp(2 * x), -50, 1e-3),
]


@pytest.mark.parametrize(("expression", "mean", "variance"), EXTREMES, ids=str)
def test_full_precision_at_tiny_and_huge_variances(expression, mean, variance):
    value, covariance = Generated.of([x], [expression]).mean_and_covariance([mean], [variance])
    expected = _exactly(expression, mean, variance)
    assert (value[0], covariance[0, 0]) == pytest.approx(expected, rel=1e-12, abs=1e-100)


def test_two_huge_correlated_angles():
    P = np.array([[1e6 + 0.25, 1e6], [1e6, 1e6 + 0.25]])
    _, covariance = Generated.of([x, y], [sin(x), sin(y)]).mean_and_covariance([0.3, 0.1], P)
    between = 0.5 * math.cos(0.2) * float(mpmath.exp(-0.25))
    np.testing.assert_allclose(covariance, [[0.5, between], [between, 0.5]], rtol=1e-12)


POLYNOMIALS = [x + 2 * y, y + z * (1 - x**2) * y - x, x**3 - 3 * y * z]


def _symbolic(form):
    """The generated functions, run on symbols."""
    generated = Generated(compile_model(model_of([x, y, z], POLYNOMIALS), form=form), dtype=object)
    ring, *generators = sp.ring("m:3 s:9 c:3", sp.RR)
    mean, S, c = np.split(np.array([*generators, None], object)[:-1], [3, 12])
    return generated, ring, mean, S.reshape(3, 3), c


def test_both_forms_are_the_same_polynomial():
    eigen, ring, mean, S, c = _symbolic("eigen")
    covariance = _symbolic("covariance")[0]
    for ours, theirs in zip(eigen.moments(mean, S, c), covariance.moments(mean, (S * c) @ S.T), strict=True):
        assert [ring(entry) for entry in ours.ravel()] == [ring(entry) for entry in theirs.ravel()]
    assert len(ours[1, 1]) > 500


def _papers_sum(powers, mean, S, c):
    """Theorem 1 as it is printed. With one power raised by 1 it is Theorem 2."""
    n, total = len(powers), 0.0
    choices = [[row for row in product(range(m + 1), repeat=n + 1) if sum(row) == m] for m in powers]
    for rows in map(np.array, product(*choices)):
        columns = rows[:, 1:].sum(axis=0)
        if not (columns % 2).any():
            D = math.prod(math.factorial(sum(row)) / math.prod(map(math.factorial, row)) for row in rows)
            gammas = math.prod(math.gamma((k + 1) / 2) for k in columns)
            total += (
                D
                * np.prod(mean ** rows[:, 0])
                * np.prod(S ** rows[:, 1:])
                * gammas
                * np.prod((2 * c) ** (columns / 2))
            )
    return total / math.pi ** (n / 2)


def test_the_eigen_form_gives_theorems_1_and_2():
    mean, P = random_gaussian(3)
    c, S = np.linalg.eigh(P)
    value, A, _ = Generated.of([x, y, z], POLYNOMIALS, options=EIGEN).moments(mean, S, c)
    for i, polynomial in enumerate(POLYNOMIALS):
        terms = [(np.array(powers), float(alpha)) for powers, alpha in sp.Poly(polynomial, x, y, z).terms()]
        first, *second = (
            sum(alpha * _papers_sum(powers + raised, mean, S, c) for powers, alpha in terms)
            for raised in [0, *np.eye(3, dtype=int)]
        )
        assert value[i] == pytest.approx(first, rel=1e-12)
        assert P @ A[i] + mean * value[i] == pytest.approx(second, rel=1e-12)


def test_the_eigen_form_refuses_a_sine_by_name():
    with pytest.raises(ModelError, match=r"only polynomials.*h\['y1'\] = sin\(x\).*covariance"):
        Generated.of([x], [x, sin(x)], options=EIGEN)


MANY = sp.symbols("s:30")


@pytest.mark.parametrize(
    ("states", "expression", "options"),
    [
        (MANY[:16], math.prod(MANY[:16]), {}),
        ([x], x**1000, {}),
        (MANY[:8], sum(MANY[:8]) ** 12, EIGEN),
    ],
)
def test_too_large_an_expansion_is_refused(states, expression, options):
    with pytest.raises(ModelError, match=r"200,000 operations.*h\['y0'\] = \(?[sx]"):
        Generated.of(states, [expression], options=options)


def test_a_drift_carries_its_state_dependent_diffusion():
    model = Model(
        states=[x, y], drift=[-x + x * w, y * x + 2 * w], noises={w: 0.5}, Q=[0, 1], h=[x], R=1, m0=0, P0=1
    )
    generated = Generated(compile_model(model), "f")
    assert generated.shape.diffusion == ((0, 0), (1, 0))
    assert (generated.shape.noises, generated.shape.noise_diagonal) == (0, False)
    assert generated.moments([2, 1], [[3, 1], [1, 1]])[0].tolist() == [-2, 3, 3.5, 2]
    assert generated.call("noise", (), (2, 2), 0)[0].tolist() == [[0, 0], [0, 3]]
