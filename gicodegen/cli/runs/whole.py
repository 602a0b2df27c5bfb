"""Filter or smooth a whole table at once."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gicodegen.cli.options import grid
from gicodegen.cli.options.data import Data, DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.runs.output import batches_of, stacked, table_of
from gicodegen.cli.runs.summary import Summary
from gicodegen.errors import AUDITED, DataError, GicodegenWarning
from gicodegen.result import GroupedResult
from gicodegen.tables import check_writable, write_table

Method = Callable[..., Any]
"""An estimator's `filter` or `smooth`, with its params."""

_IN_SUMMARY = ("failed", "convergence", *AUDITED)


def estimate_whole(method: Method, data: Data, data_options: DataOptions, wanted: EstimateOptions) -> None:
    if not wanted.at_other_times:
        check_writable(wanted.out, rows=data.table.rows)
    with data.naming_lines(), _leaving_to_summary(data):
        result = method(data.y, **data.conditions, **wanted.arguments())

    summary = Summary.of(batches_of(result), wanted.gate)
    if isinstance(result, GroupedResult):
        for key, failure in result.failures.items():
            summary.failures[key] = f"{data.locate(failure.row, key)}: {failure.reason}"

    if wanted.at_other_times:
        keys = [key for key in result if key not in summary.failures] if data_options.by else [None]
        shown = [_at_other_times(method, data, key, data_options, wanted) for key in keys]
        table = stacked([table_of(each, wanted) for each in shown])
    else:
        shown = [result]
        table = table_of(result, wanted)
    # The plots come first, because a reader of standard output may leave early.
    if wanted.plot:
        shown[0].plot(wanted.plot)
    if wanted.plot_diagnostics:
        result.plot(wanted.plot_diagnostics, diagnostics=True)
    write_table(table, wanted.out)
    summary.finish(partial(_with_line, data))


@contextmanager
def _leaving_to_summary(data: Data) -> Iterator[None]:
    """The summary says how the model fits, and names every failed series. Other warnings come at once."""
    show = warnings.showwarning

    def show_others(message: Warning | str, *rest: Any) -> None:
        if not isinstance(message, GicodegenWarning):
            show(message, *rest)
        elif message.kind not in _IN_SUMMARY:
            show(_with_line(data, message), *rest)

    with warnings.catch_warnings():
        warnings.showwarning = show_others  # type: ignore[assignment]
        yield


def _with_line(data: Data, warning: GicodegenWarning) -> GicodegenWarning:
    """A warning about a row also names its line of the file."""
    if warning.row is not None:
        key = None if warning.series is None else str(warning.series)
        warning.args = (f"{data.locate(warning.row, key)}: {warning}",)
    return warning


def _at_other_times(
    method: Method, data: Data, key: str | None, options: DataOptions, wanted: EstimateOptions
) -> Any:
    """Of one series. A second run, so that the summary and the errors speak of the file's own rows."""
    y = data.y if key is None else {name: column[data.rows_by_key[key]] for name, column in data.y.items()}
    if wanted.every is not None:
        grid.check_gap(wanted.every, "--every")
        at: Any = grid.spanning(
            y[data.conditions["times"]], wanted.every, options.time_unit, options.stamp_unit
        )
    else:
        at = [options.stamp(text, "--at") for texts in wanted.at or () for text in texts.split(",")]
        if len({isinstance(time, np.datetime64) for time in at}) > 1:
            raise DataError("--at mixes numbers and dates. Spell every time as the time stamps are spelled.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GicodegenWarning)  # The first run gave them.
            return method(y, at=at, **data.conditions, **wanted.arguments())
    except DataError as error:
        flags = {"at": wanted.flags("at", "every")[0], "times": "--time", "t0": "--t0"}
        message = re.sub(r"^at\b=?|\b(times|t0)=", lambda found: flags[found[1] or "at"], str(error))
        raise DataError(message if key is None else f"series {key!r}: {message}") from error
