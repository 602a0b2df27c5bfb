"""Filter or smooth a whole table at once."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

import numpy as np

from gicodegen.cli.messages import led_by
from gicodegen.cli.options import grid
from gicodegen.cli.options.common import names_in
from gicodegen.cli.options.data import Data, DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.runs.output import batches_of, stacked, table_of
from gicodegen.cli.runs.summary import Summary
from gicodegen.errors import AUDITED, DataError, GicodegenWarning
from gicodegen.result import GroupedResult, Result
from gicodegen.tables import check_writable, write_table
from gicodegen.tables.cells.keys import Time

Method = Callable[..., Result | GroupedResult]
"""An estimator's `filter` or `smooth`, which lacks only the readings and `at`."""

_IN_SUMMARY = ("failed", "convergence", *AUDITED)


def estimate_whole(method: Method, data: Data, data_options: DataOptions, wanted: EstimateOptions) -> None:
    if not wanted.at_other_times:
        check_writable(wanted.out, rows=data.rows)
    with data.naming_lines(), _leaving_to_summary(data):
        result = method(data.y)

    summary = Summary.of(batches_of(result), wanted.gate)
    keys: list[Hashable | None] = [None]
    if isinstance(result, GroupedResult):
        for key, failure in result.failures.items():
            summary.failures[str(key)] = f"{data.locate(failure.row, key)}: {failure.reason}"
        keys = [key for key in result if key not in summary.failures]

    shown = [result]
    if wanted.at_other_times:
        shown = [_at_other_times(method, data, key, data_options, wanted) for key in keys]
    table = stacked([table_of(each, wanted) for each in shown])
    # The plots come first, because a reader of standard output may leave early. They are of one series.
    if wanted.plot:
        one = batches_of(shown[0])[0]
        one.plot(wanted.plot, track=None if wanted.track is None else names_in([wanted.track], one.states))
    if wanted.plot_density:
        batches_of(shown[0])[0].plot(wanted.plot_density, density=True)
    if wanted.plot_diagnostics:
        batches_of(result)[0].plot(wanted.plot_diagnostics, diagnostics=True)
    write_table(table, wanted.out)
    summary.finish(data.with_line)


@contextmanager
def _leaving_to_summary(data: Data) -> Iterator[None]:
    """The summary says how the model fits, and names every failed series. Other warnings come at once."""
    show: Callable[..., None] = warnings.showwarning

    def show_others(message: Warning | str, *rest: object) -> None:
        if not isinstance(message, GicodegenWarning):
            show(message, *rest)
        elif message.kind not in _IN_SUMMARY:
            show(data.with_line(message), *rest)

    with warnings.catch_warnings():
        warnings.showwarning = show_others  # type: ignore[assignment]
        yield


def _at_other_times(
    method: Method, data: Data, key: Hashable | None, options: DataOptions, wanted: EstimateOptions
) -> Result | GroupedResult:
    """Of one series. A second run, so that the summary and the errors speak of the file's own rows."""
    y = data.y if key is None else {name: column[data.rows_by_key[key]] for name, column in data.y.items()}
    at: np.ndarray | list[Time]
    if wanted.every is not None and data.times is not None:
        grid.check_gap(wanted.every, "--every")
        at = grid.spanning(y[data.times], wanted.every, options.time_unit, options.stamp_unit)
    else:
        at = [options.stamp(text, "--at") for texts in wanted.at or () for text in texts.split(",")]
        if len({isinstance(time, np.datetime64) for time in at}) > 1:
            raise DataError("--at mixes numbers and dates. Spell every time as the time stamps are spelled.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GicodegenWarning)  # The first run gave them.
            return method(y, at=at)
    except DataError as error:
        # The library names its own arguments, which this user knows as flags.
        flags = {"at": wanted.flags("at", "every")[0], "times": "--time", "t0": "--t0"}
        error.args = (re.sub(r"^at\b=?|\b(times|t0)=", lambda found: flags[found[1] or "at"], str(error)),)
        raise led_by("" if key is None else f"series {key!r}: ", error) from None
