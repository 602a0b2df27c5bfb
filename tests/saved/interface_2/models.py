"""The models of the packages beside this file. Between them they use what interface 2 added."""

import sympy as sp

from gicodegen import Model
from gicodegen.distributions import Poisson, StudentT
from gicodegen.rotations import rotate, turn

x, y, s, speed, gain, t = sp.symbols("x y s speed gain t")
q = sp.Quaternion(*sp.symbols("q_w q_x q_y q_z"))
shared = {"params": {gain: 0.5}, "inputs": [speed], "time": t}

MODELS = [
    Model(
        name="dosing",
        states=[x],
        drift=[-gain * x + sp.Piecewise((speed, t < 1), (0, True)) + s * sp.sin(t)],
        h={"count": Poisson(sp.exp(x)), "level": StudentT(x, 0.3, 4)},
        Q=0.1,
        m0=[0],
        P0=0.5,
        modes={s: [[0.9, 0.1], [0.3, 0.7]]},
        **shared,
    ),
    Model(
        name="tank",
        states=[x, y],
        f=[gain * sp.Max(x, 0.2), y + 20 * speed],
        h={"root": sp.sqrt(x + 4), "dial": y},
        Q=[0.1, 4],
        R=[0.01, 9],
        m0=[1, 350],
        P0=[0.1, 25],
        bounds={x: (0, None)},
        angles={y: 360},
        sensors={"both": ["root", "dial"]},
        **shared,
    ),
    Model(
        name="spinner",
        states=[q],
        rotations=[q],
        f=[turn(q, [gain * speed, 0, 0])],
        h={"star": q, "tilt": rotate(q, [0, 0, 1])[1]},
        Q=1e-3,
        R=0.01,
        m0=[1, 0, 0, 0],
        P0=0.1,
        **shared,
    ),
    Model(
        name="bead",
        states=[x, y],
        f=[x - gain * y / 5, y + speed * x / 5],
        h=[x, y],
        Q=1e-3,
        R=0.01,
        m0=[1, 0],
        P0=0.01,
        constraints=[x**2 + y**2 - 1],
        **shared,
    ),
    Model(name="level", states=[x], f=[x + gain * speed], h=[x], Q=0.1, R=1, m0=[0], P0=sp.oo, **shared),
]
