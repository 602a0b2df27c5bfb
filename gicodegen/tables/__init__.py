"""Read and write data files. Importing this package does not import polars."""

from gicodegen.runtime.data.headers import match_columns
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.reading import INPUT_FORMATS, read_table
from gicodegen.tables.streaming import Row, RowWriter, stream_rows
from gicodegen.tables.table import Table
from gicodegen.tables.writing import OUTPUT_FORMATS, check_writable, write_table

__all__ = [
    "INPUT_FORMATS",
    "OUTPUT_FORMATS",
    "ReadOptions",
    "Row",
    "RowWriter",
    "Table",
    "check_writable",
    "match_columns",
    "read_table",
    "stream_rows",
    "write_table",
]
