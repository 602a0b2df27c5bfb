"""Strapdown inertial navigation with GNSS fixes, in metres east, north and up on a flat, still Earth.

examples/strapdown_flight.py writes logs for it. See docs/navigation.md.
"""

import sympy as sp

from gicodegen import Model
from gicodegen.rotations import rotate, turn


def vector(name):
    return sp.Matrix(sp.symbols(f"{name}_x {name}_y {name}_z"))


position, velocity = sp.Matrix(sp.symbols("east north up")), vector("velocity")
q = sp.Quaternion(*sp.symbols("q_w q_x q_y q_z"))
gyr, acc, gyr_bias, acc_bias = map(vector, ("gyr", "acc", "gyr_bias", "acc_bias"))
dt = sp.Symbol("dt")

rate, force = gyr - gyr_bias, acc - acc_bias
midway = force + gyr.cross(force) * dt / 2  # The body turns during the step.
acceleration = rotate(q, midway) - sp.Matrix([0, 0, 9.81])

fix = dict(zip(["gnss_east", "gnss_north", "gnss_up"], position, strict=True))
model = Model(
    states=[*position, *velocity, q, *gyr_bias, *acc_bias],
    rotations=[q],
    f=[
        *(position + velocity * dt + acceleration * dt**2 / 2),
        *(velocity + acceleration * dt),
        turn(q, rate * dt),
        *gyr_bias,
        *acc_bias,
    ],
    h=fix,
    sensors={"gnss": list(fix)},
    inputs=[*gyr, *acc],
    dt=dt,
    Q=[density**2 * dt for density in (0, 1e-2, 1e-3, 1e-5, 1e-4) for _ in range(3)],
    R=[1.5**2, 1.5**2, 3**2],
    m0=[0] * 6 + [1, 0, 0, 0] + [0] * 6,
    P0=[deviation**2 for deviation in (100, 20, 0.2, 0.005, 0.1) for _ in range(3)],
)
