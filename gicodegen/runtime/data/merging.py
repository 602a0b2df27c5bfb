"""Several logs, each with its own time stamps, as one table in the order of time."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from gicodegen.errors import DataError, GicodegenWarning
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.long_table import Split
from gicodegen.runtime.data.problem import needs_time
from gicodegen.runtime.data.timeline import join


class Log(NamedTuple):
    name: str
    stamps: np.ndarray
    keys: np.ndarray | None
    columns: dict[str, Floats]
    """The measurements and inputs that it has."""
    locate: Callable[[int], str]


class Merged(NamedTuple):
    logs: Sequence[Log]
    stamps: np.ndarray
    keys: np.ndarray | None
    columns: dict[str, Floats]
    sources: np.ndarray
    """(logs, rows): each row's place in each log, or -1."""
    doubts: list[GicodegenWarning]

    def locate(self, row: int, name: str | None = None) -> str:
        """With a name, only in the logs that have that column, if any does."""
        places = [(log, int(at)) for log, at in zip(self.logs, self.sources[:, row], strict=True) if at >= 0]
        places = [(log, at) for log, at in places if name in log.columns] or places
        return " and ".join(log.locate(at) for log, at in places)


def merge(manifest: Manifest, logs: Sequence[Log], held: Collection[str] = ()) -> Merged:
    """Readings at one stamp share a row. An input covers the gap that ends at its stamp or, if it is `held`,
    the one that begins there."""
    _check_columns(manifest, logs)
    ticks, log_of = _all_ticks(logs), np.repeat(np.arange(len(logs)), [len(log.stamps) for log in logs])
    keys = None if logs[0].keys is None else np.concatenate([np.asarray(log.keys) for log in logs])
    series = np.zeros(len(ticks), dtype=int) if keys is None else _numbered(keys)
    _check_order(logs, ticks, series, log_of)
    row_of = _rows(logs, manifest, _moments(ticks, series), log_of)

    rows = int(row_of.max()) + 1
    sources, any_of = np.full((len(logs), rows), -1), np.empty(rows, dtype=int)
    for i, log in enumerate(logs):
        sources[i, row_of[log_of == i]] = np.arange(len(log.stamps))
    any_of[row_of] = np.arange(len(row_of))
    ticks, series = ticks[any_of], series[any_of]
    # Rounding may have left stamps of one moment a little out of order.
    while len(late := np.flatnonzero((ticks[1:] < ticks[:-1]) & (series[1:] == series[:-1]))):
        ticks[late + 1] = ticks[late]
    stamps = ticks.view(logs[0].stamps.dtype) if logs[0].stamps.dtype.kind in "Mm" else ticks
    merged = Merged(logs, stamps, None if keys is None else keys[any_of], {}, sources, [])
    for name in manifest.measurements + manifest.inputs:
        values, is_own = _column(merged, name)
        merged.columns[name] = (
            _filled(values, is_own, series, name in held) if name in manifest.inputs else values
        )
    merged.doubts.extend(_doubts(manifest, merged, ticks, series, held))
    return merged


def _check_columns(manifest: Manifest, logs: Sequence[Log]) -> None:
    names = manifest.measurements + manifest.inputs
    for name in names:
        if not any(name in log.columns for log in logs):
            raise DataError(
                f"none of {', '.join(log.name for log in logs)} has a column that fits {name!r}. Choose one "
                f"with columns= (--column {name}=HEADER).",
                name=name,
            )
    for log in logs:
        if not log.columns:
            raise DataError(
                f"{log.name} has none of the columns {', '.join(map(repr, names))}. Leave it out, or choose "
                "its columns with columns= (--column NAME=HEADER)."
            )


def _all_ticks(logs: Sequence[Log]) -> np.ndarray:
    kinds = [{"M": "date-times", "m": "durations"}.get(log.stamps.dtype.kind, "numbers") for log in logs]
    for log, kind in zip(logs, kinds, strict=True):
        if kind != kinds[0]:
            raise DataError(
                f"the time stamps of {logs[0].name} are {kinds[0]}, but those of {log.name} are {kind}. "
                "Spell them alike or, if the numbers count from 1970, say in what with --stamp-unit."
            )
        if (bad := ~np.isfinite(log.stamps)).any():
            raise DataError(f"{log.locate(int(bad.argmax()))}: the time stamp is missing or not finite.")
    return join(
        *(log.stamps[None] if kinds[0] == "numbers" else log.stamps.view(np.int64)[None] for log in logs)
    )[0]


def _numbered(keys: np.ndarray) -> np.ndarray:
    """In the order in which they first appear."""
    split, series = Split.by(keys, len(keys)), np.empty(len(keys), dtype=int)
    series[split.in_order(np.arange(len(keys)))] = np.repeat(np.arange(len(split.keys)), split.lengths)
    return series


def _check_order(logs: Sequence[Log], ticks: np.ndarray, series: np.ndarray, log_of: np.ndarray) -> None:
    """Sorting would hide a clock that was set back."""
    for i, log in enumerate(logs):
        order = np.argsort(own := series[log_of == i], kind="stable")
        own, stamps = own[order], ticks[log_of == i][order]
        if len(back := order[1:][(stamps[1:] < stamps[:-1]) & (own[1:] == own[:-1])]):
            raise DataError(
                f"{log.locate(int(back.min()))}: the time stamp lies before the previous row's. Sort the "
                "rows by time."
            )


def _moments(ticks: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Numbers the distinct stamps of each series in order. 0.1 + 0.2 is 0.3."""
    order = np.lexsort((ticks, series))
    ticks, slack = ticks[order], 0
    if ticks.dtype.kind == "f":
        slack = np.maximum(2 * np.spacing(np.abs(ticks[1:])), 1e-9 * np.ptp(ticks) / len(ticks))
    moments = np.zeros(len(order), dtype=int)
    moments[order[1:]] = np.cumsum((ticks[1:] > ticks[:-1] + slack) | (np.diff(series[order]) != 0))
    return moments


def _rows(logs: Sequence[Log], manifest: Manifest, moments: np.ndarray, log_of: np.ndarray) -> np.ndarray:
    """At one moment the logs' first rows go together, then their second, unless both have one measurement."""
    count, turns = moments.max() + 1, np.empty(len(moments), dtype=int)
    ends: list[np.ndarray] = []
    for i, log in enumerate(logs):
        own, first = moments[log_of == i], np.zeros(count, dtype=int)
        for earlier, end in zip(logs, ends, strict=False):
            if earlier.columns.keys() & log.columns.keys() & set(manifest.measurements):
                first = np.maximum(first, end)
        order, sizes = np.argsort(own, kind="stable"), np.bincount(own, minlength=count)
        turns[np.flatnonzero(log_of == i)[order]] = (
            np.arange(len(own)) + (first + sizes - sizes.cumsum())[own[order]]
        )
        ends.append(first + sizes)
    sizes = np.max(ends, axis=0)
    return (sizes.cumsum() - sizes)[moments] + turns


def _column(merged: Merged, name: str) -> tuple[Floats, np.ndarray]:
    """And the rows that come from a log which has it."""
    values, is_own = np.full(len(merged.stamps), np.nan), np.zeros(len(merged.stamps), dtype=bool)
    for log, places in zip(merged.logs, merged.sources, strict=True):
        if name in log.columns:
            new = np.where(places >= 0, log.columns[name][places], np.nan)
            if (clash := np.abs(new - values) > 0).any():
                where = merged.locate(int(clash.argmax()), name)
                raise DataError(
                    f"{where} give the input {name!r} two values at one time. Keep one.", name=name
                )
            values, is_own = np.where(np.isnan(new), values, new), is_own | (places >= 0)
    return values, is_own


def _filled(values: Floats, is_own: np.ndarray, series: np.ndarray, is_held: bool) -> Floats:
    """The first and the last value reach to the ends of their series."""
    if not len(known := np.flatnonzero(~np.isnan(values))):
        return values
    after = np.searchsorted(known, np.arange(len(values)))
    ahead, behind = known[after.clip(max=len(known) - 1)], known[(after - 1).clip(min=0)]
    first, second = (behind, ahead) if is_held else (ahead, behind)
    source = np.where(series[first] == series, first, second)
    return np.where((series[source] == series) & (is_held | ~is_own), values[source], values)


def _doubts(
    manifest: Manifest, merged: Merged, ticks: np.ndarray, series: np.ndarray, held: Collection[str]
) -> list[GicodegenWarning]:
    logs, ticks = merged.logs, ticks.astype(float)
    # Logs that have the same columns may be the pieces of one.
    spans = {}
    for log in logs:
        pieces = [i for i, other in enumerate(logs) if other.columns.keys() == log.columns.keys()]
        own = ticks[(merged.sources[pieces] >= 0).any(axis=0)]
        spans[logs[pieces[0]].name] = own.min(), own.max()
    found = []
    for (a, one), (b, other) in itertools.combinations(spans.items(), 2):
        apart = max(one[0], other[0]) - min(one[1], other[1])
        if apart > 0 and one[0] < one[1] and other[0] < other[1]:
            found.append(
                f"the time stamps of {a} and {b} do not overlap. Check that they share their unit, their "
                "zero and their time zone."
            )
    longest = max(len(log.stamps) for log in logs)
    for name in manifest.inputs:
        owners = [i for i, log in enumerate(logs) if name in log.columns]
        # An input beside a slow sensor's readings mostly describes them, and no other row needs it.
        drives = any(
            len(logs[i].stamps) == longest or logs[i].columns.keys() <= set(manifest.inputs) for i in owners
        )
        if (
            drives
            and name not in held
            and (row := _beyond(ticks, series, merged.sources[owners].max(axis=0) >= 0)) is not None
        ):
            found.append(
                f"{merged.locate(row)} is well outside the time that the input {name!r} covers, so its "
                "nearest value stands in. Cut the logs to the time that they share."
            )
    gaps = np.diff(ticks)[np.diff(series) == 0]
    if not needs_time(manifest) and len(ticks) > longest and len(gaps) and gaps.max() > 1.5 * gaps.min():
        found.append(
            "the merged rows are unevenly spaced, but the model ignores time and takes one step a row. Write "
            "it with dt= or a drift, or give the logs the same stamps."
        )
    return [GicodegenWarning(message, kind="merge") for message in found[:1]]


def _beyond(ticks: Floats, series: np.ndarray, is_own: np.ndarray) -> int | None:
    """The first row that lies more than two of the longest gaps outside those that `is_own` marks."""
    gaps = np.diff(ticks[is_own])[np.diff(series[is_own]) == 0]
    if not len(gaps):
        return None
    starts, reach = np.flatnonzero(np.diff(series, prepend=-1)), 2 * gaps.max()
    first, last = (f.reduceat(np.where(is_own, ticks, np.nan), starts)[series] for f in (np.fmin, np.fmax))
    outside = (ticks < first - reach) | (ticks > last + reach)
    return int(outside.argmax()) if outside.any() else None
