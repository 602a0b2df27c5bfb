"""The Silverbox circuit, a Duffing oscillator from the voltage V1 to the voltage V2."""

import sympy as sp

from gicodegen import Model

# The two past inputs are carried as states without variance, so the recording is used as it is.
v, v_past, u_past, u_older, V1 = sp.symbols("v v_past u_past u_older V1")
a1, a2, a3, b0, b1, b2, offset, q, r = sp.symbols("a1 a2 a3 b0 b1 b2 offset q r")
drive = b0 * V1 + b1 * u_past + b2 * u_older + offset

model = Model(
    states=[v, v_past, u_past, u_older],
    f=[a1 * v + a2 * v_past + a3 * v**3 + drive, v, V1, u_past],
    h={"V2": v},
    Q=[q, 0, 0, 0],
    R=r,
    m0=0,
    P0=[0.01, 0.01, 0, 0],
    inputs=[V1],
    params={a1: 1.4724, a2: -0.9337, a3: -1.4614, b0: 0.048939, b1: 0.37086, b2: 0.045171}
    | {offset: -0.0024814, q: 1e-6, r: 1e-8},
)
