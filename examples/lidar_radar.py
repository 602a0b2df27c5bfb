"""A target seen by a lidar and a radar in turns.

gicodegen filter examples/lidar_radar.py lidar_radar.csv --time time_us --stamp-unit us --iterations 5
"""

import sympy as sp

from gicodegen import Model

px, py, vx, vy, dt = sp.symbols("px py vx vy dt")
push = sp.Matrix([[dt**2 / 2, 0], [0, dt**2 / 2], [dt, 0], [0, dt]])  # of an acceleration held over the gap
reach = sp.sqrt(px**2 + py**2)

model = Model(
    states=[px, py, vx, vy],
    f=[px + dt * vx, py + dt * vy, vx, vy],
    h={
        "lidar_x": px,
        "lidar_y": py,
        "range": reach,
        "bearing": sp.atan2(py, px),
        "range_rate": (px * vx + py * vy) / reach,
    },
    angles=["bearing"],
    dt=dt,
    Q=9 * push * push.T,
    R=[0.0225, 0.0225, 0.09, 0.0009, 0.09],
    m0=[0.31, 0.58, 0, 0],
    P0=[1, 1, 1000, 1000],
)
