"""How a fault in a cell, or a doubt about a file, is told."""

import warnings

from gicodegen.errors import DataError, GicodegenWarning


class BadCellError(DataError):
    """Its `row` counts within the file's table, and its `name` is the column's header."""

    place: str
    """As in "line 12 of log.csv, column 'level'"."""


class CellError(Exception):
    """What is wrong with a cell. The caller knows where the cell is, and raises what `at` returns."""

    def at(self, row: int, line: str, header: str) -> BadCellError:
        place = f"{line}, column {header!r}"
        error = BadCellError(f"in {place}: {self}", row=row, name=header, reason=str(self))
        error.place = place
        return error


def remark(message: str) -> None:
    warnings.warn(message, GicodegenWarning, stacklevel=3)


def shown(cell: str) -> str:
    text = cell.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def alternatives(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"
