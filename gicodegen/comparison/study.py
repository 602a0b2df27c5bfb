"""From what the user asks for to who takes part in a study, and on what data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.comparison.blocks import BASELINE, ONE_GAUSSIAN, Entrant, Study
from gicodegen.errors import ModelError
from gicodegen.package.manifest import Manifest, Settings
from gicodegen.runtime.algorithms.smoother import Request
from gicodegen.runtime.data import checks, limits
from gicodegen.runtime.data.accepted import RowConditions
from gicodegen.runtime.data.problem import with_conditions
from gicodegen.runtime.method.plan import choose_settings

_TUNED_BY = {"alpha": ("ukf",), "beta": ("ukf",), "kappa": ("ukf",), "order": ("gauss-hermite", "gi")}


def requests_for(methods: list[str], iterated: Request, with_one_gaussian: bool) -> dict[Entrant, Request]:
    if not methods:
        raise ModelError("there are no methods to compare. Name some, such as gi and ekf.")
    requests = {
        Entrant(method, kind): replace(iterated, smooth=kind == "smoother", iterations=1)
        for kind in ("filter", "smoother")
        for method in methods
    }
    for kind in ("filter", "smoother") * with_one_gaussian:
        requests[Entrant(methods[0], f"{ONE_GAUSSIAN} {kind}")] = requests[Entrant(methods[0], kind)]
    if iterated.iterations > 1:
        requests[Entrant(methods[0], "iterated smoother")] = iterated
    return requests


def settings_for(current: Settings, methods: list[str], **tuning: float | None) -> list[Settings]:
    def tuned(method: str) -> Settings:
        own = {name: value for name, value in tuning.items() if method in _TUNED_BY[name]}
        return choose_settings(current, method=method, **own)

    settings = [tuned(method) for method in dict.fromkeys([*methods, BASELINE.method])]
    for name, owners in _TUNED_BY.items():
        if tuning[name] is not None and not set(owners) & set(methods):
            raise ModelError(f"{name} belongs to method {owners[0]!r}. Add that to the methods to compare.")
    return settings


def plan_study(
    manifest: Manifest,
    settings: list[Settings],
    requests: dict[Entrant, Request],
    steps: int,
    start: ArrayLike | None,
    conditions: RowConditions,
    clock: Callable[[], float],
) -> Study:
    # A run holds its states, its readings, and an estimator's means and covariances.
    n, m = len(manifest.states), len(manifest.measurements)
    limits.check_room(steps, 2 * n + n * n + m, "a run's number of steps")
    problem = with_conditions(manifest, np.zeros((1, steps, m)), None, None, **conditions)
    first = None if start is None else checks.mean_values(start, "start", len(manifest.shown_states), None)[0]
    # Times are relative to the EKF's, so it runs even if it is not shown.
    baseline = Request(False, threads=next(iter(requests.values())).threads)
    return Study(settings, requests | {BASELINE: baseline}, problem, first, conditions, clock)
