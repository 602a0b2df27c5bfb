"""What one cell of text means as a number. Files and pipes share these rules."""

import math
import re
import unicodedata
from contextlib import suppress

from gicodegen.tables.cells.messages import CellError, shown
from gicodegen.tables.cells.options import ReadOptions

MISSING_MARKERS = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—"}
)
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
EITHER_MARK = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is about one, or about a thousand

_MARK_NAMES = {".": "point", ",": "comma"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
# Superscripts and fractions are left alone: 10² must not become 102.
_TO_ASCII = {ord("−"): "-"} | {
    code: unicodedata.normalize("NFKC", chr(code)) for code in (0xA0, 0x2009, 0x202F, *range(0xFF0B, 0xFF1B))
}


class NotANumberError(CellError):
    """The cell is no number with either decimal mark."""


class NumberReader:
    """Reads the cells of one column, and holds them to one decimal mark."""

    def __init__(self, options: ReadOptions, separator: str) -> None:
        self.mark = options.decimal
        self.markers = MISSING_MARKERS | {marker.strip().lower() for marker in options.missing}
        self._mark_is_given = options.decimal is not None
        self._usual_mark = "," if separator == ";" else "."
        spellings = (_respell(marker, self.mark or shown_mark(marker) or ".") for marker in options.missing)
        self.missing_values = [float(spelling) for spelling in spellings if spelling]

    def is_missing(self, cell: str) -> bool:
        return cell.strip().lower() in self.markers

    def number(self, cell: str) -> float:
        """The cell's value; NaN if it is marked as missing."""
        if self.is_missing(cell):
            return math.nan
        value = float(self._plain(cell))
        if math.isinf(value):
            raise CellError(f"{shown(cell)} is too large a number.")
        return math.nan if value in self.missing_values else value

    def exact(self, cell: str) -> int | float:
        """As `number`, but a whole number keeps all its digits."""
        value = self.number(cell)
        if not (value.is_integer() and abs(value) < 2**63):
            return value
        with suppress(ValueError):
            return int(re.sub(r"\.0*$", "", self._plain(cell)))
        return int(value)

    def _plain(self, cell: str) -> str:
        text = cell.strip() if cell.isascii() else cell.translate(_TO_ASCII).strip()
        if EITHER_MARK.fullmatch(text) and not self._mark_is_given:
            if text[-4] != (self.mark or self._usual_mark):
                raise CellError(
                    f"the {_MARK_NAMES[text[-4]]} in {shown(cell)} could mark decimals or thousands. "
                    "Name the file's decimal mark with --decimal point or --decimal comma."
                )
            self.mark = text[-4]
        self.mark = self.mark or shown_mark(text)
        if plain := _respell(text, self.mark or "."):
            return plain
        if self.mark and shown_mark(text):
            raise CellError(
                f"{shown(cell)} does not fit the column's decimal {_MARK_NAMES[self.mark]}. "
                "Correct the cell, or name the decimal mark with --decimal."
            )
        raise NotANumberError(
            f"{shown(cell)} is not a number. Correct it or, if it marks a missing reading, "
            "name it with --missing."
        )


def shown_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two."""
    marks = [mark for mark in ".," if _respell(cell, mark)]
    return marks[0] if len(marks) == 1 else None


def _respell(text: str, mark: str) -> str | None:
    """The number as Python spells it, or None if it is no number with this decimal mark."""
    if mark == "." and PLAIN_NUMBER.fullmatch(text):
        return text
    text = text.translate(_TO_ASCII).strip()
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return text if PLAIN_NUMBER.fullmatch(text) else None
