"""A linear model's matrices, as the entries that its NumPy functions write.

    x' = A x + b + N(0, Q)        y = H x + offsets + N(0, R)

An entry is a number or an array of (series or 1, rows or 1), and is traced if it depends on a free param.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gicodegen.package.manifest import Function, Manifest
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.linear.tape import value_of
from gicodegen.runtime.elementary import Number

Entries = dict[tuple[int, int], Number]


class System(NamedTuple):
    A: Entries
    At: Entries
    b: Entries
    Q: Entries
    H: Entries
    offsets: Entries
    R: Entries


def columns_of(array: np.ndarray) -> list[Number]:
    """Those of (series or 1, columns), as entries."""
    return list(array[0] if len(array) == 1 else array.T[:, :, None])


class Evaluation:
    def __init__(
        self, module: ModuleType, manifest: Manifest, given: Given, params: Sequence[Number]
    ) -> None:
        self._module, self._given, self._n = module, given, len(manifest.states)
        self._c = [0.0] * manifest.constants
        module.constants(params, self._c)
        self.covariances: list[Entries] = []
        """What has to be positive semidefinite."""
        A, b, Q = self._function("f", manifest.f, given.values.Q)
        At = {(j, i): value_of(entry) for (i, j), entry in A.items()}
        self.system = System(A, At, b, Q, *self._function("h", manifest.h, given.values.R))
        self.prior: dict[int, Number] = {}
        """The model's own, by place in a packed state."""
        if given.values.start is None:
            m0, P0 = self._call("prior", (self._c,), 2)
            self.prior |= m0 if given.values.m0 is None else {}
            if given.values.P0 is None:
                self.prior |= {self._n + place: entry for place, entry in P0.items()}
                self.covariances.append({divmod(place, self._n): entry for place, entry in P0.items()})

    def _call(self, name: str, arguments: tuple, results: int) -> list[dict[int, Number]]:
        written: list[dict[int, Number]] = [defaultdict(float) for _ in range(results)]
        getattr(self._module, name)(*arguments, *written)
        return written

    def _function(self, name: str, function: Function, noise: np.ndarray | None) -> tuple[Entries, ...]:
        n, size, variables = self._n, len(function.outputs), self._n + function.noises
        (t,) = self._call(f"{name}_terms", (self._c, self._row(name == "h") if function.terms else ()), 1)
        origin = [np.float64(0)] * variables
        value, slopes = self._call(f"{name}_tangent", (self._c, t, origin, np.arange(size), size), 2)
        own, variances = self._call(f"{name}_noise", (self._c, t), 2)
        if noise is None:
            covariance = {divmod(place, size): entry for place, entry in own.items()}
            self.covariances.append(dict(covariance))
        else:
            rows, columns = np.nonzero(noise.any(axis=0))
            places = zip(rows.tolist(), columns.tolist(), strict=True)
            covariance = dict(zip(places, columns_of(noise[:, rows, columns]), strict=True))
        self.covariances.append({(w, w): variance for w, variance in variances.items()})
        by_variable = {divmod(place, variables): entry for place, entry in slopes.items()}
        for w, variance in variances.items():
            entered = [(i, entry) for (i, j), entry in by_variable.items() if j == n + w]
            for (i, first), (j, second) in product(entered, repeat=2):
                covariance[i, j] = covariance.get((i, j), 0.0) + first * second * variance
        offsets = {
            (i, 0): entry for i, entry in value.items() if not (isinstance(entry, float) and entry == 0)
        }
        return {place: entry for place, entry in by_variable.items() if place[1] < n}, offsets, covariance

    def _row(self, after_step: bool) -> list[Number]:
        """As `rows_of`, for all rows at once."""
        given, rows = self._given, self._given.rows
        steps = np.arange(rows, dtype=float)[None] + (given.first_step + after_step)
        times = 0.0 if given.times is None else given.times[:, after_step : rows + after_step]
        gaps = 0.0 if given.gaps is None else given.gaps[:, :rows]
        return [*np.ascontiguousarray(np.moveaxis(given.inputs[:, :rows], 2, 0)), steps, times, gaps]


def stacked(entries: Sequence[Number]) -> np.ndarray:
    """(series or 1, rows or 1, entries)"""
    values = [value_of(entry) for entry in entries]
    shapes = {value.shape for value in values if isinstance(value, np.ndarray) and value.ndim}
    if not shapes:
        return np.array([[values]], dtype=float)
    found = np.empty((*np.broadcast_shapes(*shapes), len(values)))
    for k, value in enumerate(values):
        found[:, :, k] = value
    return found


def is_unsound(covariance: Entries) -> np.ndarray:
    """By series, or one for all: whether it is anything but a covariance beyond doubt."""
    variances = stacked([entry for (i, j), entry in covariance.items() if i == j])
    unsound = np.count_nonzero(~((variances >= 0) & (variances < np.inf)), axis=(1, 2)) > 0
    if not (linked := sorted({i for i, j in covariance if i != j})):
        return unsound
    block = stacked([covariance.get((i, j), 0.0) for i in linked for j in linked])
    block = block.reshape(*block.shape[:2], len(linked), -1)
    deviations = np.sqrt(block.diagonal(axis1=2, axis2=3))
    correlations = np.where(block == 0, 0, block / deviations[..., None] / deviations[..., None, :])
    least = np.linalg.eigvalsh(np.where(np.abs(correlations) < 2, correlations, -2))
    return unsound | (least < -1e-12).any(axis=(1, 2))
