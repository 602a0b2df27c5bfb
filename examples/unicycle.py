"""A vehicle with unknown heading, speed and turn rate, whose position is measured. Every moment is exact."""

import sympy as sp

from gicodegen import Model

x, y, heading, speed, turn, delta = sp.symbols("x y heading speed turn delta")
ahead = delta * speed

model = Model(
    states=[x, y, heading, speed, turn],
    f=[x + ahead * sp.cos(heading), y + ahead * sp.sin(heading), heading + delta * turn, speed, turn],
    h={"east": x, "north": y},
    Q=[1e-4, 1e-4, 1e-4, 1e-3, 1e-4],
    R=0.04,
    m0=[0, 0, 0, 2, 0.1],
    P0=[1, 1, 0.25, 0.25, 0.01],
    params={delta: 0.1},
    angles=[heading],
)
