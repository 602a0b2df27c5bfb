"""A target of nearly constant velocity, seen in range and bearing by a radar at the origin."""

import sympy as sp

from gicodegen import Model

x, y, vx, vy, delta, q = sp.symbols("x y vx vy delta q")
one_axis = q * sp.Matrix([[delta**3 / 3, delta**2 / 2], [delta**2 / 2, delta]])

model = Model(
    states=[x, vx, y, vy],
    f=[x + delta * vx, vx, y + delta * vy, vy],
    h={"range": sp.sqrt(x**2 + y**2), "bearing": sp.atan2(y, x)},
    Q=sp.diag(one_axis, one_axis),
    R=[1, 1e-4],
    m0=[-200, 0, 50, -2],
    P0=[25, 1, 25, 1],
    params={delta: 1, q: 0.01},
    angles=["bearing"],
)
