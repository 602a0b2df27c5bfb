"""Find the maximum of a likelihood, and say how far to trust it."""

from collections.abc import Iterable

import numpy as np

from gicodegen.common.progress import showing_progress
from gicodegen.errors import DataError, GicodegenWarning, InnovationWarning
from gicodegen.fitting.climb import climb
from gicodegen.fitting.curvature import STEP, Curvature, guess_spreads, measure_curvature
from gicodegen.fitting.newton import Outlook, look_ahead, step_up
from gicodegen.fitting.objective import Auditable, Likelihood
from gicodegen.fitting.result import Fit
from gicodegen.fitting.rough import search_rough
from gicodegen.fitting.surface import Point, Surface
from gicodegen.fitting.unknowns import Unknowns
from gicodegen.runtime.alarms.report import warn
from gicodegen.runtime.data import checks

MAX_ITERATIONS = 1000

CONVERGED = 1e-5
"""A fit has converged if less log-likelihood than this is left: it is within 0.005 standard errors."""

_NEAR = 1e-2
_POLISHED = 1e-14
"""Below the first gain Newton's steps suffice, and below the second they are not worth taking."""


def maximise(
    objective: Likelihood,
    unknowns: Unknowns,
    *,
    max_iterations: int = MAX_ITERATIONS,
    progress: bool | None = None,
) -> Fit:
    """Each of the result's notes is also issued as a warning."""
    max_iterations = checks.count(max_iterations, "max_iterations")
    if objective.readings == 0:
        raise DataError("every reading is missing, so there is nothing to fit to.")
    # Trial points may overflow; whatever is not finite is refused where it is used.
    with showing_progress(progress, "Fitting: preparing the gradient") as show, np.errstate(all="ignore"):
        surface = Surface(objective, unknowns, show)
        point, curvature, outlook = _search(surface, max_iterations)
        converged = outlook.gain < CONVERGED
        on_bound = outlook.pinned | (outlook.landing & converged)
        idle = curvature.idle & (point.gradient == 0)
        covariance, on_ridge = curvature.covariance(~on_bound & ~idle)

    def named(chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(name for name, is_chosen in zip(unknowns.names, chosen, strict=True) if is_chosen)

    on_ridge &= converged
    notes = [] if converged else [_not_converged(surface, outlook, max_iterations)]
    notes += _doubts(named(idle), named(on_ridge), named(on_bound))
    doubts = [GicodegenWarning(note, kind="fit") for note in notes]
    doubts += [point.imprecision] if point.imprecision else []
    # Short of the maximum, a poor fit is no news.
    if converged and isinstance(objective, Auditable):
        doubts += _residual_doubts(objective, point.values)
    for doubt in doubts:
        warn(doubt)
    return Fit(
        model=unknowns.model,
        params=unknowns.params | dict(zip(unknowns.names, point.values.tolist(), strict=True)),
        free=unknowns.names,
        covariance=covariance,
        log_likelihood=point.height,
        converged=converged,
        on_bound=named(on_bound),
        unidentified=named(idle | on_ridge),
        notes=tuple(map(str, doubts)),
        iterations=surface.iterations,
        series=objective.series,
        readings=objective.readings,
    )


def _search(surface: Surface, max_iterations: int) -> tuple[Point, Curvature, Outlook]:
    """Climb, measure the curvature, take a Newton step, and go on in the new scales until nothing is left."""
    unknowns, point = surface.unknowns, surface.start()
    if surface.is_rough and (found := search_rough(surface, point, max_iterations)):
        return found
    spreads = measure_curvature(surface, point, guess_spreads(point)).spreads
    if (at_zero := unknowns.positive & (point.values == 0)).any():
        point = surface.at(np.where(at_zero, STEP * spreads, point.values)) or point
    gain = np.inf
    while True:
        if gain > _NEAR and (left := max_iterations - surface.iterations):
            point = climb(surface, point, spreads, min(left, 40 + 10 * len(spreads)))
        curvature = measure_curvature(surface, point, spreads)
        outlook = look_ahead(surface, point, curvature)
        # Once converged, a step that hardly lowered the gain has met the noise.
        settled = outlook.gain < _POLISHED or gain / 2 < outlook.gain < CONVERGED
        if (
            settled
            or surface.iterations >= max_iterations
            or not (higher := step_up(surface, point, outlook))
        ):
            return point, curvature, outlook
        point, spreads, gain = higher, curvature.spreads, outlook.gain


def _not_converged(surface: Surface, outlook: Outlook, max_iterations: int) -> str:
    if surface.iterations >= max_iterations:
        return (
            f"the fit did not converge before iteration {max_iterations} ended. Raise max_iterations "
            "(--max-iterations), or fit again from this result."
        )
    state = f"about {outlook.gain:.2g} is left to gain" if np.isfinite(outlook.gain) else "this is no maximum"
    failure = f" The last trial that failed: {surface.last_failure}" if surface.last_failure else ""
    return (
        f"the fit did not converge: no step raises the log-likelihood, though {state}. "
        f"Try another start, or set bounds.{failure}"
    )


def _doubts(idle: tuple[str, ...], on_ridge: tuple[str, ...], pinned: tuple[str, ...]) -> list[str]:
    notes = [
        f"the likelihood does not depend on {name!r}, so it was not fitted. Either no reading is affected by "
        "it, or Q=, R=, m0= or P0= replaces the part of the model that holds it."
        for name in idle
    ]
    if on_ridge:
        notes.append(
            f"{_listed(on_ridge)} cannot be told apart: other values fit the data as well, so they have no "
            "standard errors. Hold one of them fixed, or measure more."
        )
    notes += [
        f"{name!r} is on a bound, so it has no standard error, and the others' take it as known."
        for name in pinned
    ]
    return notes


def _residual_doubts(objective: Auditable, values: np.ndarray) -> list[GicodegenWarning]:
    findings = objective.audit(values).findings()
    if misfit := next((found for found in findings if isinstance(found, InnovationWarning)), None):
        misfit.args = (
            f"{misfit} So the model does not describe the data even at its best. The fitted values make up "
            "for what it lacks, and may give worse states than the start did. Their standard errors "
            "do not hold.",
        )
    return findings


def _listed(names: Iterable[str]) -> str:
    *others, last = map(repr, names)
    return f"{', '.join(others)} and {last}" if others else f"the values of {last}"
