"""What a Model accepts, what it refuses, and how it is read from a file."""

import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from compiler_helpers import Generated, assert_same_moments, by_quadrature, random_gaussian

from gicodegen import Model, ModelError
from gicodegen.compiler import compile_model
from gicodegen.language.file import read_model

x, v, a, q, u, w, k, dt = sp.symbols("x v a q u w k dt")
positive = sp.Symbol("s", positive=True)
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def model(**changes):
    return Model(**{"states": [x, v], "f": [x + v, v], "h": [x], "R": 1, "m0": [0, 0], "P0": 1, **changes})


@pytest.mark.parametrize(
    "Q",
    [
        2,
        2.0,
        np.float32(2),
        np.array(2),
        [2, 2],
        np.full(2, 2),
        sp.Matrix([2, 2]),
        2 * np.eye(2),
        2 * sp.eye(2),
    ],
    ids=repr,
)
def test_ways_to_write_a_covariance(Q):
    assert np.array(model(Q=Q).Q, float).tolist() == [[2, 0], [0, 2]]


def test_a_data_frame_gives_its_values_and_not_its_labels():
    frame = pytest.importorskip("pandas").DataFrame([[2, 1], [1, 3]])
    assert model(Q=frame).Q.tolist() == [[2, 1], [1, 3]]


def test_singular_rounded_and_rewritten_covariances_are_accepted():
    column = np.array([[1e-7], [3e5]]) / 7
    assert model(Q=column @ column.T).Q[0, 1] == pytest.approx(0.03 / 49)
    assert model(Q=[[1, 0.1 + 0.2], [0.3, 1]]).Q[0, 1] == 0.3
    assert model(Q=[[9, a * (a + 1)], [a**2 + a, 9]], params={a: 1}).Q.is_symmetric(simplify=False)


def test_matrices_and_lists_as_functions():
    built = model(
        states=sp.Matrix([x, v]), f=sp.Matrix([[1, 1], [0, 1]]) * sp.Matrix([x, v]), h=[x, 3], R=[1, 2]
    )
    assert (built.states, built.f, built.h) == ((x, v), (x + v, v), {"y0": x, "y1": 3})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": [x + a, v]}, "f uses the symbol 'a', which is not declared"),
        ({"R": q}, "R uses the symbol 'q'"),
        ({"f": [x]}, "each of the 2 states, but has 1"),
        ({"m0": [0, 0, 0]}, "m0 needs one entry"),
        ({"Q": [1, 2, 3]}, "Q must be a 2 × 2 matrix"),
        ({"Q": [[1, 0], [0]]}, "Q must be a 2 × 2 matrix"),
        ({"R": np.eye(2)}, "R must be a 1 × 1 matrix"),
        ({"f": sp.eye(2)}, "shape (2, 2)"),
        ({"P0": [[1, 0.5], [0.4, 1]]}, "P0 is not symmetric"),
        ({"P0": [[1e-20, 1e-21], [0, 1e-20]]}, "P0 is not symmetric"),
        ({"Q": [[1, u], [-u, 1]], "inputs": [u]}, "Q is not symmetric"),
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not positive semidefinite"),
        ({"P0": [[1e-12, 1], [1, 1e8]]}, "P0 is not positive semidefinite"),
        ({"Q": [[0, 1e-9], [1e-9, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [q, dt], "params": {q: -1}, "dt": dt}, "Q holds the negative variance -1"),
        ({"f": [x + w, v], "noises": {w: -1}}, "negative variance"),
        ({"R": sp.log(q), "params": {q: 0}}, "not a finite real number"),
        ({"R": float("nan")}, "not a finite real number"),
        ({"Q": np.inf}, "not a finite real number"),
        ({"h": [sp.exp(sp.I * x)]}, "not a finite real number"),
        ({"h": [x * sp.asin(2)]}, "not a finite real number"),
        ({"h": [sp.besselj(0, x + 1)]}, "uses besselj, in besselj(0, x + 1)"),
        ({"h": [sp.Function("g")(x) + 1]}, "uses g, in g(x)"),
        ({"h": [sp.Function("g")(2) * x]}, "g(2)"),
        ({"h": ["x + 1"]}, "must be a number or a sympy expression"),
        ({"h": [x > 0]}, "must be a number or a sympy expression"),
        ({"h": {x: x}}, "column names"),
        ({"h": []}, "at least one measurement"),
        ({"h": [sp.Symbol("x", real=True)]}, "print alike"),
        ({"params": {sp.Dummy("x"): 1}}, "print alike"),
        ({"params": {x: 1}}, "'x' is declared twice, in states and in params"),
        ({"params": {"a": 1}}, "takes sympy symbols"),
        ({"params": [a]}, "must be a dict"),
        ({"params": {a: q}}, "default of 'a' must be a number"),
        ({"params": {positive: 0}}, "declared positive"),
        ({"states": {x, v}}, "order counts"),
        ({"f": [x + w, v], "h": [x + w], "noises": {w: 1}}, "enters both f and h"),
        ({"Q": [x**2, 1]}, "`noises`"),
        ({"R": x**2}, "`noises`"),
        ({"m0": [u, 0], "inputs": [u]}, "The prior may use only params"),
        ({"h": {"u": x}, "inputs": [u]}, "both an input and a measurement"),
        ({"drift": [v, -x]}, "exactly one of f"),
        ({"f": None}, "exactly one of f"),
        ({"R": None, "P0": None}, "needs R=, P0="),
        ({"max_step": 0.1}, "this model has f"),
        ({"f": None, "drift": [v, -x], "max_step": 0}, "above 0"),
        ({"f": None, "drift": [v, w**2], "noises": {w: 1}}, "not linear in its noises"),
        ({"angles": ["x"]}, "neither a state's symbol nor a measurement's name"),
        ({"predict_first": "no"}, "True or False"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        model(**changes)


def test_white_noise_in_a_drift_joins_Q():
    built = model(f=None, drift=[v + w, -x + a * x * w], noises={w: q}, Q=[1, 0], params={a: 2, q: 3})
    assert built.f == (v, -x)
    assert built.Q.tolist() == [[1 + q, a * q * x], [a * q * x, a**2 * q * x**2]]


def test_the_manifest_describes_the_model():
    built = model(
        f=[x + dt * v, a * v * (1 + w)],
        h={"x": x + u},
        Q=[q, positive * dt],
        params={a: 0.5, q: 1, positive: 2},
        inputs=[u],
        noises={w: 1},
        angles=[x],
        dt=dt,
    )
    manifest = Generated(compile_model(built), row=[0]).manifest
    assert [param.positive for param in manifest.params] == [False, True, True]
    assert [(o.affine, o.angle, o.depends_on) for o in manifest.f.outputs] == [
        (True, True, (0, 1)),
        (False, False, (1, 2)),
    ]
    assert (manifest.uses_time, manifest.f.noise_varies, manifest.h.noise_varies) == (True, True, False)
    assert (manifest.f.noises, manifest.h.noises, manifest.h.outputs[0].angle) == (1, 0, True)


def test_a_pickled_model_compiles_to_the_same_package():
    original = read_model(EXAMPLES / "vanderpol.py")
    assert compile_model(pickle.loads(pickle.dumps(original))) == compile_model(original)


def test_moments_as_mathematics():
    cubic = model(h=[a * x**3], params={a: 1}).moments("h")
    m, P = cubic.m[0], cubic.P[0, 0]
    assert sp.expand(cubic.mean[0]) == a * m**3 + 3 * a * m * P
    assert sp.expand(cubic.Omega[0, 0]) == 18 * a**2 * m**2 * P**2 + 6 * a**2 * P**3
    assert r"\Omega_{0,0}" in cubic._repr_latex_()
    with pytest.raises(ModelError, match="tanh"):
        model(h=[sp.tanh(x)]).moments("h")


def test_shown_moments_are_the_right_ones():
    f = [x + 0.1 * v * sp.cos(x), sp.exp(v / 2) * sp.sin(x)]
    shown, (mean, P) = model(f=f).moments(), random_gaussian(2)
    values = dict(zip([*shown.m, *shown.P], [*mean, *P.ravel()], strict=True))
    found = [np.array(part.xreplace(values), float).squeeze() for part in (shown.mean, shown.A, shown.Omega)]
    assert_same_moments(found, by_quadrature([x, v], f, mean, P))


def test_a_model_shows_as_mathematics():
    latex = read_model(EXAMPLES / "real_pendulum.py")._repr_latex_()
    assert all(part in latex for part in (r"\frac{d}{dt}", r"g \sin{\left(\theta \right)}", "g &= 64.2189"))


SOURCE = "import sympy as sp\nfrom gicodegen import Model\nx = sp.Symbol('x')\n"
CALL = "Model(states=[x], f=[x], h=[x], R=1, m0=0, P0=1)"


def test_the_only_model_of_a_file_is_taken_and_named(tmp_path):
    (tmp_path / "neighbour_of_walk.py").write_text(SOURCE)
    (tmp_path / "my walk.py").write_text(f"from neighbour_of_walk import *\nwalk = alias = {CALL}\n")
    assert read_model(tmp_path / "my walk.py").name == "my walk"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("y = 1 / 0", "line 4: ZeroDivisionError: division by zero\n    y = 1 / 0"),
        ("def g():\n    return missing\ng()", "line 5: NameError"),
        ("model = (", "line 4: SyntaxError"),
        ("raise SystemExit(3)", "line 4: SystemExit"),
        ("model = " + CALL.replace("R=1", "R=-1"), "line 4: R holds the negative variance"),
        ("model = 3", "defines no Model"),
        (f"one = {CALL}\ntwo = {CALL}", "several models (one, two)"),
    ],
)
def test_a_faulty_file(tmp_path, body, message):
    (tmp_path / "faulty.py").write_text(SOURCE + body)
    with pytest.raises(ModelError, match=re.escape(message)):
        read_model(tmp_path / "faulty.py")


def test_what_a_model_file_prints_stays_off_standard_output(tmp_path, capsys):
    (tmp_path / "chatty.py").write_text(f"{SOURCE}print('hello')\nmodel = {CALL}\n")
    read_model(tmp_path / "chatty.py")
    assert capsys.readouterr() == ("", "hello\n")


def test_a_missing_file(tmp_path):
    with pytest.raises(ModelError, match="cannot read the model file"):
        read_model(tmp_path / "absent.py")


@pytest.mark.parametrize("name", ["unicycle", "nile", "lynx_hare", "real_pendulum"])
def test_these_examples_are_exact(name):
    generated = Generated(compile_model(read_model(EXAMPLES / f"{name}.py")), "f")
    assert all(output.exact for output in generated.shape.outputs)


def test_the_woods_example_reads_its_landmarks(tmp_path):
    (tmp_path / "landmarks.csv").write_text("landmark,x,y\n0,3.5,4\n1,0.5,-2\n")
    (tmp_path / "constants.csv").write_text("d,r_var,b_var,v_var,om_var\n0.5,1,2,3,4\n")
    generated = Generated(compile_model(runpy.run_path(EXAMPLES / "woods.py")["woods"](tmp_path)), row=[0, 0])
    assert generated.point([0, 0, 0]) == pytest.approx([5, np.arctan2(4, 3), 2, -np.pi / 2])
    assert [output.angle for output in generated.shape.outputs] == [False, True, False, True]
