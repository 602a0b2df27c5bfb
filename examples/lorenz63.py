"""Lorenz's chaotic convection model in Euler steps, with only x measured."""

import sympy as sp

from gicodegen import Model

x, y, z, sigma, rho, beta, delta = sp.symbols("x y z sigma rho beta delta")

model = Model(
    states=[x, y, z],
    f=[x + delta * sigma * (y - x), y + delta * (x * (rho - z) - y), z + delta * (x * y - beta * z)],
    h={"x_measured": x},
    Q=1e-2,
    R=1,
    m0=[1.5, -1.5, 25],
    P0=2,
    params={sigma: 10, rho: 28, beta: 8 / 3, delta: 0.01},
)
