"""Several files as DATA, one for each sensor, merged by their time stamps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np

from gicodegen.cli.messages import counted, say
from gicodegen.cli.options.common import ARGUMENTS, FILE, Option
from gicodegen.cli.options.data import Data, DataOptions
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.alarms.report import warn
from gicodegen.runtime.data.merging import Log, merge
from gicodegen.runtime.data.timeline import NANOSECONDS, Clock
from gicodegen.tables import read_table

MoreData = Annotated[
    list[Path] | None,
    Option(ARGUMENTS, "DATA...", "Further files, which are merged by the stamps in --time."),
]
PerFile = Annotated[
    list[str] | None,
    Option(
        FILE, "FILE:FLAG=VALUE", "A flag for one of several files, as in gps.csv:time=utc. Repeat for more."
    ),
]

_FLAGS = (
    "time",
    "stamp-unit",
    "by",
    "column",
    "missing",
    "decimal",
    "date-format",
    "separator",
    "encoding",
    "sheet",
)


@dataclass(frozen=True)
class Files:
    first: Path
    more: list[Path] | None
    per_file: list[str] | None

    def __post_init__(self) -> None:
        if self.per_file and not self.more:
            raise DataError("--per-file is for several data files. Give the flag itself.")
        if self.more and (folder := next(filter(Path.is_dir, self.paths), None)):
            raise DataError(f"{folder} is a folder, which cannot be merged with other data. Name files.")

    @property
    def paths(self) -> list[Path]:
        return [self.first, *(self.more or ())]

    def read(self, options: DataOptions, estimator: Estimator) -> Data:
        if self.more:
            return _merged(self.paths, options, self.per_file, estimator)
        return options.read(self.first, estimator)


def _merged(
    paths: Sequence[Path], options: DataOptions, per_file: list[str] | None, estimator: Estimator
) -> Data:
    if options.time is None:
        raise DataError("several files are merged by their time stamps. Name that column with --time.")
    for i, path in enumerate(paths):
        if any(path.resolve() == earlier.resolve() for earlier in paths[:i]):
            raise DataError(f"{path} is given twice, so its readings would count twice. Keep one.")
    manifest, own = estimator._engine.manifest, _own_options(paths, options, per_file or ())
    names = manifest.measurements + manifest.inputs
    if options.by is None and any(each.by for each in own):
        raise DataError("--per-file names a column of keys, which needs --by as well.")
    logs = [_read(path, each, names) for path, each in zip(paths, own, strict=True)]
    logs, stamp_unit = _on_one_clock(logs, own)
    merged = merge(manifest, logs, options.held or ())
    say(f"merged {len(logs)} files into {counted(len(merged.stamps), 'row')}")
    if spread := [name for name in manifest.inputs if name not in (options.held or ())]:
        say(f"each value of {', '.join(map(repr, spread))} covers the gap that ends at its stamp; see --held")
    for doubt in merged.doubts:
        warn(doubt)
    y = merged.columns | {options.time: merged.stamps}
    if options.by is not None and merged.keys is not None:
        y[options.by] = merged.keys
    held = [name for name in options.held or () if name not in manifest.inputs]
    clock = replace(options, stamp_unit=stamp_unit).clock()
    return Data(len(merged.stamps), merged.locate, y, options.time, options.by, clock, held or None)


def _own_options(paths: Sequence[Path], options: DataOptions, texts: Sequence[str]) -> list[DataOptions]:
    own = [options] * len(paths)
    for text in texts:
        named = [(i, f"{name}:") for i, path in enumerate(paths) for name in {str(path), path.name}]
        text = text.removeprefix("./")
        found = {i: text.removeprefix(prefix) for i, prefix in named if text.startswith(prefix)}
        if not found:
            raise DataError(
                f"--per-file {text} must begin with one of the data files, as in {paths[-1]}:time=utc."
            )
        for i, setting in found.items():
            flag, _, value = setting.lstrip("-").partition("=")
            if flag not in _FLAGS or not value:
                raise DataError(
                    f"--per-file {text} must set one of {', '.join(_FLAGS)}, as in {paths[i]}:time=utc."
                )
            if flag == "column":
                name = value.partition("=")[0]
                others = [each for each in own[i].column or () if each.partition("=")[0] != name]
                own[i] = replace(own[i], column=[*others, value])
            elif flag == "missing":
                own[i] = replace(own[i], missing=[*(own[i].missing or ()), value])
            else:
                own[i] = replace(own[i], **{flag.replace("-", "_"): value})  # type: ignore[arg-type]
    return own


def _read(path: Path, options: DataOptions, names: Sequence[str]) -> Log:
    assert options.time is not None
    options.keys(names)
    table = read_table(path, names, options.read_options(), time=options.time, label=options.by, some=True)
    columns = {name: table.numbers(name) for name in names if name in table.names}
    keys = None if options.by is None else table.labels(options.by)
    return Log(
        "standard input" if str(path) == "-" else str(path),
        table.times(options.time),
        keys,
        columns,
        table.locate,
    )


def _on_one_clock(logs: list[Log], options: Sequence[DataOptions]) -> tuple[list[Log], str | None]:
    """Date-times if any file has them, or else the first file's unit. Also returns that unit."""
    are_numbers = [log.stamps.dtype.kind not in "Mm" for log in logs]
    units = [
        each.stamp_unit if is_number else None for each, is_number in zip(options, are_numbers, strict=True)
    ]
    for unit in filter(None, units):
        Clock.fitting(np.zeros(1), options[0].time_unit, unit)
    if not any(are_numbers):
        return logs, options[0].stamp_unit
    if not all(are_numbers):
        return [
            log._replace(stamps=_scaled(log.stamps, unit, "ns", whole=True).view("M8[ns]")) if unit else log
            for log, unit in zip(logs, units, strict=True)
        ], None
    if len(set(units)) == 1:
        return logs, units[0]
    first, *_ = known = [unit or options[0].time_unit or "s" for unit in units]
    return [
        log._replace(stamps=_scaled(log.stamps, unit, first)) for log, unit in zip(logs, known, strict=True)
    ], first


def _scaled(stamps: np.ndarray, unit: str, wanted: str, whole: bool = False) -> np.ndarray:
    """Stamps that become too large for a float's digits are whole numbers."""
    if NANOSECONDS[unit] < NANOSECONDS[wanted]:
        return stamps / (NANOSECONDS[wanted] // NANOSECONDS[unit])
    ratio = NANOSECONDS[unit] // NANOSECONDS[wanted]
    if (largest := float(np.abs(stamps).max())) * ratio >= 2**63:
        raise DataError(f"a time stamp of {largest:.3g} is too large to be in {unit}. Check --stamp-unit.")
    if stamps.dtype.kind == "i" or not (whole or largest * ratio > 2**53):
        return stamps * ratio
    # What lies below the float's own precision is no part of the stamp.
    digits = -int(np.ceil(np.log10(np.spacing(max(largest, 1)) * ratio)))
    fractions = np.round(stamps % 1 * ratio, min(digits, 0))
    return np.floor(stamps).astype(np.int64) * ratio + fractions.astype(np.int64)
