"""The models of the packages beside this file. Between them they use every function of interface 1."""

import sympy as sp

from gicodegen import Model

x, heading, speed, slip, gain, k, t, dt = sp.symbols("x heading speed slip gain k t dt")
r = sp.Symbol("r", positive=True)

rover = Model(
    name="rover",
    states=[x, heading],
    f=[x + dt * (speed + slip) * sp.cos(heading), heading + gain * dt * sp.sin(k)],
    h={"range": sp.sqrt(x**2 + 4) + x * heading / 10, "compass": heading + t / 100},
    Q=[0, dt / 100],
    R=[r, 0.01],
    m0=[3, gain],
    P0=0.1,
    params={gain: 0.5, r: 0.04},
    inputs=[speed],
    noises={slip: 0.02},
    angles=[heading, "compass"],
    step=k,
    time=t,
    dt=dt,
)

growth = Model(
    name="growth",
    states=[x],
    drift=[gain * x * (1 - x) + speed / 10],
    h=[x**2],
    Q=x**2 / 100,
    R=r,
    m0=[0.3],
    P0=0.01,
    params={gain: 0.5, r: 0.04},
    inputs=[speed],
    predict_first=False,
    max_step=0.1,
)

# Each with the options that it was built with.
BUILT = {"rover": (rover, {}), "growth": (growth, {"form": "eigen", "square_root": True})}
