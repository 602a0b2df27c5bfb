"""The last rows of a live filter as they were given, so that a late reading can take its place among them."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gicodegen.errors import DataError
from gicodegen.runtime.data.accepted import Floats, Stamp


class Entry(NamedTuple):
    ticks: int | float
    time: Stamp | None
    inputs: Floats
    moves: bool
    """A step leads into it."""
    readings: tuple[Floats, ...]
    """Those that opened it, then those of each update."""
    before: Mapping[str, object] | None = None
    """In some entries, the whole filter as it was before this row."""

    def agrees_with(self, inputs: Floats) -> bool:
        return not (np.abs(self.inputs - inputs) > 0).any()


class Replay(NamedTuple):
    kept: "Journal"
    start: Mapping[str, object]
    entries: list[Entry]


class Journal:
    def __init__(self, lag: int, entries: list[Entry] | None = None) -> None:
        self._lag, self._entries = lag, entries or []
        # Saving the filter costs about as much as a row or two.
        self._interval = max(8, lag // 8)

    def __copy__(self) -> "Journal":
        return Journal(self._lag, self._entries.copy())

    def wants_filter(self) -> bool:
        return len(self._entries) % self._interval == 0

    def add_row(self, entry: Entry) -> None:
        self._entries.append(entry)
        if len(self._entries) > self._lag + self._interval:
            del self._entries[: self._interval]

    def add_readings(self, y: Floats) -> None:
        if self._entries:
            last = self._entries[-1]
            self._entries[-1] = last._replace(readings=(*last.readings, y))

    def with_late(self, ticks: float, time: Stamp, y: Floats, inputs: Floats | None, joins: bool) -> Replay:
        """With `joins`, readings at a row's own stamp join that row, unless their inputs are other ones."""
        entries = self._entries.copy()
        place = bisect_right(entries, ticks, key=lambda entry: entry.ticks)
        is_first = place == 0 and entries and entries[0].before and entries[0].before["_fresh"]
        if len(entries) - place > self._lag or not (place or is_first):
            raise too_late(self._lag)
        row = entries[place - 1]
        if joins and place and row.ticks == ticks and (inputs is None or row.agrees_with(inputs)):
            place -= 1
            known = row.inputs if inputs is None else np.where(np.isnan(row.inputs), inputs, row.inputs)
            changed = [row._replace(inputs=known, readings=(*row.readings, y)), *entries[place + 1 :]]
        else:
            # A row's inputs hold over the whole gap that ends at it.
            after = entries[place]
            late = Entry(ticks, time, after.inputs if inputs is None else inputs, after.moves, (y,))
            changed = [late, after._replace(moves=True), *entries[place + 1 :]]
        first = place - place % self._interval
        start = entries[first].before
        assert start is not None
        return Replay(Journal(self._lag, entries[:first]), start, entries[first:place] + changed)


def too_late(lag: int) -> DataError:
    reach = f"that of the row {lag} back, which is as far as the lag reaches" if lag else "the previous row's"
    return DataError(
        f"the time stamp lies before {reach}. To take readings that come so late, raise lag= (--lag)."
    )
