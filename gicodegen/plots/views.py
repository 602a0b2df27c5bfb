"""From a result and the user's options to a finished figure."""

import os
from numbers import Integral
from typing import TYPE_CHECKING

from gicodegen.errors import DataError
from gicodegen.plots.options import Span
from gicodegen.runtime.data.accepted import Names, Readings
from gicodegen.runtime.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_result(
    result: Posterior,
    path: str | os.PathLike[str] | None = None,
    *,
    diagnostics: bool = False,
    track: Names | None = None,
    density: bool = False,
    states: Names | None = None,
    measurements: Names | None = None,
    series: int | None = None,
    span: Span | None = None,
    truth: Readings | None = None,
    errors: bool = False,
    title: str | None = None,
) -> "Figure":
    """Draw a result, and write it to `path` if there is one. docs/plots.md describes the options."""
    from gicodegen.plots.density import draw_density
    from gicodegen.plots.diagnostics import draw_diagnostics
    from gicodegen.plots.estimates import draw_estimates, read_truth
    from gicodegen.plots.page import Page
    from gicodegen.plots.track import draw_track

    if diagnostics and (states is not None or truth is not None or errors):
        raise DataError("the diagnostics show no states, so states=, truth= and errors= cannot go with them.")
    if track is not None and (diagnostics or errors or states is not None or measurements is not None):
        raise DataError(
            "track= draws two states alone. Leave out diagnostics=, errors=, states= and measurements=."
        )
    if density and (diagnostics or errors or track is not None or measurements is not None):
        raise DataError(
            "density= draws the states alone. Leave out diagnostics=, errors=, track= and measurements=."
        )
    if errors and truth is None:
        raise DataError("errors=True draws each estimate minus its true value, so it needs truth=.")

    one, which = _one_series(result, series)
    what = "innovations" if diagnostics else "smoothed" if one._run.smoothed else "filtered"
    if one._run.problem.start is not None:
        what = "forecast"
    page = Page(path, f"{one._run.problem.manifest.name}: {what}{which}" if title is None else str(title))
    page.notes += [f"This series failed at {failure}" for failure in one.failures.values()]
    if diagnostics:
        return draw_diagnostics(page, one, measurements, span)
    known = {} if truth is None else read_truth(truth, result, series or 0)
    if track is not None:
        return draw_track(page, one, track, span, known)
    if density:
        return draw_density(page, one, states, span, known)
    return draw_estimates(page, one, states, measurements, span, known, errors)


def _one_series(result: Posterior, series: int | None) -> tuple[Posterior, str]:
    """The series asked for, or else the first, and the words that say which it is."""
    if result.means.ndim == 2 and series is None:
        return result, ""
    if not isinstance(series, Integral | None):
        raise DataError(f"series must be the index of one series of the batch, not {series!r}.")
    index, count = int(series or 0), len(result.means)
    return result.series(index), f", series {index % count} (one of {count})"
