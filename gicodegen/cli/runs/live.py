"""Filter row by row: a pipe as it arrives, or any table with a fixed lag."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from io import BufferedReader
from pathlib import Path
from typing import cast

import numpy as np

from gicodegen.cli.messages import led_by
from gicodegen.cli.options.data import Data, DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.options.several import Files
from gicodegen.cli.runs.summary import Summary
from gicodegen.errors import DataError, GicodegenError, NumericalError
from gicodegen.estimator import Estimator
from gicodegen.runtime.algorithms.live.estimate import Estimate
from gicodegen.runtime.algorithms.live.online import Online
from gicodegen.runtime.data.accepted import Overrides
from gicodegen.runtime.data.frames import add_column
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.results.posterior import mode_columns, state_columns
from gicodegen.tables import Row, RowWriter, stream_rows, write_table
from gicodegen.tables.cells.keys import Time
from gicodegen.tables.reading import is_binary

BLOCK = 256
"""The innovations of a series are checked this many rows at a time."""

Cell = str | Time
Answer = Callable[[int, Row, Estimate | None, Estimate | None], None]
"""Takes a row's number, the row, its estimate and the filter's own. A failed series has no estimates."""


def is_text_pipe(files: Files) -> bool:
    """Waits for the first bytes, and leaves them unread."""
    return files.paths == [Path("-")] and not is_binary(cast(BufferedReader, sys.stdin.buffer).peek())


def filter_live(
    estimator: Estimator,
    files: Files,
    options: DataOptions,
    wanted: EstimateOptions,
    lag: int,
    overrides: Overrides,
) -> None:
    names = estimator.measurements + estimator.inputs
    options.keys(names)
    clock, held = options.clock(), options.held
    has_clock = any(value is not None for value in clock.values())
    if options.time is None and (needs_time(estimator._engine.manifest) or has_clock):
        raise DataError("the model or the options need time stamps. Name their column with --time.")
    summary = Summary(estimator.measurements, wanted.gate)

    def start() -> Online:
        return estimator.online(
            lag=lag,
            gate=wanted.gate,
            recover=wanted.recover,
            iterations=wanted.iterations,
            held=held,
            **(overrides | clock),
        )

    if not files.more:
        start()  # A bad option is refused now, not when a row comes.
    output = _Output(estimator, options, wanted)
    if wanted.to_standard_output and is_text_pipe(files):
        rows = stream_rows(
            sys.stdin.buffer, names, options.read_options(), time=options.time, label=options.by
        )
        _follow(rows, lambda: _Series(start(), lag, output.write, summary), summary)
    else:
        data = files.read(options, estimator)
        clock, held, rows = data.clock, data.held, _rows_of(data, names, options)
        _follow(rows, lambda: _Series(start(), lag, output.keep, summary), summary)
        output.write_kept()
    summary.finish()


def _follow(rows: Iterable[Row], new_series: Callable[[], "_Series"], summary: Summary) -> None:
    series: dict[str | None, _Series] = {}
    fault = None
    try:
        for number, row in enumerate(rows):
            if row.label not in series:
                series[row.label] = new_series()
            series[row.label].take(number, row)
    except GicodegenError as error:
        fault = error  # The rows before it are still owed their answers.
    for one in series.values():
        one.close()
    if fault:
        raise fault
    if not series:
        raise DataError("standard input has a header but no rows of data.")
    summary.series = len(series)


def _rows_of(data: Data, names: tuple[str, ...], options: DataOptions) -> Iterator[Row]:
    for i, numbers in enumerate(np.column_stack([data.y[name] for name in names])):
        time, label = (None if key is None else data.y[key][i] for key in (options.time, options.by))
        yield Row(numbers, time, label, data.locate(i))


class _Series:
    """One key's filter, and its rows that wait for the lag to pass."""

    def __init__(self, online: Online, lag: int, answer: Answer, summary: Summary) -> None:
        self._online, self._lag, self._answer, self._summary = online, lag, answer, summary
        self._sensors, self._failed = len(online.estimate.innovations), False
        self._waiting: deque[tuple[int, Row, Estimate]] = deque()
        self._unchecked: list[Estimate] = []

    def take(self, number: int, row: Row) -> None:
        y, inputs = row.numbers[: self._sensors], row.numbers[self._sensors :]
        self._summary.rows += 1
        self._summary.missing += sum(map(math.isnan, y.tolist()))
        latest = None if self._failed else self._step(row, y, inputs if len(inputs) else None)
        if latest is None:
            return self._answer(number, row, None, None)
        self._waiting.append((number, row, latest[-1]))
        if len(latest) > 1:
            self._sort_waiting(latest)
        if len(self._waiting) > self._lag:
            number, row, filtered = self._waiting.popleft()
            self._give(number, row, self._online.lagged if self._lag else filtered, filtered)

    def _sort_waiting(self, latest: list[Estimate]) -> None:
        """A late row takes its place, and those after it have been filtered again."""
        rows = sorted(self._waiting, key=lambda waiting: cast(float, waiting[1].time))
        filtered = [*(estimate for _, _, estimate in rows[: -len(latest)]), *latest[-len(rows) :]]
        self._waiting = deque((*row[:2], estimate) for row, estimate in zip(rows, filtered, strict=True))

    def _give(self, number: int, row: Row, estimate: Estimate | None, filtered: Estimate) -> None:
        self._unchecked.append(filtered)
        if len(self._unchecked) == BLOCK:
            self._check()
        self._answer(number, row, estimate, filtered)

    def close(self) -> None:
        self._answer_waiting()
        if not self._failed:
            self._check()
            self._summary.log_likelihood += self._online.log_likelihood

    def _step(self, row: Row, y: np.ndarray, inputs: np.ndarray | None) -> list[Estimate] | None:
        try:
            if row.time is None:
                return [self._online.step(y, inputs)]
            return self._online._take_at(y, inputs, row.time, joins=False)
        except GicodegenError as error:
            if row.label is None or not isinstance(error, NumericalError):
                series = "" if row.label is None else f"series {row.label!r}, "
                raise led_by(f"{row.place}: {series}", error) from None
            self._summary.failures[row.label], self._failed = f"{row.place}: {error.reason}", True
        self._answer_waiting()
        return None

    def _answer_waiting(self) -> None:
        if self._waiting:
            estimates = self._online.smoothed()[-len(self._waiting) :]
            for (number, row, filtered), estimate in zip(self._waiting, estimates, strict=True):
                self._give(number, row, estimate, filtered)
            self._waiting.clear()

    def _check(self) -> None:
        if self._unchecked:
            fields = [(e.innovations, e.innovation_variances, e.rejected) for e in self._unchecked]
            innovations, variances, rejected = map(np.array, zip(*fields, strict=True))
            self._summary.rejected += int(rejected.sum())
            self._summary.innovations.add(innovations, variances, rejected)
            self._unchecked.clear()


class _Output:
    """The columns that a whole table would get, a row at a time."""

    def __init__(self, estimator: Estimator, options: DataOptions, wanted: EstimateOptions) -> None:
        self._wanted, self._sensors = wanted, len(estimator.measurements)
        self._states = list(state_columns(estimator._engine.manifest, wanted.has_std))
        self._writer: RowWriter | None = None
        self._kept: dict[int, list[Cell]] = {}
        headers = [name for name in (options.by, options.time) if name is not None]
        headers += [name for name, _, _ in self._states]
        self._modes = estimator._engine.manifest.modes
        if self._modes:
            headers += mode_columns(self._modes, np.zeros(self._modes.count))
        if wanted.gate is not None:
            headers += [f"{name}_rejected" for name in estimator.measurements]
        if wanted.innovations:
            headers += [f"{name}_innovation{end}" for name in estimator.measurements for end in ("", "_std")]
        self._headers: dict[str, np.ndarray] = {}
        for header in headers:
            add_column(self._headers, header, np.empty(0))

    def write(self, number: int, row: Row, estimate: Estimate | None, filtered: Estimate | None) -> None:
        self._writer = self._writer or RowWriter(list(self._headers))
        cells = self._cells(row, estimate, filtered)
        self._writer.write(str(cell).lower() if isinstance(cell, bool) else cell for cell in cells)

    def keep(self, number: int, row: Row, estimate: Estimate | None, filtered: Estimate | None) -> None:
        self._kept[number] = self._cells(row, estimate, filtered)

    def write_kept(self) -> None:
        columns = zip(*(cells for _, cells in sorted(self._kept.items())), strict=True)
        write_table(dict(zip(self._headers, map(np.asarray, columns), strict=True)), self._wanted.out)

    def _cells(self, row: Row, estimate: Estimate | None, filtered: Estimate | None) -> list[Cell]:
        wanted, m = self._wanted, self._sensors
        cells: list[Cell] = [key for key in (row.label, row.time) if key is not None]
        if estimate is None or filtered is None:
            numbers = len(self._states) + (sum(self._modes.sizes) if self._modes else 0)
            blank = [math.nan] * numbers + [False] * m * (wanted.gate is not None)
            return cells + blank + [math.nan] * 2 * m * wanted.innovations
        values = estimate.mean.tolist(), estimate.std.tolist() if wanted.has_std else []
        cells += [values[is_std][i] for _, i, is_std in self._states]
        if self._modes:
            cells += map(float, mode_columns(self._modes, estimate.mode_probabilities).values())
        if wanted.gate is not None:
            cells += filtered.rejected.tolist()
        if wanted.innovations:
            cells += _in_pairs(filtered.innovations, np.sqrt(filtered.innovation_variances))
        return cells


def _in_pairs(values: np.ndarray, deviations: np.ndarray) -> list[float]:
    return [x for pair in zip(values.tolist(), deviations.tolist(), strict=True) for x in pair]
