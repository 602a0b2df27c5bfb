"""Monthly polio cases in the USA (Zeger, 1988): counts about a trend, two seasons and a wandering risk."""

import sympy as sp

from gicodegen import Model
from gicodegen.distributions import Poisson

risk, k, rho, sigma = sp.symbols("risk k rho sigma")
b = sp.symbols("b0:6")
w = 2 * sp.pi * k / 12
pattern = sp.Matrix(b).dot([1, k / 1000, sp.cos(w), sp.sin(w), sp.cos(2 * w), sp.sin(2 * w)])
fitted = dict(zip(b, [0.2416, -3.814, 0.1621, -0.4817, 0.4131, -0.0109], strict=True))

model = Model(
    states=[risk],
    f=[rho * risk],
    h={"cases": Poisson(sp.exp(pattern + risk))},
    Q=sigma**2,
    m0=0,
    P0=sigma**2 / (1 - rho**2),
    params={rho: 0.6274, sigma: 0.538, **fitted},
    step=k,
)
