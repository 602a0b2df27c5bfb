"""A drive round Potsdamer Platz, from pseudoranges alone. A row is one satellite's reading.

A signal comes straight, or late by way of a building, which is the likelier the weaker it is. The five params
of that noise are where the likelihood of the pseudoranges is greatest.
"""

import sympy as sp

from gicodegen import Model
from gicodegen.distributions import Mixture, Normal

position, velocity = sp.Matrix(sp.symbols("x y z")), sp.Matrix(sp.symbols("vx vy vz"))
clock, clock_drift, glonass = sp.symbols("clock clock_drift glonass")
satellite = sp.Matrix(sp.symbols("sat_x sat_y sat_z"))
system, variance, cn0 = sp.symbols("system variance cn0")
weak, fade, share, detour, scatter = sp.symbols("weak fade share detour scatter")

berlin = sp.Matrix([3785e3, 900e3, 5037e3])
vertical = berlin * berlin.T / berlin.dot(berlin)

sight = satellite - position
earth_rotation = 7.2921151467e-5 / 299792458 * satellite.cross(position)[2]
straight = sp.sqrt(sight.dot(sight)) + earth_rotation + clock + glonass * (system - 1) / 3
reflected = 1 / (1 + sp.exp((cn0 - weak) / fade))

model = Model(
    states=[*position, *velocity, clock, clock_drift, glonass],
    drift=[*velocity, 0, 0, 0, clock_drift, 0, 0],
    h={
        "pseudorange": Mixture(
            [1 - reflected, reflected],
            [Normal(straight, share * sp.sqrt(variance)), Normal(straight + detour, scatter)],
        )
    },
    Q=sp.diag(sp.zeros(3), sp.eye(3) - 0.99 * vertical, 0.1, 0.01, 0),
    m0=[*berlin, 0, 0, 0, 0, 0, 0],
    P0=[1e6, 1e6, 1e6, 100, 100, 100, 1e12, 1e4, 1e4],
    params={weak: 38.0, fade: 2.7, share: 0.35, detour: 42, scatter: 36},
    inputs=[*satellite, system, variance, cn0],
)
