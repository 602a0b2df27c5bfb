"""A target that flies straight (mode 0), turns left (1) or turns right (2), and whose position is read.

gicodegen simulate examples/manoeuvres.py --steps 200 --seed 1 -o track.csv
gicodegen smooth examples/manoeuvres.py track.csv --plot-density track.png
gicodegen fit examples/manoeuvres.py track.csv --free start,stop
"""

import sympy as sp

from gicodegen import Model

x, y, vx, vy, mode, start, stop = sp.symbols("x y vx vy mode start stop")

turn = sp.Piecewise((0, sp.Eq(mode, 0)), (0.2, sp.Eq(mode, 1)), (-0.2, True))  # radians a row
new_vx, new_vy = vx * sp.cos(turn) - vy * sp.sin(turn), vx * sp.sin(turn) + vy * sp.cos(turn)

model = Model(
    states=[x, y, vx, vy],
    f=[x + (vx + new_vx) / 2, y + (vy + new_vy) / 2, new_vx, new_vy],
    h={"east": x, "north": y},
    Q=[0, 0, 0.01, 0.01],
    R=9,
    m0=[0, 0, 10, 0],
    P0=[100, 100, 4, 4],
    modes={mode: [[1 - start, start / 2, start / 2], [stop, 1 - stop, 0], [stop, 0, 1 - stop]]},
    params={start: 0.05, stop: 0.1},
)
