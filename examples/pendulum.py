"""A pendulum whose bob's sideways position is measured. The moments of its sines are exact."""

import sympy as sp

from gicodegen import Model

theta, omega, g, delta, q, r = sp.symbols("theta omega g delta q r")

model = Model(
    states=[theta, omega],
    f=[theta + delta * omega, omega - delta * g * sp.sin(theta)],
    h={"sideways": sp.sin(theta)},
    Q=q * sp.Matrix([[delta**3 / 3, delta**2 / 2], [delta**2 / 2, delta]]),
    R=r,
    m0=[1.5, 0],
    P0=0.1,
    params={g: 9.81, delta: 0.01, q: 0.01, r: 0.1},
)
