"""The user's data as problems: an array or a table is one, a long table one for each length of series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Inputs, Keys, Overrides, Stamps
from gicodegen.runtime.data.frames import Columns, Origin, has_columns
from gicodegen.runtime.data.headers import match_columns
from gicodegen.runtime.data.problem import Problem, pose
from gicodegen.runtime.data.timeline import read_stamps


@dataclass(frozen=True)
class Dataset:
    problems: list[Problem]
    origin: Origin
    table_rows: list[np.ndarray] | None = None
    """For a long table: where in it each problem's (series, rows) stand."""


def read_dataset(
    manifest: Manifest,
    y: object,
    *,
    columns: Mapping[str, str] | None = None,
    by: Keys | None = None,
    inputs: Inputs | None = None,
    times: Stamps | None = None,
    one_by_one: bool = False,
    **overrides: Unpack[Overrides],
) -> Dataset:
    """`one_by_one` makes a problem of each series of a long table."""
    origin = Origin()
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
            by, origin = table.raw(header), replace(origin, key_name=header)
    elif columns or isinstance(times, str) or isinstance(by, str):
        raise DataError(
            "y is an array, so it has no named columns for columns=, times= or by= to choose from."
        )
    if by is None:
        return Dataset([pose(manifest, y, inputs=inputs, times=times, **overrides)], origin)

    y, batched = checks.readings(manifest, y)
    if batched:
        raise DataError("by= splits the rows of one long table, but y already has an axis of series.")
    rows = y.shape[1]
    all_inputs = checks.input_values(manifest, inputs, rows, None, may_be_empty=True)[0]
    stamps = None if times is None else read_stamps(times, "times")
    if stamps is not None and stamps.shape != (rows,):
        raise DataError(f"times has shape {stamps.shape}, but it must be {(rows,)}.")
    problems, table_rows = [], []
    for labels, where in _split(by, rows, one_by_one):
        own_inputs = all_inputs[where] if manifest.inputs else None
        own_stamps = None if stamps is None else stamps[where]
        problems.append(pose(manifest, y[0][where], labels, inputs=own_inputs, times=own_stamps, **overrides))
        table_rows.append(where)
    return Dataset(problems, origin, table_rows)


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


def _split(by: Keys | None, rows: int, one_by_one: bool) -> list[tuple[list, np.ndarray]]:
    """The keys and the (series, rows) of the series of each length."""
    keys = np.asarray(by)
    if keys.shape != (rows,):
        raise DataError(f"by has shape {keys.shape}, but it must hold a key for each of the {rows} rows.")
    try:
        missing = (keys != keys) | (np.equal(keys, None) if keys.dtype == object else False)  # type: ignore[call-overload]
        if missing.any():
            raise checks.at_row(
                int(missing.argmax()), "the key that says which series it belongs to is missing."
            )
        # Keys mostly come in runs, and only the first of each run needs sorting.
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        distinct, of_run = np.unique(keys[starts], return_inverse=True)
    except TypeError as error:
        raise DataError(f"the keys of by= must be of one kind, with none missing: {error}") from None
    series_of_row = np.repeat(of_run, np.diff(starts, append=rows))
    order, lengths = np.argsort(series_of_row, kind="stable"), np.bincount(series_of_row)
    offsets = np.cumsum(lengths) - lengths
    if one_by_one:
        batches = list(np.arange(len(lengths))[:, None])
    else:
        batches = [np.flatnonzero(lengths == length) for length in np.unique(lengths)]
    # Nanosecond date-times would turn into integers in `tolist`.
    label = list if keys.dtype.kind in "Mm" else np.ndarray.tolist
    return [
        (label(distinct[batch]), order[offsets[batch, None] + np.arange(lengths[batch[0]])])
        for batch in batches
    ]
