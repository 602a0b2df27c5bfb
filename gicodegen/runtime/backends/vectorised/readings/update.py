"""Each reading in turn gives the state the mean and covariance of prior times likelihood."""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.context import ROW_STEP, Context
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.readings.panels import integrate_from
from gicodegen.runtime.backends.vectorised.readings.reading import (
    FIXED_VALID,
    IN_SUPPORT,
    Formulas,
    has_chance,
)
from gicodegen.runtime.backends.vectorised.readings.scores import Scores, find_scores
from gicodegen.runtime.backends.vectorised.readings.sources import Sourced
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.linalg import diagonal, times


class Taken(NamedTuple):
    """What came of one reading."""

    sensor: int
    present: np.ndarray
    usable: np.ndarray
    log_likelihood: np.ndarray
    scores: Scores | None


def find_latents(
    model: Context, row: np.ndarray, mean: np.ndarray, P: np.ndarray, wanted: np.ndarray
) -> Linear:
    assert model.u
    terms = model.u.terms(model.c, row)
    return model.u.linearise(terms, model.u.noise(terms)[1], mean, P, wanted)[0]


def update_by_distributions(
    model: Context,
    row: np.ndarray,
    y: np.ndarray,
    gate: float,
    about: tuple[np.ndarray, np.ndarray] | None,
    x: tuple[np.ndarray, np.ndarray],
) -> tuple[tuple[np.ndarray, np.ndarray], list[Taken]]:
    """x is a mean and a spread."""
    readings = [each for each in model.readings if not np.isnan(y[:, each.of.sensor]).all()]
    if not readings:
        return x, []
    form, status, states = form_for(model.plan.settings.square_root), model.status, x[0].shape[1]
    sensors = np.array([each.of.sensor for each in readings for _ in each.of.latents])
    mean, P = about or (x[0], form.covariance_of(x[1]))
    value, A, Omega = find_latents(
        model, row, mean, P, np.concatenate([each.of.latents for each in readings])
    )
    value, present = (
        value + times(A, wrap(x[0] - mean, model.plan.f.period[:states])),
        ~np.isnan(y[:, sensors]),
    )
    status.fail_where(present & ~np.isfinite(value + diagonal(Omega)), Fault.H_NOT_FINITE, sensors)
    # A missing reading gets zeros, whatever its latents are there.
    both = present[:, :, None] & present[:, None]
    seen = Linear(np.where(present, value, 0), np.where(present[:, :, None], A, 0), np.where(both, Omega, 0))

    joint, first, taken = Sourced.of(*x, form, status).with_latents(seen), states, []
    for reading in readings:
        own = slice(first, first := first + len(reading.of.latents))
        joint, outcome = _take(model, reading, row, y[:, reading.of.sensor], gate, joint, own)
        taken.append(outcome)
    return joint.put_together(states, form, status), taken


def _take(
    model: Context, reading: Formulas, row: np.ndarray, y: np.ndarray, gate: float, joint: Sourced, own: slice
) -> tuple[Sourced, Taken]:
    """`own` is the place of the reading's latents in `joint`."""
    status, sensor = model.status, np.array([reading.of.sensor])
    present = usable = ~np.isnan(y) & ~status.failed
    axes, root = joint.axes_of(joint.rows[:, own])
    latents = reading.at_row(model.c, row, y, joint.means[:, own], root)
    holds = latents.call("checks", 3).real > 0
    status.fail_where(present & ~holds[FIXED_VALID], Fault.BAD_ARGUMENT, sensor)
    status.fail_where(present & ~holds[IN_SUPPORT], Fault.OUTSIDE_SUPPORT, sensor)

    found, scores = integrate_from(latents), None
    if not reading.of.is_scored:
        status.fail_where(present & (gate > 0), Fault.CANNOT_GATE, sensor)
    elif gate or not np.iscomplexobj(model.c):
        scores = find_scores(latents, found, row[:, ROW_STEP])
        usable = present & ~(scores.middle**2 > gate) if gate else present
    status.fail_where(present & ~has_chance(found.log_mass), Fault.NO_CHANCE, sensor)
    status.fail_where(usable & found.unresolved, Fault.UNRESOLVED, sensor)
    root = linalg.cholesky(np.where(usable[:, None, None], found.covariance, np.eye(root.shape[1])))
    status.note_imprecision(
        diagonal(root).real ** 2 < form_for(model.plan.settings.square_root).IMPRECISE_SHARE
    )
    joint = joint.rescaled(axes, np.where(usable[:, None], found.mean, 0), root)
    return joint, Taken(reading.of.sensor, present, usable, np.where(usable, found.log_mass, 0), scores)
