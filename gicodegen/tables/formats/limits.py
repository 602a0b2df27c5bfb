"""How large a data file may be. Each limit is checked before the work that it bounds."""

from gicodegen.errors import DataError

LONGEST_LINE = 4_000_000
MOST_COLUMNS = 50_000
MOST_BLANK_LINES = 2_000_000
"""One after another."""
MOST_LINES_ABOVE_HEADER = 1000
SHEET_ROWS = 1_048_576
LARGEST_UNPACKED = 2_000_000_000
MOST_GROWTH, ANY_GROWTH_UP_TO = 250, 100_000_000
"""Logs shrink 5 to 30 times when packed. A small file that grows far more would take hours to read."""


def check_unpacked(size: int, packed_size: int, source: str) -> None:
    if size > LARGEST_UNPACKED:
        limit = f"{LARGEST_UNPACKED / 1e9:g} GB"
    elif size > max(ANY_GROWTH_UP_TO, MOST_GROWTH * packed_size):
        limit = f"{ANY_GROWTH_UP_TO / 1e6:g} MB and {MOST_GROWTH} times its own size"
    else:
        return
    raise DataError(
        f"{source} unpacks to more than {limit}, which is the limit. "
        "If it holds real data, give it as plain CSV or as a folder of Parquet files."
    )


def check_columns(count: int, source: str) -> None:
    if count > MOST_COLUMNS:
        raise DataError(
            f"{source} has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Give each time step a row, and leave out the columns that the model does not read."
        )


def check_lines(data: bytes | bytearray, source: str, start: int = 0) -> int:
    """Refuse a long line, in strides of the limit. Returns where to `start` when more data has come."""
    while (end := start + LONGEST_LINE + 1) <= len(data):
        line_end = data.rfind(b"\n", start, end)
        line_end = max(line_end, data.rfind(b"\r", max(start, line_end), end))
        if line_end < 0:
            raise long_line(1 + (data.count(b"\n", 0, start) or data.count(b"\r", 0, start)), source)
        start = line_end + 1
    return start


def long_line(number: int, source: str) -> DataError:
    return DataError(
        f"line {number} of {source} is longer than the limit of {LONGEST_LINE / 1e6:g} MB. "
        "Is it a table? Give each time step a line of its own."
    )
