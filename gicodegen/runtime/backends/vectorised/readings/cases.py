"""One reading at many rows of many series, taken abreast as if each were a series."""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.context import Context, in_modes, rows_of
from gicodegen.runtime.backends.vectorised.readings.reading import Formulas, Latents
from gicodegen.runtime.method.plan import Plan


class Cases(NamedTuple):
    model: Context
    formulas: Formulas
    series: np.ndarray
    rows: np.ndarray
    row: np.ndarray
    y: np.ndarray

    def latents(self, centre: np.ndarray, root: np.ndarray) -> Latents:
        return self.formulas.at_row(self.model.c, self.row, self.y, centre, root)


def cases_of(
    module: ModuleType, plan: Plan, given: Given, k: int, chosen: np.ndarray, mode: int = 0
) -> Iterator[Cases]:
    """Reading k at the (series, rows) `chosen`, as many at once as keep the arrays of a quadrature small."""
    reading, known = plan.manifest.readings[k], rows_of(given, np.arange(given.rows), after_step=True)
    known = in_modes(plan.manifest, known, mode)
    assert plan.u
    outputs, points = len(plan.u.sampled), len(plan.u.rule.weights) if plan.u.rule else 1
    length = max(
        1, 2**17 // max(34 ** len(reading.latents), outputs * max(points, outputs, plan.u.variables))
    )
    places, y = np.argwhere(chosen), np.broadcast_to(given.y[:, :, reading.sensor], chosen.shape)
    for series, rows in (places[first : first + length].T for first in range(0, len(places), length)):
        params, Q = given.values.params, given.values.Q
        model = Context(
            module, plan, params[series % len(params)], Q if Q is None else Q[series % len(Q)], None
        )
        yield Cases(model, model.readings[k], series, rows, known[series, rows], y[series, rows])
