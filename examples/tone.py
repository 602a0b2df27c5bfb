"""The phase and pitch of a tone in noise. One Gaussian often locks on to a wrong pitch; four do not.

gicodegen simulate examples/tone.py --steps 48 --seed 1 -o tone.csv
gicodegen smooth examples/tone.py tone.csv --components 4 --plot-density tone.png
"""

import sympy as sp

from gicodegen import Model

phase, pitch = sp.symbols("phase pitch")

model = Model(
    states=[phase, pitch],
    f=[phase + pitch, pitch],
    h={"sample": sp.sin(phase)},
    Q=[1e-4, 1e-5],
    R=0.05,
    m0=[0, 1],
    P0=[1, 0.16],
)
