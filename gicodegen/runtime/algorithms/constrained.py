"""Constraints outside the recursion: in simulations, in drawn trajectories and in a live filter's past."""

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.algorithms.live.estimate import Estimate
from gicodegen.runtime.backends.faults import ROW
from gicodegen.runtime.backends.jobs import Values
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.backends.vectorised.steps import wrap_states
from gicodegen.runtime.backends.vectorised.transition import find_transition
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine

ROUNDED_START = 1e-5
"""How far, as a share of its size, a typed state may lie from the constraints."""


def held_start(model: Context, start: Floats) -> Floats:
    assert model.constraints
    start = np.broadcast_to(start, (len(model.status.failed), start.shape[1]))
    held, _ = model.constraints.meet(start, np.zeros((*start.shape, start.shape[1])))
    if not (np.abs(held - start).max(axis=1) <= ROUNDED_START * np.abs(start).max(axis=1)).all():
        texts = ", ".join(f"{constraint.text} = 0" for constraint in model.plan.manifest.constraints)
        raise DataError(f"start does not meet the constraints {texts}. Give a state that does.")
    return held


def held_draw(model: Context, row: Floats, before: Floats, drawn: Floats) -> Floats:
    """The state that was drawn for this row, moved as the filter's prediction is."""
    assert model.constraints
    noise = find_transition(model, row, before, np.zeros((*before.shape, before.shape[1]))).Omega
    return model.constraints.meet(drawn, model.constraints.metric_of(noise))[0]


def held_trajectories(engine: Engine, problem: Problem, draws: Floats) -> Floats:
    """`draws` is (series, count, rows, n). A state that cannot be moved there is NaN."""
    points, found = draws.reshape(-1, n := draws.shape[-1]), []
    series = np.arange(len(points)) // (len(points) // len(draws))
    length = max(1, 2**20 // (len(engine.manifest.constraints) * n * n))
    for part in (slice(first, first + length) for first in range(0, len(points), length)):
        with np.errstate(all="ignore"):
            model = Context(engine.package.numpy_module, engine.plan, *problem.params_and_noise(series[part]))
            assert model.constraints
            held, _ = model.constraints.meet(
                points[part], model.constraints.metric_of(np.zeros((len(series[part]), n, n)))
            )
        found.append(np.where(model.status.failed[:, None], np.nan, held))
    return wrap_states(engine.plan, np.vstack(found)).reshape(draws.shape)


def shown_estimates(
    engine: Engine, values: Values, estimates: list[Estimate], status: Status
) -> list[Estimate]:
    """From the backward pass's own, which run abreast as series do."""
    form, params = form_for(engine.plan.settings.square_root), values.params.repeat(len(estimates), axis=0)
    means, covariances = (
        np.array([each.mean for each in estimates]),
        np.array([each.covariance for each in estimates]),
    )
    with np.errstate(all="ignore"):
        model = Context(engine.package.numpy_module, engine.plan, params, values.Q, values.R)
        assert model.constraints
        means, spreads = model.constraints.shown(means, form.spread_of(covariances))
    for first in np.flatnonzero(model.status.failed)[:1]:
        status.records[0], status.records[0, ROW] = model.status.records[first], estimates[first].row
    found = zip(estimates, wrap_states(engine.plan, means), form.covariance_of(spreads), strict=True)
    return [Estimate.of(each.row, mean, P) for each, mean, P in found]
