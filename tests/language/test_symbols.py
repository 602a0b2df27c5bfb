"""What may stand for a symbol, and how large a model may be."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy.physics.mechanics import dynamicsymbols

import gicodegen
from gicodegen import DataError, Model, ModelError

REST = {"Q": 1, "R": 1, "m0": 0, "P0": 1, "predict_first": False}
z, u, w = (sp.MatrixSymbol(name, 2, 1) for name in "zuw")
A, S = sp.MatrixSymbol("A", 2, 2), sp.MatrixSymbol("S", 2, 2)
x, q, t = sp.IndexedBase("x"), dynamicsymbols("q"), dynamicsymbols._t


@pytest.mark.parametrize(("state", "name"), [(z[1], "z_1"), (A[0, 1], "A_0_1"), (x[3], "x_3"), (q, "q")])
def test_a_state_that_is_no_plain_symbol(state, name):
    est = gicodegen.build(Model(states=[state], f=[state], h=[state], **REST), backend="numpy")
    assert est.states == (name,)
    assert_allclose(est.smooth([1, 2, 4]).means[:, 0], [1, 2, 3])


def test_explicit_matrices_of_entries():
    column, F, Q = sp.Matrix(z), sp.Matrix(A), sp.Matrix(A) * sp.Matrix(A).T
    fields = REST | {"Q": Q, "m0": sp.Matrix(u), "params": {A: sp.eye(2), u.as_explicit(): [1, 2]}}
    model = Model(states=column, f=F * column, h=column.T, **fields)
    assert [g.subs(model.params) for g in model.f] == [1.0 * state for state in model.states]
    assert [float(entry.subs(model.params)) for entry in (*model.m0, *model.Q)] == [1, 2, 1, 0, 0, 1]


@pytest.mark.parametrize("Q", [S, sp.Matrix(S)])
def test_whole_matrices_everywhere(Q):
    F, noise = np.array([[1, 0.5], [-0.2, 0.9]]), np.array([[2, 1], [1, 3]])
    fields = REST | {"Q": Q, "params": {A: np.eye(2), S: np.eye(2)}, "noises": {w: [0.1, 0.2]}}
    est = gicodegen.build(Model(states=z, f=A * z + u + w, h={"at": z}, inputs=u, **fields), backend="numpy")
    assert (est.inputs, est.measurements) == (("u_0", "u_1"), ("at_0", "at_1"))
    y, pushes = np.full((2, 2), np.nan), [[0, 0], [3, 4]]
    result = est.filter(y, m0=[1, 2], inputs={u: pushes}, params={A: F, S: noise})
    assert_allclose(result.means[1], F @ [1, 2] + [3, 4])
    assert_allclose(result.covariances[1], F @ F.T + noise + np.diag([0.1, 0.2]))
    assert est.filter(y, m0=[0, 1], inputs=pushes, params={A[0, 1]: 7}).means[1, 0] == 10
    assert list(est.log_likelihood(y, inputs=pushes, gradient=[S])[1]) == ["S_0_0", "S_1_0", "S_1_1"]
    with pytest.raises(DataError, match="symmetric"):
        est.filter(y, inputs=pushes, params={S: F})


def test_matrix_algebra_and_sums_are_written_out():
    i, (a, b, c, d) = sp.Symbol("i"), sp.symbols("z_0 z_1 x_0 x_1")
    h = [z.T * z, sp.Trace(z * z.T), sp.Sum(x[i], (i, 0, 1)), (A.inv() * z)[0]]
    model = Model(states=[z, x[0], x[1]], f=[2 * z, x[1], x[0]], h=h, params={A: [[2, 1], [0, 4]]}, **REST)
    assert model.f == (2 * a, 2 * b, d, c)
    found = [sp.expand(g.subs(model.params)) for g in model.h.values()]
    assert found == [a**2 + b**2, a**2 + b**2, c + d, 0.5 * a - 0.125 * b]


def test_functions_of_time_with_their_derivatives():
    torque, rate = dynamicsymbols("torque"), q.diff(t)
    drift, h = [rate, torque - sp.sin(q) + sp.cos(t)], [q, sp.Derivative(sp.sin(q), t)]
    model = Model(states=[q, rate], drift=drift, h=h, inputs=[torque], angles=[q], **REST)
    angle, speed = model.states
    assert (speed.name, model.time, model.angles) == ("q_dot", t, (angle, "y0"))
    assert model.f == (speed, sp.Symbol("torque") - sp.sin(angle) + sp.cos(t))
    assert model.h["y1"] == sp.cos(angle) * speed


@pytest.mark.parametrize(
    ("state", "f", "params", "message"),
    [
        (q, q.diff(t), {}, r"Derivative\(q\(t\), t\), which is not declared"),
        (q, q.subs(t, t - 1), {}, r"q\(t - 1\)"),
        (z[0], z[1], {}, r"z\[1, 0\], which is not declared"),
        (z[0], sp.Symbol("z_0"), {}, "both be called 'z_0'"),
        (z[0], z[0], {sp.Symbol("z_0"): 1}, "both be called 'z_0'"),
        (z[0], z[0], {A: [1, 2]}, "shape"),
        (x, 0, {}, "size is not known"),
    ],
)
def test_what_is_refused(state, f, params, message):
    with pytest.raises(ModelError, match=message):
        Model(states=[state], f=[f], h=[1], params=params, **REST)


def test_the_limits_on_size():
    many = sp.symbols("x:1001")
    with pytest.raises(ModelError, match="1,001 states, and the limit is 1,000"):
        Model(states=many, f=many, h=many[:1], **REST)
    with pytest.raises(ModelError, match="1,001 measurements, and the limit is 1,000"):
        Model(states=many[:1], f=many[:1], h=[many[0]] * 1001, **REST)
