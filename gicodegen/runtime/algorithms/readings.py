"""From the states to the distribution of the readings."""

from typing import NamedTuple

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.alarms.report import name_series, report_failures
from gicodegen.runtime.algorithms.distributions.predicted import points_for, with_distributions
from gicodegen.runtime.algorithms.smoother import finite_and_unknown
from gicodegen.runtime.backends.diffuse.unknown import product, with_infinities
from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.context import Context, in_modes, rows_of
from gicodegen.runtime.data.rotations import inside, show_readings
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.linalg import diagonal, mirror
from gicodegen.runtime.numerics.pooling import pool
from gicodegen.runtime.results.failures import describe
from gicodegen.runtime.results.posterior import Posterior


class Measurements(NamedTuple):
    means: np.ndarray
    """(T, m)"""
    covariances: np.ndarray
    """(T, m, m)"""

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(diagonal(self.covariances))


def predicted_measurements(result: Posterior, noise: bool) -> Measurements:
    if result.covariances is None:
        raise DataError(
            "the readings' distribution needs the states' whole covariances: ask for covariances='full'."
        )
    every_row = np.arange(result.means.shape[-2])
    found, faults = measurements_at(result, every_row, noise)
    problem, plan = result._run.problem, result._run.engine.plan
    failures = [
        (name_series(problem.labels, series), describe(plan, record)) for series, record in faults.items()
    ]
    report_failures(failures, problem.series)
    return found


def measurements_at(
    result: Posterior, rows: np.ndarray, noise: bool
) -> tuple[Measurements, dict[int, np.ndarray]]:
    """For some of the result's rows. Also returns the first fault of each series in which h is not finite."""
    engine, problem, chosen = result._run.engine, result._run.problem, result._run.chosen_rows
    n, m, given = len(result.axes), len(result.measurements), Given.of(problem)
    c = result._components(rows)
    means, covariances = inside(engine.manifest, c.means).reshape(-1, n), c.spreads.reshape(-1, n, n)
    each = c.weights.shape[-1]
    rows = rows.repeat(each)
    unknown = None
    if problem.diffuse is not None and np.isinf(covariances).any():
        # A sum of states may be known though none of them is.
        parts = finite_and_unknown(result._run)
        covariances, unknown = (
            x[:, rows if chosen is None else chosen[rows]].reshape(-1, n, n) for x in parts
        )
        covariances[np.isnan(means).any(axis=1)] = np.nan
    known = rows_of(given, rows if chosen is None else chosen[rows], after_step=True).reshape(len(means), -1)
    known = in_modes(engine.manifest, known, np.nan_to_num(c.modes).ravel())
    series = np.repeat(np.arange(problem.series), len(rows))
    found = Measurements(np.empty((len(means), m)), np.empty((len(means), m, m)))

    unknown_part = np.zeros((len(means), m, 0 if unknown is None else n))

    # The rows are independent, so NumPy takes them as series, as many at once as keep its arrays small.
    points = len(engine.plan.h.rule.weights) if engine.plan.h.rule else 1
    points = max([points, *(len(points_for(each)[1]) for each in engine.manifest.readings)])
    is_plain = np.isin(np.arange(m), engine.manifest.plain_sensors)
    is_plain[list(engine.manifest.rotation_readings)] = False
    scatter = np.zeros_like(found.means)
    length = max(1, 2**19 // (points * (m + n) + m * m))
    for part in (slice(first, first + length) for first in range(0, len(means), length)):
        with np.errstate(all="ignore"):
            model = Context(engine.package.numpy_module, engine.plan, *problem.params_and_noise(series[part]))
            h = model.h
            terms = h.terms(known[part])
            seen, _ = h.function.linearise(
                terms, h.noise_variances, means[part], covariances[part], np.arange(m)
            )
            if model.readings:
                seen, scatter[part] = with_distributions(
                    model, known[part], means[part], covariances[part], seen
                )
            found.means[part] = wrap(seen.value, engine.plan.h.period)
            found.covariances[part] = mirror(
                seen.A @ covariances[part] @ seen.A.mT
                + seen.Omega
                + (h.covariance * is_plain if noise else 0)
            )
            if unknown is not None:
                unknown_part[part] = product(seen.A, unknown[part])

    faults: dict[int, np.ndarray] = {}
    bad = ~np.isfinite(found.means + diagonal(found.covariances)) & np.isfinite(means).all(
        axis=1, keepdims=True
    )
    bad &= c.weights.reshape(-1, 1) > 0
    if np.isnan(inputs := known[:, : len(engine.manifest.inputs)]).any():
        bad &= ~engine.input_uses.unknown_readings(inputs)
    for at, output in np.argwhere(bad):
        faults.setdefault(int(series[at]), np.array([Fault.H_NOT_FINITE, rows[at % len(rows)], output]))
    if noise:  # Heavy tails may have no variance, which is no fault.
        found.covariances[:, range(m), range(m)] += scatter
    if unknown is not None:
        found.covariances[:] = with_infinities(found.covariances, unknown_part)
    shape = (*c.weights.shape, m)
    found = Measurements(found.means.reshape(shape), found.covariances.reshape(*shape, m))
    if each == 1:
        show_readings(engine.manifest, found.means[..., 0, :])
        return Measurements(found.means[..., 0, :], found.covariances[..., 0, :, :]), faults
    with np.errstate(all="ignore"):
        return Measurements(*pool(c.weights, *found, engine.plan.h.period)), faults
