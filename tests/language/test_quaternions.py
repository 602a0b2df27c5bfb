"""The helpers for rotations, and what a model with one must not do."""

import numpy as np
import pytest
import sympy as sp
from attitude import bias, compass_model, q, r, rate
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gicodegen import ModelError
from gicodegen.rotations import from_euler, rotate, to_euler, turn

START = Rotation.from_rotvec([0.3, -1.1, 2.0])
PARTS = START.as_quat(scalar_first=True)


@pytest.mark.parametrize("size", [0, 1e-170, 1e-9, 0.13, 0.14, 2, 40])
def test_a_turn_is_precise_at_every_rate(size):
    vector = size * np.array([1, 2, -3])
    with np.errstate(invalid="ignore"):
        found = sp.lambdify([*q.args, *rate], turn(q, rate).args)(*PARTS, *vector)
    assert_allclose(found, (START * Rotation.from_rotvec(vector)).as_quat(scalar_first=True), atol=2e-14)


def test_vectors_and_euler_angles_agree_with_scipy():
    start, angles = sp.Quaternion(*PARTS), START.as_euler("xyz")
    assert_allclose(np.array(rotate(start, [1, 2, 3]), float).ravel(), START.apply([1, 2, 3]))
    assert_allclose(np.array(to_euler(start), float), angles)
    assert abs(np.array(from_euler(*angles).args, float) @ PARTS) == pytest.approx(1, abs=1e-15)
    assert float(to_euler(from_euler(0.0, np.pi / 2 - 1e-7, 0.0))[1]) == pytest.approx(
        np.pi / 2 - 1e-7, abs=1e-14
    )


def test_the_axes_stand_where_the_first_part_does():
    w, x, y, z = q.args
    model = compass_model(states=[*bias, x, y, z, w], f=[*bias, x, y, z, w], m0=[0] * 6 + [1])
    assert [axis.name for axis in model.axes] == ["b_x", "b_y", "b_z", "q_about_x", "q_about_y", "q_about_z"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [1] * 7}, "list of 6 variances.*A rotation has three entries"),
        ({"P0": np.eye(7)}, "6 × 6 matrix.*A rotation has three entries"),
        ({"h": {"star": q}, "R": [1] * 4}, "list of 3 variances.*A rotation has three entries"),
        ({"m0": [0] * 6}, "each of the 7 states"),
        ({"m0": 0}, "m0 is zero for the rotation"),
        ({"rotations": [r]}, "r_w, which is not one of the states"),
        ({"rotations": [q, q]}, "holds q_w twice"),
        ({"rotations": list(q.args)}, "takes quaternions"),
        ({"h": list(q.args)}, r"h\['y0'\] changes with the sign"),
        ({"f": [q, bias[0] + q.b, *bias[1:]]}, r"f\['b_x'\] changes with the sign"),
        ({"f": [q + sp.Quaternion(0, *rate), *bias]}, "f for .* changes with the sign"),
        ({"h": {"star": q, "star_x": bias[0]}}, "is called 'star_x'"),
        ({"angles": [q.b]}, "cannot be in angles"),
        ({"bounds": {bias[0]: (0, 1)}}, "cannot have bounds="),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ModelError, match=message):
        compass_model(**changes)


def test_the_helpers_say_what_they_take():
    with pytest.raises(ModelError, match=r"takes a sympy\.Quaternion first"):
        turn(rate, q)
    with pytest.raises(ModelError, match="must have 3 entries, but has 2"):
        rotate(q, [1, 2])
