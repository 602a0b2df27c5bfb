"""The user's data as problems: an array or a table is one, a long table one for each length of series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack, cast

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Conditions, Inputs, Keys, Names, Overrides, Stamps
from gicodegen.runtime.data.frames import Columns, Origin, has_columns
from gicodegen.runtime.data.headers import match_columns
from gicodegen.runtime.data.held import Held, listed_names
from gicodegen.runtime.data.logs import are_logs, merge_frames
from gicodegen.runtime.data.long_table import LongTable, Split
from gicodegen.runtime.data.problem import Problem, pose
from gicodegen.runtime.data.timeline import read_stamps


@dataclass(frozen=True)
class Dataset:
    problems: list[Problem]
    origin: Origin
    table_rows: list[np.ndarray] | None = None
    """For a long table: where in it each problem's (series, rows) stand."""


def read_dataset(
    manifest: Manifest, y: object, *, by: Keys | None = None, **conditions: Unpack[Conditions]
) -> Dataset:
    return as_dataset(*read_data(manifest, y, by=by, **conditions))


def as_dataset(data: Problem | LongTable, origin: Origin, one_by_one: bool = False) -> Dataset:
    """`one_by_one` makes a problem of each series of a long table."""
    if isinstance(data, Problem):
        return Dataset([data], origin)
    batches = data.split.batches(one_by_one)
    return Dataset(list(map(data.problem, batches)), origin, list(map(data.split.table_rows_of, batches)))


def read_data(
    manifest: Manifest,
    y: object,
    *,
    columns: Mapping[str, str] | None = None,
    by: Keys | None = None,
    inputs: Inputs | None = None,
    times: Stamps | None = None,
    held: Names | None = None,
    **overrides: Unpack[Overrides],
) -> tuple[Problem | LongTable, Origin]:
    origin, texts = Origin(), None
    if are_logs(y):
        if inputs is not None:
            raise DataError("several tables are merged by time, so the inputs must be columns of them.")
        merged, origin = merge_frames(manifest, cast(Sequence, y), times, by, columns, listed_names(held))
        y, times, by, columns = (
            _stack(Columns(merged.columns), manifest.measurements, None),
            merged.stamps,
            merged.keys,
            None,
        )
        inputs = {name: merged.columns[name] for name in manifest.inputs} or None
        held = [name for name in listed_names(held) if name not in manifest.inputs] or None
    if not isinstance(inputs, Mapping) and has_columns(inputs):
        inputs = _stack(Columns(inputs), manifest.inputs, _only(columns, manifest.inputs))
        columns = _only(columns, manifest.measurements)
    if has_columns(y):
        table = Columns(y)
        names = manifest.measurements + (manifest.inputs if inputs is None else ())
        values = _stack(table, names, columns)
        y = values[..., : len(manifest.measurements)]
        if inputs is None and manifest.inputs:
            inputs = values[..., len(manifest.measurements) :]
        origin = Origin(table.library, index=table.index)
        if isinstance(times, str):
            header = match_columns([times], table.headers)[times]
            times, origin = (
                table.raw(header),
                replace(origin, time_name=header, time_zone=table.time_zone(header)),
            )
        if isinstance(by, str):
            header = match_columns([by], table.headers)[by]
            (by, texts), origin = table.coded(header), replace(origin, key_name=header)
    elif columns or isinstance(times, str) or isinstance(by, str):
        raise DataError(
            "y is an array, so it has no named columns for columns=, times= or by= to choose from."
        )
    if by is None:
        problem = pose(manifest, y, inputs=inputs, times=times, **overrides)
        if held is not None:
            problem = replace(problem, y=Held.named(manifest, held).once(problem.y))
        return problem, origin

    y, batched = checks.readings(manifest, y)
    if batched:
        raise DataError("by= splits the rows of one long table, but y already has an axis of series.")
    rows = y.shape[1]
    all_inputs = checks.input_values(manifest, inputs, rows, None, may_be_empty=True)[0]
    stamps = None if times is None else read_stamps(times, "times")
    if stamps is not None and stamps.shape != (rows,):
        raise DataError(f"times has shape {stamps.shape}, but it must be {(rows,)}.")
    split = Split.by(by, rows)
    split = split if texts is None else replace(split, keys=texts[split.keys])
    stamps = None if stamps is None else split.in_order(stamps)
    y = split.in_order(y[0])
    if held is not None:
        y = Held.named(manifest, held).once(y[None], split.offsets)[0]
    return LongTable(manifest, split, y, split.in_order(all_inputs), stamps, overrides), origin


def _only(columns: Mapping[str, str] | None, names: tuple[str, ...]) -> dict[str, str]:
    return {name: header for name, header in (columns or {}).items() if name in names}


def _stack(table: Columns, names: tuple[str, ...], mapping: Mapping[str, str] | None) -> np.ndarray:
    headers = match_columns(names, table.headers, mapping)
    columns = [table.numbers(headers[name]) for name in names]
    if len({column.shape for column in columns}) != 1:
        shapes = ", ".join(f"{name!r} {column.shape}" for name, column in zip(names, columns, strict=True))
        raise DataError(
            f"the columns must have one shape, but have: {shapes or 'none, as the model reads none'}."
        )
    if columns[0].ndim == 0:
        raise DataError("each column must hold a value for every row, not one number.")
    return np.stack(columns, axis=-1)
