"""How many rows may be asked for. The limits lie above any real use, and turn a slip into a quick refusal."""

import math
import os
import sys

from gicodegen.errors import DataError
from gicodegen.runtime.data import checks

MOST_ROWS = 10**8
"""Of one series that is simulated or forecast, of a lag, and the number of runs."""
MOST_ROWS_HELD = 10**9
"""Of all the series that are simulated or forecast at once."""
MOST_ROWS_COMPARED = 10**11
"""Of all the runs of a comparison, which holds only a few at a time."""


class LimitError(DataError):
    def __init__(self, what: str, asked: int, most: int, unit: str = "") -> None:
        super().__init__(what, asked, most, unit)
        self.what, self.asked, self.most, self.unit = what, asked, most, unit

    def __str__(self) -> str:
        asked = f"{self.asked:,}" if self.asked < 10**30 else f"about 1e{math.log10(self.asked):.0f}"
        return f"{self.what} is {asked}{self.unit}, and the limit is {self.most:,}{self.unit}. Ask for less."


def at_most(asked: int, most: int, what: str) -> int:
    if asked > most:
        raise LimitError(what, asked, most)
    return asked


def count(value: object, what: str, least: int = 1) -> int:
    """A number of rows or of runs."""
    return at_most(checks.count(value, what, least), MOST_ROWS, what)


def check_room(rows: int, numbers_in_row: int, what: str) -> None:
    """Refuse rows that cannot be held. The system may promise their memory, then kill the process later."""
    at_most(rows, MOST_ROWS_HELD, what)
    needed = 8 * rows * numbers_in_row
    if needed > (memory := _memory()):
        raise LimitError(f"the memory needed for {what}", needed // 10**6, int(memory) // 10**6, " MB")


def _memory() -> float:
    """The most bytes that this process can have."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min((size for size in (cap, installed) if size > 0), default=math.inf)
