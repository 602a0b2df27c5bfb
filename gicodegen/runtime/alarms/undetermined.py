"""A state with a diffuse prior that the readings never pin down."""

from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.alarms.wording import place
from gicodegen.runtime.results.posterior import Posterior


def undetermined_state(result: Posterior) -> GicodegenWarning | None:
    run = result._run
    if not (found := run.undetermined()):
        return None
    index, states = found
    series = None if run.problem.labels is None else run.problem.labels[index]
    names = ", ".join(map(repr, states[:5])) + (f" and {len(states) - 5} more" if len(states) > 5 else "")
    return GicodegenWarning(
        f"{place(series, None)}the readings do not determine {names}"
        f"{', in some rows or in all' * run.smoothed}. Where a variance is infinite, the mean says nothing. "
        "Measure more, or give P0 a finite variance.",
        kind="undetermined",
        series=series,
        name=states[0],
    )
