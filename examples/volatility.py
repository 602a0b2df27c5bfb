"""Daily returns of the pound against the dollar, whose log variance wanders about mu."""

import sympy as sp

from gicodegen import Model
from gicodegen.distributions import Normal

x, phi, sigma, mu = sp.symbols("x phi sigma mu")

model = Model(
    states=[x],
    f=[phi * x],
    h={"return": Normal(0, sp.exp((x + mu) / 2))},
    Q=sigma**2,
    m0=0,
    P0=sigma**2 / (1 - phi**2),
    params={phi: 0.97432, sigma: 0.16973, mu: -0.91831},
)
