"""The Nile's yearly flow as a wandering level plus noise. Both variances are params, to be fitted."""

import sympy as sp

from gicodegen import Model

level, q, r = sp.symbols("level q r")

model = Model(
    states=[level],
    f=[level],
    h={"volume": level},
    Q=q,
    R=r,
    m0=[0],
    P0=1e7,
    params={q: 1469.1, r: 15099},
    predict_first=False,
)
