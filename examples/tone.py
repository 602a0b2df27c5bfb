"""The phase and pitch of a tone in noise. Now and then one Gaussian misses the pitch, where four find it.

gicodegen simulate examples/tone.py --steps 48 --seed 6 -o tone.csv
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
