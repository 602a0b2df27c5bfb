"""Models with rotations that the tests share, and SciPy's view of their results."""

from functools import cache

import numpy as np
import sympy as sp
from models import dt
from scipy.spatial.transform import Rotation

import gicodegen
from gicodegen import Model
from gicodegen.rotations import rotate, turn

q, r = (sp.Quaternion(*sp.symbols(f"{name}_w {name}_x {name}_y {name}_z")) for name in "qr")
bias, rate, noise = (sp.Matrix(sp.symbols(f"{name}_x {name}_y {name}_z")) for name in ("b", "w", "n"))
sigma, scale = sp.symbols("sigma scale", positive=True)
UP, NORTH = [0, 0, 1], [0, 0.4, -0.9]


def compass_model(**changes):
    """A gyroscope with a bias, and two directions of the world as the body sees them."""
    fields = {
        "states": [q, *bias],
        "rotations": [q],
        "f": [turn(q, (scale * rate - bias) * dt), *bias],
        "h": {"up": rotate(q.conjugate(), UP), "north": rotate(q.conjugate(), NORTH)},
        "inputs": rate,
        "dt": dt,
        "params": {sigma: 0.03, scale: 1},
        "Q": [1e-4 * dt] * 3 + [1e-6 * dt] * 3,
        "R": sigma**2,
        "m0": [1, 0, 0, 0, 0, 0, 0],
        "P0": [0.05] * 3 + [1e-4] * 3,
    }
    return Model(**fields | changes)


@cache
def compass(backend="cython", **settings):
    return gicodegen.build(compass_model(), backend=backend, **settings)


def tracker_model():
    """A drift whose noise is about the body's axes, and a sensor that reads the whole rotation."""
    return Model(
        states=[q],
        rotations=[q],
        drift=q * sp.Quaternion(0, *(rate + noise)) / 2,
        h={"star": q},
        inputs=rate,
        noises=dict(zip(noise, [1e-3, 1e-4, 4e-3], strict=True)),
        R=[1e-3, 2e-3, 4e-3],
        m0=[1, 0, 0, 0],
        P0=0.05,
    )


@cache
def tracker(backend="cython"):
    return gicodegen.build(tracker_model(), backend=backend)


def tumbling(rows, gap=0.05):
    times = gap * np.arange(rows)
    return {"times": times, "inputs": np.column_stack([3 * np.sin(times), 4 + 0 * times, np.cos(2 * times)])}


def as_rotations(states):
    return Rotation.from_quat(np.reshape(states[..., :4], (-1, 4)), scalar_first=True)


def errors(means, truth):
    """Along the axes of a model whose first four states are a rotation."""
    turns = (as_rotations(truth) * as_rotations(means).inv()).as_rotvec().reshape(*means.shape[:-1], 3)
    return np.concatenate([turns, truth[..., 4:] - means[..., 4:]], axis=-1)


def nees(found, covariances):
    return np.mean(found[..., None, :] @ np.linalg.solve(covariances, found[..., None])) / found.shape[-1]


def assert_unit_and_continuous(states):
    parts = states[..., :4]
    np.testing.assert_allclose(np.linalg.norm(parts, axis=-1), 1, atol=1e-6)
    assert ((parts[..., 1:, :] * parts[..., :-1, :]).sum(axis=-1) > 0).all()
