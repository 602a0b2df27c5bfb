"""Angles whose points spread over more than half a turn, against the same functions with no seam."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import gicodegen

a, v = sp.symbols("a v")
SMOOTH = [a + sp.tanh(v), a + v, a, sp.atan(v / 20) - a]
SEAMED = [
    SMOOTH[0],
    sp.Mod(a + v + sp.pi, 2 * sp.pi) - sp.pi,
    sp.atan2(sp.sin(a), sp.cos(a)),
    sp.atan2(v * sp.cos(a) - 20 * sp.sin(a), 20 * sp.cos(a) + v * sp.sin(a)),
]


@cache
def built(seamed):
    h, angles = (SEAMED, [a, "y0", "y1", "y2", "y3"]) if seamed else (SMOOTH, [])
    model = gicodegen.Model(states=[a, v], f=[a, v], h=h, angles=angles, R=1, m0=0, P0=1)
    return gicodegen.build(model, backend="numpy")


@pytest.mark.parametrize("variance", [0.01, 1, 4, 2 * np.pi**2, 1e4, 1e12])
@pytest.mark.parametrize(
    ("method", "backend"),
    [
        ("ukf", "cython"),
        ("gi", "cython"),
        *((name, "numpy") for name in ("gi", "ukf", "ckf", "gauss-hermite")),
    ],
)
def test_a_seam_changes_no_moment(method, backend, variance):
    at = [3.0, 0.5], np.eye(2), [variance, 0.04]
    found = built(True).using(method=method, backend=backend).h_moments(*at)
    expected = built(False).using(method=method).h_moments(*at)
    tolerance = 1e-5 if method == "gi" else 1e-8  # The two take their rules along other directions.
    assert_allclose(np.exp(1j * found.mean), np.exp(1j * expected.mean), atol=tolerance)
    assert_allclose(found.covariance, expected.covariance, tolerance, tolerance)
    assert_allclose(found.cross, expected.cross, tolerance, tolerance)


def test_an_angle_with_no_seam_is_never_wrapped():
    h = [30 * sp.tanh(v**5)]
    angle, line = (
        gicodegen.build(
            gicodegen.Model(states=[v], f=[v], h=h, angles=angles, R=1, m0=0, P0=1),
            backend="numpy",
            method="ukf",
        ).h_moments([0], np.eye(1), [4])
        for angles in (["y0"], [])
    )
    assert angle.covariance == line.covariance > 100
