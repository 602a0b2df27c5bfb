"""The forced Van der Pol oscillator of the paper. Its damping, zeta, is estimated as a third state."""

import sympy as sp

from gicodegen import Model

x, v, zeta, k, delta, A, lam = sp.symbols("x v zeta k delta A lambda")

model = Model(
    states=[x, v, zeta],
    f=[x + delta * v, v + delta * (zeta * (1 - x**2) * v - x + A * sp.cos(lam * k * delta)), zeta],
    h={"position": x, "velocity": v},
    Q=1e-3,
    R=0.1,
    m0=[0, -3, 1],
    P0=[10, 10, 0.5],
    params={delta: 0.01, A: 100, lam: 1.85 * sp.pi / 2},
    step=k,
)
