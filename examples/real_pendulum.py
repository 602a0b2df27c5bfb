"""A damped laboratory pendulum in continuous time. The angle is measured from upright, so π is hanging."""

import sympy as sp

from gicodegen import Model

theta, omega, g, c = sp.symbols("theta omega g c")

model = Model(
    states=[theta, omega],
    drift=[omega, g * sp.sin(theta) - c * omega],
    h={"theta": theta},
    Q=[0, 1e-3],
    R=1e-6,
    m0=[1.5, 0],
    P0=[0.1, 4],
    params={g: 64.2189, c: 0.067227},
    max_step=0.01,
)
