"""What a model with modes or bounds puts in its package."""

import numpy as np
import pytest
import sympy as sp
from models import walk_model
from numpy.testing import assert_allclose

from gicodegen.compiler import compile_model
from gicodegen.errors import ModelError
from gicodegen.export import export_model
from gicodegen.package.manifest import Bound
from gicodegen.package.sources import Package

x, s, r, u, k, p, q, a = sp.symbols("x s r u k p q a")
EVEN = [[0.5, 0.5], [0.5, 0.5]]


def package_of(**changes):
    return Package.from_files(compile_model(walk_model(**changes)))


def chances(package, *params):
    size, c = package.manifest.modes.count, np.zeros(package.manifest.constants)
    transition, first = np.zeros((size, size)), np.zeros(size)
    with np.errstate(invalid="ignore"):
        package.numpy_module.constants(np.array(params, float), c)
    package.numpy_module.mode_chances(c, transition.reshape(-1), first)
    return transition, first


def test_the_first_mode_is_stationary_at_any_params():
    matrix = [[1 - p - q, p, q], [0.1, 0.9, 0], [a / 4, 0.3, 0.7 - a / 4]]
    package = package_of(modes={s: matrix}, params={p: 0.1, q: 0.2, a: 1})
    assert [param.chance for param in package.manifest.params] == [True, True, False]
    transition, first = chances(package, 0.3, 1e-12, 2)
    assert_allclose(transition, [[0.7, 0.3, 1e-12], [0.1, 0.9, 0], [0.5, 0.3, 0.2]])
    assert_allclose(first @ transition, first, rtol=1e-14)
    assert first.sum() == pytest.approx(1)


def test_params_that_leave_no_one_stationary_distribution_give_nan():
    package = package_of(modes={s: sp.Matrix([[p, 1 - p], [1 - q, q]])}, params={p: 0.9, q: 0.9})
    assert_allclose(chances(package, 0.9, 1)[1], [0, 1])
    assert np.isnan(chances(package, 1, 1)[1]).all()


def test_several_symbols_make_their_product():
    slow, fast = np.array([[0.9, 0.1], [0.3, 0.7]]), np.roll(np.eye(3), 1, axis=1)
    keywords = {"f": [x + 10 * s + r + 100 * u + 1000 * k], "inputs": [u], "step": k}
    package = package_of(modes={s: slow, r: fast}, first_mode={r: 2}, **keywords)
    transition, first = chances(package)
    assert_allclose(transition, np.kron(slow, fast))
    assert_allclose(first, [0, 0, 0.75, 0, 0, 0.25])
    assert package.manifest.inputs == ("u",)
    c, t, value = np.zeros(package.manifest.constants), np.zeros((package.manifest.f.terms, 6)), [0]
    package.numpy_module.constants([], c)
    package.numpy_module.f_terms(c, [2, np.arange(6.0), 3, 0, 0], t)
    package.numpy_module.f_point(c, t, [0], [0], 1, value)
    assert_allclose(value[0], 3200 + np.array([0, 1, 2, 10, 11, 12]))
    assert walk_model(modes={s: slow, r: fast}, **keywords).moments().mean.has(s, r)


def test_a_mode_keeps_the_moments_exact_and_may_set_the_noise():
    switched = sp.Piecewise((x**2, sp.Eq(s, 1)), (sp.sin(x), True))
    package = package_of(f=[switched], R=1 + s, modes={s: EVEN}, first_mode=[p, 1 - p], params={p: 0.2})
    manifest = package.manifest
    assert manifest.f.outputs[0].exact and manifest.h.noise_varies and not manifest.f.noise_varies
    assert_allclose(chances(package, 0.4)[1], [0.4, 0.6])


def test_bounds_are_numbers_in_the_manifest():
    assert package_of(bounds={x: (0, None)}).manifest.bounds == (Bound(0, 0, None),)
    assert package_of(bounds={x: [-sp.oo, sp.pi]}).manifest.bounds == (Bound(0, None, np.pi),)
    assert package_of(bounds={x: (None, np.inf)}).manifest.bounds == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modes": [s]}, "must be a dict"),
        ({"modes": {s: [0.5, 0.5]}}, "square matrix"),
        ({"modes": {s: [[0.9, 0.2], [0.1, 0.8]]}}, r"row 0 of modes\['s'\] is \[0.9, 0.2\]"),
        ({"modes": {s: [[p, 1 - p], [0, 1]]}, "params": {p: 2}}, "from 0 to 1"),
        ({"modes": {s: [[x, 1 - x], [0, 1]]}}, "may use only params"),
        ({"modes": {s: np.eye(2)}}, "Give first_mode"),
        ({"modes": {s: np.eye(9), r: np.eye(9)}}, "81 modes"),
        ({"modes": {x: EVEN}}, "declared twice"),
        ({"modes": {sp.Symbol("s", positive=True): EVEN}}, "without assumptions"),
        ({"modes": {s: EVEN}, "m0": [s]}, "m0 cannot depend on 's'"),
        ({"modes": {s: EVEN}, "first_mode": 2}, "from 0 to 1, or 2 chances"),
        ({"modes": {s: EVEN}, "first_mode": [0.5, 0.6]}, "first_mode is"),
        ({"modes": {s: EVEN}, "first_mode": {r: 0}}, "not a key of modes"),
        ({"first_mode": 0}, "needs modes"),
        ({"bounds": (0, 1)}, "must be a dict"),
        ({"bounds": {u: (0, 1)}}, "not one of the states"),
        ({"bounds": {x: 0}}, r"must be \(lower, upper\)"),
        ({"bounds": {x: (1, 1)}}, "below the upper"),
        ({"bounds": {x: (0, p)}, "params": {p: 1}}, "must be a number"),
        ({"bounds": {x: (0, 1)}, "angles": [x]}, "is an angle"),
    ],
)
def test_what_cannot_be_is_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        walk_model(**changes)


def test_the_export_refuses_modes():
    with pytest.raises(ModelError, match="modes= cannot be exported"):
        export_model(walk_model(modes={s: EVEN}))
