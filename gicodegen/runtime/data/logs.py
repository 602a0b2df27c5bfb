"""A list of frames, one for each sensor, as one table."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.frames import Columns, Origin, has_columns
from gicodegen.runtime.data.headers import candidates, match_columns
from gicodegen.runtime.data.merging import Log, Merged, merge
from gicodegen.runtime.data.timeline import read_stamps


def are_logs(y: object) -> bool:
    return isinstance(y, list | tuple) and bool(y) and all(map(has_columns, y))


def merge_frames(
    manifest: Manifest,
    frames: Sequence[object],
    times: object,
    by: object,
    columns: Mapping[str, str] | None,
    held: Sequence[str],
) -> tuple[Merged, Origin]:
    if not (isinstance(times, str) and isinstance(by, str | None)):
        raise DataError(
            "several tables are merged by time, so times= and by= must name a column that each has."
        )
    names, columns = manifest.measurements + manifest.inputs, columns or {}
    for name in columns.keys() - set(names):
        raise checks.unknown(name, "measurement or input", names)
    tables = list(map(Columns, frames))
    logs = [_log(table, f"table {i}", names, columns, times, by) for i, table in enumerate(tables)]
    merged = merge(manifest, logs, held)
    for doubt in merged.doubts:
        warnings.warn(doubt, stacklevel=5)
    header = match_columns([times], tables[0].headers)[times]
    return merged, Origin(tables[0].library, header, tables[0].time_zone(header), by or Origin.key_name)


def _log(
    table: Columns, source: str, names: Sequence[str], mapping: Mapping[str, str], times: str, by: str | None
) -> Log:
    targets = {name: mapping.get(name, name) for name in names}
    own = {
        name: target
        for name, target in targets.items()
        if candidates(target, table.headers, targets.values())
    }
    headers = match_columns([*own, times, *filter(None, [by])], table.headers, own, source=source)
    stamps = read_stamps(table.raw(headers[times]), f"the times of {source}")
    keys = None if by is None else np.asarray(table.raw(headers[by]))
    values = {name: table.numbers(headers[name]) for name in own}
    shapes = {column.shape for column in (stamps, keys, *values.values()) if column is not None}
    if shapes != {(stamps.size,)} or not stamps.size:
        raise DataError(f"the columns of {source} must be lists of one length, but have the shapes {shapes}.")
    return Log(source, stamps, keys, values, partial("row {1} of {0}".format, source))
