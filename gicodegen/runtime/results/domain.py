"""Names the term that left its domain, by going over the failed row again and watching."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from gicodegen.package.manifest import Hazard
from gicodegen.runtime.backends.faults import FAULT, Fault
from gicodegen.runtime.backends.jobs import Given, take_series, totals_job
from gicodegen.runtime.backends.vectorised.context import Context, in_modes, rows_of
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.moments import Function, Linear, Terms
from gicodegen.runtime.backends.vectorised.readings.support import outside_support
from gicodegen.runtime.backends.vectorised.steps import Gaussian, predict
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.mixtures import Components
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import cholesky, diagonal, root
from gicodegen.runtime.results.failures import Failure, describe

MOST_SCENES = 32


class Scene(NamedTuple):
    """The arguments of f or h, for one series."""

    terms: Terms
    noise_variances: np.ndarray
    mean: np.ndarray
    P: np.ndarray


def failures_of(
    engine: Engine, given: Given, faults: Floats, first_row: int = 0, most_explained: int = 100
) -> dict[int, Failure]:
    """By series. Each that is explained costs a second filtering."""
    failures = {}
    for series in faults[:, FAULT].nonzero()[0].tolist():
        fault, row, output = map(int, faults[series, :3])
        failures[series] = failure = describe(engine.plan, faults[series], first_row)
        of_h = fault == Fault.H_NOT_FINITE
        hazards = (engine.manifest.h if of_h else engine.manifest.f).hazards
        if (of_h or fault == Fault.F_NOT_FINITE) and hazards and len(failures) <= most_explained:
            with np.errstate(all="ignore"):
                scenes = _scenes(engine, take_series(given, np.array([series])), row, of_h)
                tries = (explained(engine, failure, scene, of_h, output) for scene in scenes)
                failures[series] = next((each for each in tries if each is not failure), failure)
    return failures


def require_support(engine: Engine, problem: Problem) -> None:
    """In a batch, the driver would only fail the one series."""
    if not engine.manifest.readings or problem.labels is None:
        return
    with np.errstate(all="ignore"):
        outside = outside_support(engine.package.numpy_module, engine.plan, Given.of(problem))
    if outside.any():
        series, (row, sensor) = checks.first_where(outside, problem.labels)
        failure = describe(engine.plan, np.array([Fault.OUTSIDE_SUPPORT, row, sensor]))
        raise checks.at_row(row, failure.reason, series, failure.name)


def explained(engine: Engine, failure: Failure, scene: Scene, of_h: bool, output: int) -> Failure:
    """The failure with the term named, if one is undefined at the mean or within the points' reach."""
    part = engine.plan.h if of_h else engine.plan.f
    hazards, rule = part.function.hazards, part.rule
    if not (hazards and np.isfinite(scene.P).all() and np.isfinite(scene.mean).all()):
        return failure
    # In a drift, one state's fault spreads to the others.
    suspect = [hazard.output == output or (engine.manifest.continuous and not of_h) for hazard in hazards]
    reach = max(7, np.linalg.norm(rule.nodes, axis=1).max() + 1 if rule else 0)
    points, distances = _points_about(scene, reach)
    values, arguments = np.zeros((2, len(hazards), len(points)))
    evaluate = engine.package.numpy_module.h_hazards if of_h else engine.package.numpy_module.f_hazards
    with np.errstate(all="ignore"):
        evaluate(*scene.terms, points.T, values, arguments)
    for at, k in np.argwhere(~np.isfinite(values.T) & suspect)[:1]:
        reason = _reason(engine, of_h, hazards[k], arguments[k, at], points[at], distances[at], scene)
        return replace(failure, reason=reason, name=part.function.outputs[hazards[k].output].name)
    return failure


class _Watched(Function):
    scene: Scene | None = None
    """The last that was finite, and gave moments that were not."""

    def linearise(
        self, terms: Terms, noise_variances: np.ndarray, mean: np.ndarray, P: np.ndarray, rows: np.ndarray
    ) -> tuple[Linear, np.ndarray]:
        linear, indefinite = super().linearise(terms, noise_variances, mean, P, rows)
        if np.isfinite(mean.sum() + P.sum()) and not np.isfinite(linear.value.sum() + linear.A.sum()):
            self.scene = Scene(terms, noise_variances, mean, P)
        return linear, indefinite


def _scenes(engine: Engine, given: Given, row: int, of_h: bool) -> Iterator[Scene]:
    """One, or for a mixture one for each component in each mode."""
    n, prior = len(engine.manifest.states), given._replace(predict_first=False, y=given.y * np.nan)
    engine.backend.run(
        before := totals_job(given._replace(rows=row) if row else prior._replace(rows=1), n), 1
    )
    if given.mixing:
        c = Components.unpack(before.totals.end[0], n)
        starts = [Gaussian(c.means[[i]], c.spreads[[i]]) for i in np.flatnonzero(c.weights > 0)]
    else:
        starts = [Gaussian.unpack(before.totals.end, n)]
    for x, mode in islice(product(starts, range(engine.manifest.mode_count)), MOST_SCENES):
        yield _scene(engine, given, row, of_h, x, mode)


def _scene(engine: Engine, given: Given, row: int, of_h: bool, x: Gaussian, mode: int) -> Scene:
    rows = [in_modes(engine.manifest, rows_of(given, row, after_step), mode) for after_step in (False, True)]
    model = Context.of(engine.package.numpy_module, engine.plan, given)
    model.f.function = watched = _Watched(engine.package.numpy_module, engine.plan, "f")
    after = predict(model, rows[0], None, x, False)[0] if row or given.predict_first else x
    if watched.scene and not of_h:
        return watched.scene
    part, at = (model.h, after) if of_h else (model.f, x)
    terms, form = part.terms(rows[of_h]), form_for(engine.plan.settings.square_root)
    return Scene(terms, part.noise_variances, at.mean, form.covariance_of(at.spread))


def _points_about(scene: Scene, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """States and noises, from the mean outwards, and how many standard deviations out each lies."""
    n, size = scene.mean.size, scene.mean.size + scene.noise_variances.size
    L = np.diag(np.append(np.zeros(n), root(scene.noise_variances)))
    L[:n, :n] = cholesky(scene.P)[0]
    # Towards each variable's own extreme, and a fixed scatter for their combinations.
    directions = np.vstack([L[L.any(axis=1)], np.random.default_rng(0).normal(size=(128, size))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.arange(0, reach + 0.5, 0.5)
    offsets = distances[:, None, None] * (np.vstack([directions, -directions]) @ L.T)
    centre = np.append(scene.mean, np.zeros(size - n))
    return centre + offsets.reshape(-1, size), distances.repeat(2 * len(directions))


def _reason(
    engine: Engine,
    of_h: bool,
    hazard: Hazard,
    argument: float,
    point: np.ndarray,
    distance: float,
    scene: Scene,
) -> str:
    manifest, deviations = engine.manifest, root(diagonal(scene.P[0]))
    function = "h" if of_h else "the drift" if manifest.continuous else "f"
    name = (manifest.h if of_h else manifest.f).outputs[hazard.output].name
    text = f"the moments of {function} for {name!r} are not finite, because {hazard.term} is undefined"
    if hazard.states:
        text += " at " + ", ".join(f"{manifest.states[i]} = {point[i]:.6g}" for i in hazard.states[:8])
    text += ": no branch applies." if hazard.branching else f", where its argument is {argument:.6g}."
    if distance:
        estimate = (
            f"{manifest.states[i]} = {scene.mean[0, i]:.6g} ± {deviations[i]:.3g}" for i in hazard.states[:8]
        )
        text += (
            f" That is {distance:g} standard deviations from the estimate {', '.join(estimate)}".rstrip()
            + "."
        )
    if hazard.branching:
        return f"{text} Add a last branch (value, True), or use gicodegen.interpolate for a table."
    if not (hazard.states or distance):
        return f"{text} Check the params and inputs."
    return f"{text} Guard the argument with Max, take the state's logarithm as the state, or narrow P0 and Q."
