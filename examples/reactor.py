"""The gas reaction 2A → B, seen only through the total pressure (Haseltine and Rawlings, 2005).

From this poor prior, a filter without `bounds` settles on a negative pressure.
"""

import sympy as sp

from gicodegen import Model

A, B, k = sp.symbols("A B k")

model = Model(
    states=[A, B],
    drift=[-2 * k * A**2, k * A**2],
    h={"pressure": A + B},
    bounds={A: (0, None), B: (0, None)},
    params={k: 0.16},
    Q=1e-5,
    R=0.01,
    m0=[0.1, 4.5],
    P0=36,
)
