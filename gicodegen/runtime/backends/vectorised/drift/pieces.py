"""Cuts a gap at the drift's switches in time. Times here are offsets from the gap's start.

Each switch is held in a cell while a piece lasts. The piece's end carries its derivative by the params, and
so does every step, being a share of the piece.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.context import ROW_GAP, ROW_TIME, Context
from gicodegen.runtime.backends.vectorised.drift.effort import TINY_SHARE, Effort
from gicodegen.runtime.method.integration import forcing_of

ROUNDING = np.finfo(float).eps


class Piece(NamedTuple):
    wanted: np.ndarray
    """The series that have not reached the end of their gap before it."""
    begin: np.ndarray
    end: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    """The drift is evaluated only within these two, where its branches surely hold."""
    cells: np.ndarray


class Outlook(NamedTuple):
    """By series and switch, at one time."""

    found: np.ndarray
    ahead: np.ndarray
    left: np.ndarray
    """Whether the switch has left the cell that is held."""
    pace: np.ndarray


def pieces_of(model: Context, row: np.ndarray) -> Iterator[Piece]:
    gap, zero = row[:, ROW_GAP], np.zeros(len(row))
    wanted = (gap > 0) & ~model.status.failed
    if wanted.any() and forcing_of(model.plan.manifest).switches:
        yield from _Switches(model, row).pieces(wanted)
    elif wanted.any():
        yield Piece(wanted, zero, gap, zero, gap, np.empty((len(row), 0)))


def confine(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The nearest value within the bounds, with the derivative of x."""
    return np.minimum(np.maximum(x.real, low.real), high.real) + (x - x.real)


def joint_pace(squares: np.ndarray) -> np.ndarray:
    """One that is undefined belongs to a function that stands still."""
    return np.sqrt(np.where(squares.real > 0, squares.real, 0).sum(axis=1))


class _Switches:
    def __init__(self, model: Context, row: np.ndarray) -> None:
        self.model, self.row, self.forcing = model, row, forcing_of(model.plan.manifest)
        self.gap, self.cells = row[:, ROW_GAP], np.zeros((len(row), self.forcing.switches))
        self.resolution = ROUNDING * (np.abs(row[:, ROW_TIME]) + 2 * self.gap)
        self.effort = Effort(model, row)

    def pieces(self, wanted: np.ndarray) -> Iterator[Piece]:
        """Switches that coincide end pieces of no length, so that each has its own derivative."""
        end, series = np.zeros(len(wanted)), np.arange(len(wanted))
        after, crossed = self._past_rounding(end), np.zeros(self.cells.shape, dtype=bool)
        while wanted.any():
            seen, begin, earliest = self._settle(after, ~crossed & wanted[:, None]), end, after
            searching = wanted & ~crossed.any(axis=1)
            latest, after = self._search(searching, after, seen)
            seen = self._look(after)
            crossed[searching] = seen.left[searching]
            closing, closes = crossed.argmax(axis=1), crossed.any(axis=1)
            back = seen.ahead[series, closing]
            end = after + np.where(np.isfinite(back), confine(back, -2 * self.resolution, 0 * after), 0)
            end = np.where(closes, confine(end, begin, self.gap), self.gap)
            yield Piece(wanted, begin, end, earliest, latest, self.cells.copy())
            crossed[series, closing] = False
            wanted = wanted & closes & ~self.model.status.failed

    def _past_rounding(self, offset: np.ndarray) -> np.ndarray:
        """A switch on a row's very time must fall into one gap only, however the stamps were rounded."""
        return offset + 8 * ROUNDING * np.abs(self.row[:, ROW_TIME] + offset)

    def _look(self, offset: np.ndarray) -> Outlook:
        arguments = (self.model.c, self.row.T, (self.row[:, ROW_TIME] + offset)[None], self.cells.T)
        sizes = [(self.forcing.switches,)] * 2 + [(self.forcing.switch_paces,)]
        found, ahead, paces = self.model.f.function.call("switches", arguments, *sizes)
        left = (found.real != self.cells) & ~(np.isnan(found) & np.isnan(self.cells))
        return Outlook(found.real, ahead, left, joint_pace(paces))

    def _settle(self, offset: np.ndarray, free: np.ndarray) -> Outlook:
        """Put the `free` switches in their cells. One switch may move another's guard."""
        while (moved := (seen := self._look(offset)).left & free).any():
            self.cells[moved] = seen.found[moved]
        return seen

    def _search(self, going: np.ndarray, start: np.ndarray, seen: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """The times just before and just after the first switch leaves its cell, or else the gap's end."""
        latest, after, ahead = start, start, seen.ahead.real
        horizon = self._past_rounding(self.gap)
        while (going := going & (after < horizon) & ~self.model.status.failed).any():
            reach = np.maximum(0.5 / seen.pace, self.resolution + TINY_SHARE * self.gap)
            after = np.where(going, np.minimum(latest + reach, horizon), after)
            seen = self._look(after)
            going = going & ~seen.left.any(axis=1)
            latest, ahead = np.where(going, after, latest), np.where(going[:, None], seen.ahead.real, ahead)
            self.effort.audit(going, after)

        tries = 0
        while (wide := after - latest > 2 * self.resolution).any():
            guess, tries = (after - latest) / 2, tries + 1
            if tries <= 3:  # Newton's guess is exact for a guard that is linear in time.
                nearest = np.maximum(np.where(ahead >= 0, ahead, np.inf).min(axis=1), self.resolution)
                guess = np.minimum(nearest, after - latest - self.resolution)
            seen = self._look(guess := latest + guess)
            inside = wide & ~seen.left.any(axis=1)
            after = np.where(wide & ~inside, guess, after)
            latest, ahead = np.where(inside, guess, latest), np.where(inside[:, None], seen.ahead.real, ahead)
        return latest, after
