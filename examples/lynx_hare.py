"""Lotka and Volterra's predator and prey, in the logarithms of the populations."""

import sympy as sp

from gicodegen import Model

p, q = sp.symbols("p q")
alpha, beta, gamma, delta, sigma = sp.symbols("alpha beta gamma delta sigma", positive=True)

model = Model(
    states=[p, q],
    drift=[alpha - beta * sp.exp(q), -gamma + delta * sp.exp(p)],
    h={"log_hare": p, "log_lynx": q},
    R=sigma**2,
    m0=[sp.log(30), sp.log(4)],
    P0=0.25,
    params={alpha: 0.7, beta: 0.035, gamma: 0.7, delta: 0.035, sigma: 0.3},
    max_step=0.25,
)
