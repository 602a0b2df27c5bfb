"""Open a data file and hand it to the reader of its format, which its first bytes show."""

import os
import re
import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from gicodegen.errors import DataError, GicodegenWarning
from gicodegen.runtime.data.headers import listed
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats import packing
from gicodegen.tables.formats.arrays import read_npz, read_parquet
from gicodegen.tables.formats.delimited import read_delimited
from gicodegen.tables.formats.limits import check_unpacked
from gicodegen.tables.formats.wanted import Wanted
from gicodegen.tables.formats.workbook import read_workbook
from gicodegen.tables.table import Contents, Table

_MOST_PACKINGS = 3
_MOST_MEMBERS_TRIED = 20
_NO_DATA = re.compile(r"(?i)(read_?me|licen[cs]e).*|.*\.(md|pdf|docx?|html?|png|jpe?g|json|xml|ya?ml|py)")


def read_table(
    source: str | os.PathLike[str],
    wanted: Iterable[str],
    options: ReadOptions | None = None,
    *,
    time: str | None = None,
    label: str | None = None,
    skip_empty_rows: bool = False,
) -> Table:
    """Read a CSV, TSV, Parquet, xlsx or npz file that has the wanted columns. "-" is standard input.

    `time` and `label` name further columns, for `Table.times` and `Table.labels`. A row with nothing in it
    is a step with no readings, but no row at all where there is one of these, or with `skip_empty_rows`.
    """
    keys = [key for key in (time, label) if key is not None]
    request = Wanted([*wanted, *keys], options or ReadOptions(), time, label, skip_empty_rows or bool(keys))
    name = "standard input" if str(source) == "-" else os.fspath(source)
    data = _read_bytes(source, name)
    contents = _read(data, name, request, len(data), 0)
    table = Table(contents, request)
    for remark in contents.remarks:
        warnings.warn(remark, GicodegenWarning, stacklevel=2)
    return table


def is_binary(start: bytes) -> bool:
    """Whether a file that starts so has a format that cannot be read line by line."""
    return packing.format_of(start) != "text"


def _read_bytes(source: str | os.PathLike[str], name: str) -> bytes:
    try:
        if str(source) == "-":
            return packing.read_all(sys.stdin.buffer, name)
        with Path(source).open("rb") as file:
            return file.read() if Path(source).is_file() else packing.read_all(file, name)
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}.") from error


def _read(data: bytes, source: str, wanted: Wanted, packed_size: int, packings: int) -> Contents:
    if packings > _MOST_PACKINGS:
        raise DataError(f"{source} is packed more than {_MOST_PACKINGS} times over. Unpack it first.")
    match packing.format_of(data):
        case "text":
            return read_delimited(data, source, wanted)
        case "parquet":
            return read_parquet(data, source, wanted)
        case "gzip" | "bzip2" | "xz":
            return _read(
                packing.decompress(data, source, packed_size), source, wanted, packed_size, packings + 1
            )
        case "old excel":
            raise DataError(
                f"{source} is an old or password-protected Excel file. Save it as plain xlsx or CSV."
            )
        case "other packing":
            raise DataError(f"{source} is packed with zstd, lz4, 7z or rar. Unpack it first, or use gzip.")
        case "zip":
            sizes = packing.zip_sizes(data, source)
            if all(name.endswith(".npy") for name in sizes):
                return read_npz(data, source, wanted, sizes, packed_size)
            if "[Content_Types].xml" in sizes:
                check_unpacked(sum(sizes.values()), packed_size, source)
                with packing.damaged(source, "an xlsx workbook"):
                    return read_workbook(data, source, wanted)
            if "content.xml" in sizes:
                raise DataError(f"{source} is an OpenDocument file. Save it as xlsx or CSV.")
    return _read_archive(
        packing.members(data, source, packed_size), source, wanted, packed_size, packings + 1
    )


def _read_archive(
    members: packing.Members, source: str, wanted: Wanted, packed_size: int, packings: int
) -> Contents:
    """The one file in it that has the columns."""
    names = [name for name in members if not _NO_DATA.fullmatch(PurePosixPath(name).name)]
    if chosen := [name for name in members if wanted.options.sheet in (name, PurePosixPath(name).name)]:
        names, wanted = chosen, replace(wanted, options=replace(wanted.options, sheet=None))
    choose = "Choose one with --sheet NAME."
    if not 0 < len(names) <= _MOST_MEMBERS_TRIED:
        raise DataError(f"{source} needs one data file, but its files are {listed(members)}. {choose}")
    found: dict[str, Contents] = {}
    refused: dict[str, DataError] = {}
    for name in names:
        try:
            # Files that are packed once more share the archive's allowance.
            contents = _read(
                members[name](), f"{name} in {source}", wanted, packed_size // len(names), packings
            )
            wanted.positions(contents.headers, contents.source)
            found[name] = contents
        except DataError as error:
            refused[name] = error
        if len(found) > 1:
            raise DataError(f"several files in {source} have the columns. It holds {listed(names)}. {choose}")
    if not found:
        raise DataError(" ".join(map(str, list(refused.values())[:3])))
    [(name, contents)] = found.items()
    remarks = [f"of the files in {source}, {name!r} was read, and not {listed(refused)}."] if refused else []
    return replace(contents, remarks=[*remarks, *contents.remarks])
