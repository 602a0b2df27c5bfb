"""The job of a filter or smoother that carries several Gaussians."""

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.backends.jobs import Given, Mixing, MixtureJob, SmootherJob
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.data import limits
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.mixtures import NO_MODE, Components, packed_size
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.method.mixing import room_for, split_rules
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import buffers


def only_for_one_gaussian(option: str) -> DataError:
    return DataError(
        f"{option} is for one Gaussian, so it cannot go with components= (--components), a model's modes or "
        "a mixture as the prior."
    )


def given_for(plan: Plan, problem: Problem, gate: float = 0.0, recover: int = 0) -> Given:
    """With the mixing, if the problem is one for a mixture."""
    given = Given.of(problem, gate, recover)
    if not problem.is_mixed:
        return given
    refused = {
        "a model with bounds=": plan.manifest.bounds,
        "a model with constraints=": plan.manifest.constraints,
        "an infinite variance in P0": problem.diffuse is not None,
        "recover= (--recover)": recover,
        "a gate on a model with sensors=": gate and plan.manifest.sensors,
    }
    for option in filter(refused.get, refused):
        raise only_for_one_gaussian(option)
    prior = problem.prior
    if prior is not None:
        prior = np.pad(prior, ((0, 0), (0, problem.components - prior.shape[1]), (0, 0)))
    mixing = Mixing(
        problem.components, room_for(plan, problem.components), split_rules(problem.components), prior
    )
    return given._replace(mixing=mixing)


def packed_prior(plan: Plan, mixing: Mixing, gaussian: Floats) -> Floats:
    """As a job's start: the mixture that is the prior, or else this packed Gaussian."""
    if mixing.prior is None:
        c = Components.unpack(np.hstack([[[1, NO_MODE]], gaussian]), len(plan.manifest.states))
        return c.padded(mixing.components).pack()[None]
    c = Components.unpack(mixing.prior[0], len(plan.manifest.states))
    return c.with_spreads(form_for(plan.settings.square_root).spread_of).pack()[None]


def hold_modes(given: Given, added_rows: np.ndarray) -> Given:
    """A row's mode drives the whole gap before it, however many rows were added within that gap."""
    assert given.mixing
    rows = np.arange(given.rows)
    moves = (rows > 0) | given.predict_first
    switches = moves & ~np.isin(rows - 1, added_rows)
    schedule = np.column_stack([given.first_step + rows + 1, moves, switches]).astype(float)
    return given._replace(mixing=given.mixing._replace(schedule=schedule[None]))


def mixture_job(plan: Plan, plain: SmootherJob, with_components: bool, with_pieces: bool) -> MixtureJob:
    """What a plain job asks for, of a mixture."""
    given, n, modes = plain.given, len(plan.manifest.states), plan.manifest.mode_count
    assert given.mixing
    shape, components = (given.series, given.rows), given.mixing.components
    mixtures = pieces = None
    if with_components:
        limits.check_room(given.series * given.rows, components * packed_size(n), "the mixtures' rows")
        mixtures = buffers.empty(*shape, components, packed_size(n))
    if with_pieces:
        count, size = (
            components * modes + 4 * given.mixing.room.f_quartets,
            1 + packed_size(n) + 3 * n + 2 * n * n,
        )
        limits.check_room(given.series * given.rows, count * size, "the rows of a mixture's draws")
        pieces = np.zeros((*shape, count, size))
    return MixtureJob.for_totals(given, n)._replace(
        smooth=plain.smooth,
        track=plain.track,
        innovations=plain.innovations,
        rejected=plain.rejected,
        mixtures=mixtures,
        mode_probabilities=buffers.empty(*shape, modes) if modes > 1 else None,
        pieces=pieces,
    )
