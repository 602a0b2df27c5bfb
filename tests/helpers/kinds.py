"""One small model that takes on any of the kinds of docs/combinations.md, alone or together."""

from functools import cache

import sympy as sp

import gicodegen
from gicodegen.distributions import Poisson
from gicodegen.rotations import rotate, turn

x, y, a, b, s, level, rate = sp.symbols("x y a b s level rate")
q = sp.Quaternion(*sp.symbols("q_w q_x q_y q_z"))


def model_of(*kinds):
    parts = {"states": [x, y], "f": [rate * x + 0.1 * y**2, 0.7 * y], "m0": [0.5, 0]}
    parts |= {"Q": [0.1, 0.1], "P0": [1, 1], "R": [0.2, 0.2], "h": {"u": x + 0.1 * x**2, "v": y}}

    def extend(**more):
        for keyword, value in more.items():
            parts[keyword] = parts[keyword] | value if keyword == "h" else parts[keyword] + value

    if "distributions" in kinds:
        extend(h={"count": Poisson(sp.exp(y))})
    if "bounds" in kinds:
        parts["bounds"] = {x: (0, None)}
    if "modes" in kinds:
        parts["f"][1] += s
        parts["modes"] = {s: [[0.9, 0.1], [0.2, 0.8]]}
    if "constraints" in kinds:
        extend(states=[a, b], f=[0.6 * a + 0.4 * b, 0.4 * a + 0.6 * b], m0=[0.5, 0.5], Q=[0.01] * 2)
        extend(P0=[0.1] * 2, h={"share": a}, R=[0.01])
        parts["constraints"] = [a + b - 1]
    if "rotations" in kinds:
        extend(states=[q], f=[turn(q, [0.1, 0, 0.2])], m0=[1, 0, 0, 0], Q=[1e-3] * 3, P0=[0.01] * 3)
        extend(h={"up": rotate(q, [0, 0, 1]), "east": rotate(q, [1, 0, 0])}, R=[0.01] * 6)
        parts["rotations"] = [q]
    if "infinite P0" in kinds:
        extend(states=[level], f=[level], m0=[0], Q=[0.1], P0=[sp.oo], h={"height": level}, R=[0.2])
    return gicodegen.Model(
        **parts, params={rate: 0.8}, sensors={"pair": ["u", "v"]} if "sensors" in kinds else None
    )


@cache
def estimator_of(*kinds):
    return gicodegen.build(model_of(*kinds), backend="numpy")


def readings_of(estimator, rows):
    start = [0.5, 0, 3] if estimator.states[-1] == "level" else None
    return estimator.simulate(rows, seed=1, start=start).y
