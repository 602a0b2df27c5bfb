"""How the files beside this one were made, with release 0.1 on the path. They are never made again."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import sympy as sp

import gicodegen
from gicodegen.cli import app

FOLDER = Path(__file__).parent
heading, turn, gain, dt = sp.symbols("heading turn gain dt")
r = sp.Symbol("r", positive=True)
model = gicodegen.Model(
    name="compass",
    states=[heading],
    f=[heading + dt * (turn + gain * sp.sin(heading))],
    h={"bearing": heading},
    Q=dt / 100,
    R=r,
    m0=[2.5],
    P0=0.1,
    params={gain: 0.5, r: 0.04},
    inputs=[turn],
    angles=[heading, "bearing"],
    dt=dt,
)
estimator = gicodegen.build(model, backend="numpy")
known = {"inputs": {"turn": 1.0}, "times": np.linspace(0, 3, 20) ** 1.2}
simulation = estimator.simulate(20, seed=0, **known)
y = simulation.y
live = estimator.online(lag=2)
for row in range(10):
    live.step(y[row], inputs=known["inputs"], time=known["times"][row])

samples = {
    "model": model,
    "estimator_numpy": estimator,
    "estimator_cython": estimator.using(backend="cython", method="ukf", kappa=2, square_root=True),
    "simulation": simulation,
    "result": estimator.smooth(y, iterations=5, **known),
    "grouped": estimator.filter(y, by=np.repeat(["a", "b"], 10), **known),
    "online": live,
    "fit": estimator.fit(y, free=["r"], **known),
    "comparison": gicodegen.compare(estimator, steps=20, runs=8, methods="gi", **known),
}
for name, sample in samples.items():
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(sample, protocol=4))


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(sample):
    """A method's signature, and None for any other attribute."""
    found = {name: getattr(sample, name) for name in dir(sample) if not name.startswith("_")}
    return {name: signature(each) if inspect.ismethod(each) else None for name, each in found.items()}


def flags(command):
    return sorted(flag for each in command.params for flag in each.opts + each.secondary_opts if "-" in flag)


samples["estimate"] = live.estimate
samples["score"] = samples["comparison"].scores["gi filter"]
expected = {
    name: samples[name].smooth(y, **known).means.ravel().tolist() for name in samples if "estimator" in name
}
surface = {
    "names": gicodegen.__all__,
    "functions": {
        name: signature(getattr(gicodegen, name)) for name in ("Model", "build", "load", "compare")
    },
    "members": {name: members(sample) for name, sample in samples.items() if name != "estimator_cython"},
    "flags": {name: flags(command) for name, command in app.commands.items()},
    "smoothed": expected,
}
(FOLDER / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")
