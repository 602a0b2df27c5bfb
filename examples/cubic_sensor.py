"""A slowly decaying state seen through a cube: a case where exact moments beat linearising."""

import sympy as sp

from gicodegen import Model

x = sp.Symbol("x")

model = Model(states=[x], f=[0.9 * x], h={"y": x**3}, Q=0.5, R=0.5, m0=[0.5], P0=1)
