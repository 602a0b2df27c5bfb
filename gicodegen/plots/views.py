"""From a result and the user's options to a finished figure."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypedDict

from gicodegen.errors import DataError
from gicodegen.plots.files import check_plot_path, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gicodegen.runtime.results.grouped import Grouped
    from gicodegen.runtime.results.posterior import Posterior


class PlotOptions(TypedDict, total=False):
    diagnostics: bool
    states: Sequence[str] | None
    measurements: Sequence[str] | None
    series: Any
    span: tuple[Any, Any] | None
    truth: Any
    errors: bool
    title: str | None


def plot_result(
    result: "Posterior | Grouped",
    path: str | os.PathLike[str] | None = None,
    *,
    diagnostics: bool = False,
    states: Sequence[str] | None = None,
    measurements: Sequence[str] | None = None,
    series: Any = None,
    span: tuple[Any, Any] | None = None,
    truth: Any = None,
    errors: bool = False,
    title: str | None = None,
) -> "Figure":
    """Draw a result, and write it to `path` if there is one. docs/plots.md describes the options."""
    from gicodegen.plots.diagnostics import draw_diagnostics
    from gicodegen.plots.estimates import draw_estimates, read_truth
    from gicodegen.plots.page import Page

    if path is not None:
        check_plot_path(path)
    if diagnostics and (states is not None or truth is not None or errors):
        raise DataError("the diagnostics show no states, so states=, truth= and errors= cannot go with them.")
    if errors and truth is None:
        raise DataError("errors=True draws each estimate minus its true value, so it needs truth=.")

    one, which = _one_series(result, series)
    what = "innovations" if diagnostics else "smoothed" if one._run.smoothed else "filtered"
    if one._run.problem.start is not None:
        what = "forecast"
    page = Page(path, f"{one._run.problem.manifest.name}: {what}{which}" if title is None else str(title))
    page.notes += [f"This series failed at {failure}" for failure in one.failures.values()]
    if diagnostics:
        figure = draw_diagnostics(page, one, measurements, span)
    else:
        known = {} if truth is None else read_truth(truth, result, one, series or 0)
        figure = draw_estimates(page, one, states, measurements, span, known, errors)
    if path is not None:
        save_figure(figure, path)
    return figure


def _one_series(result: "Posterior | Grouped", series: Any) -> tuple["Posterior", str]:
    """The series asked for, or else the first, and the words that say which it is."""
    if isinstance(result, Mapping):
        key = next(iter(result)) if series is None else series
        if key not in list(result):
            raise DataError(f"there is no series {key!r}. The first key is {next(iter(result))!r}.")
        return result[key], f", series {key} (one of {len(result)})"
    if result.means.ndim == 2 and series is None:
        return result, ""
    if not isinstance(series, Integral | None):
        raise DataError(f"series must be the index of one series of the batch, not {series!r}.")
    index, count = int(series or 0), len(result.means)
    return result.series(index), f", series {index % count} (one of {count})"
