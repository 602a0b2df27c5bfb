"""What the reader of a format is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gicodegen.tables.cells.lazy import pl


@dataclass(frozen=True)
class File:
    data: bytes
    source: str
    """Its name in messages."""
    packed_size: int
    """Of what the user gave, which bounds how far it may grow when unpacked."""
    packings: int = 0
    """How many layers were taken off it."""


@dataclass(frozen=True)
class Contents:
    """Columns go by their position."""

    source: str
    headers: Sequence[str]
    rows: int
    column: Callable[[int], pl.Series]
    locate: Callable[[int], str]
    spelling: Callable[[int], pl.Series] | None = None  # the text of a column that was parsed as numbers
    separator: str = ","
    guessed_code_page: Callable[[], str | None] = lambda: None
    remarks: Sequence[str] = ()  # which rows were left out
