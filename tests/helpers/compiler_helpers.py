"""Runs generated NumPy functions without the runtime's driver, and integrates by brute force."""

from itertools import product

import numpy as np
import sympy as sp

from gicodegen import Model
from gicodegen.compiler import compile_model
from gicodegen.package.manifest import MANIFEST_FILE, NUMPY_FILE, Manifest

AWKWARD = [
    *["lambda", "in", "double", "cdef", "NULL", "I", "exp", "np", "x0", "P", "θ", "theta", "x_{1}", "x_1"],
    *["w0", 'a"b\'c"""', "line\nraise SystemExit", "*/ \\", "x", "x_x", "x_x_x", "noqa: E1", "long" * 50],
    "\u202e",
]
"""Names that a careless printer would turn into code, or confuse."""


def model_of(states, outputs, **keywords):
    """A model whose h is the outputs."""
    return Model(**{"states": states, "f": states, "h": outputs, "R": 1, "m0": 0, "P0": 1, **keywords})


class Generated:
    """One function of a package, at one row. `row` is the inputs, then step, time and dt."""

    def __init__(self, files, function="h", row=(), params=None, dtype=float):
        self.manifest = Manifest.from_json(files[MANIFEST_FILE])
        self.shape, self.function, self.dtype = getattr(self.manifest, function), function, dtype
        self.k, self.N = len(self.shape.outputs), len(self.manifest.states) + self.shape.noises
        self.module = {}
        exec(files[NUMPY_FILE], self.module)
        self.params = [(params or {}).get(param.name, param.default) for param in self.manifest.params]
        self.row = [*row, 0, 0, 0]
        self.c, self.t = self._zeros(self.manifest.constants), self._zeros(self.shape.terms)
        with np.errstate(all="ignore"):
            self.module["constants"](self._column(self.params), self.c)
            self.module[f"{function}_terms"](self.c, self._column(self.row), self.t)

    @classmethod
    def of(cls, states, outputs, row=(), options=None, **keywords):
        return cls(compile_model(model_of(states, outputs, **keywords), **(options or {})), row=row)

    def _zeros(self, size):
        return np.zeros((size, 1), self.dtype)

    def _column(self, values):
        return np.array(values, self.dtype).reshape(-1, 1)

    def call(self, name, read, *shapes):
        written = [self._zeros(int(np.prod(shape))) for shape in shapes]
        rows = (range(self.k), self.k) if read else ()
        with np.errstate(all="ignore"):
            function = self.module[f"{self.function}_{name}"]
            function(self.c, self.t, *map(self._column, read), *rows, *written)
        return [array.reshape(shape) for array, shape in zip(written, shapes, strict=True)]

    def moments(self, mean, *covariance):
        """The mean, A and Ω, from P or from S and the eigenvalues."""
        value, A = self.call("linear", (mean, *covariance), self.k, (self.k, self.N))
        (lower,) = self.call("residual", (mean, *covariance), (self.k, self.k))
        return value, A, lower + np.tril(lower, -1).T

    def mean_and_covariance(self, mean, P):
        value, A, Omega = self.moments(mean, P)
        return value, A @ np.atleast_2d(P) @ A.T + Omega

    def point(self, z):
        return self.call("point", [z], self.k)[0]

    def tangent(self, z):
        return self.call("tangent", [z], self.k, (self.k, self.N))

    def directions(self):
        return self.call("directions", (), (self.shape.directions, self.N))[0]

    def remainder(self, u):
        return self.call("remainder", [u], self.k)[0]


def by_quadrature(variables, outputs, mean, P, nodes=40):
    """The mean, A and Ω from a full Gauss-Hermite grid."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(product(range(nodes), repeat=len(variables))))
    weight = np.prod(weights[grid] / weights.sum(), axis=1)
    offsets = np.linalg.cholesky(P) @ points[grid].T
    values = sp.lambdify(variables, list(outputs))(*(offsets + np.reshape(mean, (-1, 1))))
    values = np.array([np.broadcast_to(value, weight.shape) for value in values])
    centred = values - (values @ weight)[:, None]
    A = np.linalg.solve(P, (offsets * weight) @ centred.T).T
    residuals = centred - A @ offsets
    return values @ weight, A, (residuals * weight) @ residuals.T


def random_gaussian(size, seed=0, spread=0.5):
    rng = np.random.default_rng(seed)
    root = spread * (np.eye(size) + 0.4 * rng.standard_normal((size, size)))
    return rng.standard_normal(size), root @ root.T


def assert_same_moments(found, expected, tolerance=1e-10):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(
            ours, theirs, rtol=tolerance, atol=tolerance * max(1, np.abs(theirs).max())
        )
