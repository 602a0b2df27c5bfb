"""A slow sensor's value that a logger repeats in every row counts once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Floats


def listed_names(held: object) -> list[str]:
    if held is None or isinstance(held, str):
        return [] if held is None else [held]
    if not isinstance(held, Iterable):
        raise DataError(f"held takes names of measurements or sensors, as in held=['gps'], not {held!r}.")
    return list(map(str, held))


class Held(NamedTuple):
    sensors: tuple[list[int], ...] = ()
    """The measurements of each. One that changes makes a new reading of them all."""

    @classmethod
    def named(cls, manifest: Manifest, names: object) -> "Held":
        known: dict[str, tuple[int, ...]] = {name: (i,) for i, name in enumerate(manifest.measurements)}
        known |= {sensor.name: sensor.measurements for sensor in manifest.sensors}
        chosen: set[int] = set()
        for name in listed_names(names):
            if name in manifest.inputs:
                raise DataError(
                    f"{name!r} is an input, which can be held only where several tables are merged."
                )
            if name not in known:
                raise checks.unknown(name, "measurement or sensor", known)
            chosen.update(known[name])
        first = manifest.first_of_sensor
        sensors = sorted({first[i] for i in chosen})
        return cls(tuple([i for i in sorted(chosen) if first[i] == sensor] for sensor in sensors))

    def once(self, y: Floats, starts: np.ndarray | None = None) -> Floats:
        """(series, rows, m), with NaN for what only repeats the last reading.

        `starts` are the rows at which a new series begins, if several stand in one.
        """
        y, rows = y.copy(), np.arange(y.shape[1])
        follows = ~np.isin(rows, () if starts is None else starts)[:, None]
        for columns in self.sensors:
            values = y[:, :, columns]
            latest = np.maximum.accumulate(np.where(np.isnan(values) & follows, 0, rows[:, None]), axis=1)
            before = np.take_along_axis(values, latest[:, :-1], axis=1)
            repeats = ((values[:, 1:] == before) | np.isnan(values[:, 1:])) & follows[1:]
            values[:, 1:][repeats.all(axis=2)] = np.nan
            y[:, :, columns] = values
        return y

    def blank_repeats(self, y: Floats, last: Floats) -> Floats:
        """The same for one row, in place. Returns the last readings after it."""
        now, before = y.tolist(), last.tolist()
        last = np.where(np.isnan(y), last, y)
        for columns in self.sensors:
            if all(now[i] == before[i] or now[i] != now[i] for i in columns):
                y[columns] = np.nan
        return last
