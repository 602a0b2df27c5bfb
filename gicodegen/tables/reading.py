"""Open a data file and hand it to the reader of its format. A new format is a row of `_FORMATS`, below."""

import io
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from gicodegen.errors import DataError
from gicodegen.runtime.data.headers import candidates, listed
from gicodegen.tables.cells.messages import alternatives, remark
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats import packing
from gicodegen.tables.formats.arrays import read_npz, read_parquet
from gicodegen.tables.formats.contents import Contents, File
from gicodegen.tables.formats.delimited import read_delimited
from gicodegen.tables.formats.limits import check_lines, check_unpacked
from gicodegen.tables.formats.wanted import Wanted
from gicodegen.tables.formats.workbook import read_workbook
from gicodegen.tables.table import Table

_CHUNK = 1 << 20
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
    some: bool = False,
) -> Table:
    """Read a file that has the wanted columns. "-" is standard input.

    `time` and `label` name further columns, for `Table.times` and `Table.labels`. A row with nothing in it
    is a step with no readings, but no row at all where there is one of these, or with `skip_empty_rows`.
    With `some`, the file need have only these two, and `Table.names` says which of the wanted it has.
    """
    keys = [key for key in (time, label) if key is not None]
    request = Wanted([*wanted, *keys], options or ReadOptions(), time, label, skip_empty_rows or bool(keys))
    name = "standard input" if str(source) == "-" else os.fspath(source)
    data = _read_bytes(source, name)
    file = File(data, name, len(data))
    request = _narrowed(file, request, keys) if some else request
    contents = _read(file, request)
    table = Table(contents, request)
    for message in contents.remarks:
        remark(message)
    return table


def _narrowed(file: File, wanted: Wanted, keys: list[str]) -> Wanted:
    """Less the names that the file has no column for."""
    mapping = wanted.options.columns

    def only(names: list[str]) -> Wanted:
        absent = set(wanted.names).difference(names)
        columns = {name: header for name, header in mapping.items() if name not in absent}
        return replace(wanted, names=names, options=replace(wanted.options, columns=columns))

    headers, targets = _read(file, only(keys)).headers, [mapping.get(name, name) for name in wanted.names]
    found = [
        name
        for name, target in zip(wanted.names, targets, strict=True)
        if candidates(target, headers, targets)
    ]
    return only(list(dict.fromkeys(found + keys)))


def is_binary(start: bytes | bytearray) -> bool:
    """Whether a file that starts so has a format that cannot be read line by line."""
    return any(re.match(each.start, start) for each in _FORMATS)


def _read_bytes(source: str | os.PathLike[str], name: str) -> bytes:
    try:
        if str(source) == "-":
            return _read_all(sys.stdin.buffer, name)
        with Path(source).open("rb") as file:
            return file.read() if Path(source).is_file() else _read_all(file, name)
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}.") from error


def _read_all(stream: IO[bytes], source: str, packed_size: Callable[[], int] | None = None) -> bytes:
    """A stream of unknown length, which is given up as soon as it passes a limit."""
    data, checked = bytearray(), 0
    while chunk := stream.read(_CHUNK):
        data += chunk
        if packed_size is not None:
            check_unpacked(len(data), packed_size(), source)
        if not is_binary(data):
            checked = check_lines(data, source, checked)
    return bytes(data)


def _read(file: File, wanted: Wanted) -> Contents:
    if file.packings > _MOST_PACKINGS:
        raise DataError(f"{file.source} is packed more than {_MOST_PACKINGS} times over. Unpack it first.")
    return next((each.read for each in _FORMATS if each.fits(file)), read_delimited)(file, wanted)


def _refuse(reason: str, file: File, _: Wanted) -> Contents:
    raise DataError(f"{file.source} is {reason}")


def _read_compressed(kind: str, file: File, wanted: Wanted) -> Contents:
    packed = io.BytesIO(file.data)
    with packing.damaged(file.source, f"a {kind} file"), packing.decompressed(kind, packed) as stream:
        data = _read_all(stream, file.source, lambda: min(packed.tell(), file.packed_size))
    return _read(replace(file, data=data, packings=file.packings + 1), wanted)


def _read_archive(open_archive: Callable[[File], packing.Archive], file: File, wanted: Wanted) -> Contents:
    """The one file in it that has the columns."""
    archive, source = open_archive(file), file.source
    check_unpacked(sum(archive.sizes.values()), file.packed_size, source)
    members = archive.visible()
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
            with packing.damaged(source, "an archive"):
                data = _read_all(archive.open(name), f"{name} in {source}", lambda: file.packed_size)
            # Files that are packed once more share the archive's allowance.
            member = File(data, f"{name} in {source}", file.packed_size // len(names), file.packings + 1)
            contents = _read(member, wanted)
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


class _Format(NamedTuple):
    start: bytes
    """A pattern for its first bytes."""
    read: Callable[[File, Wanted], Contents]
    name: str | None = None
    """For --help, which lists no packings."""
    holds: Callable[[Collection[str]], bool] | None = None
    """Tells it from other zip files, by the names of the files inside."""

    def fits(self, file: File) -> bool:
        if not re.match(self.start, file.data):
            return False
        return self.holds is None or self.holds(packing.open_zip(file).sizes)


_ZIP = rb"PK\x03\x04|PK\x05\x06"
_FORMATS = (
    _Format(rb"\x1f\x8b", partial(_read_compressed, "gzip")),
    _Format(rb"BZh[1-9](1AY&SY|\x17rE8P)", partial(_read_compressed, "bzip2")),
    _Format(rb"\xfd7zXZ\x00", partial(_read_compressed, "xz")),
    _Format(rb"(?s).{257}ustar(\x0000|  \x00)", partial(_read_archive, packing.open_tar)),
    _Format(rb"PAR1[\x00-\x08\x0e-\x1f]", read_parquet, "Parquet"),
    _Format(_ZIP, read_workbook, "xlsx", lambda names: "[Content_Types].xml" in names),
    _Format(_ZIP, read_npz, "npz", lambda names: all(name.endswith(".npy") for name in names)),
    _Format(
        _ZIP,
        partial(_refuse, "an OpenDocument file. Save it as xlsx or CSV."),
        holds=lambda names: "content.xml" in names,
    ),
    _Format(_ZIP, partial(_read_archive, packing.open_zip)),
    _Format(
        rb"\xd0\xcf\x11\xe0",
        partial(_refuse, "an old or password-protected Excel file. Save it as plain xlsx or CSV."),
    ),
    _Format(
        rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a",
        partial(_refuse, "packed with zstd, lz4, 7z or rar. Unpack it first, or use gzip."),
    ),
    _Format(
        rb'(?s)\s*(\[\s*)?\{\s*"[^"]*"\s*:.*[\]}]\s*\Z',
        partial(_refuse, "JSON, which is not read. Convert it to CSV or Parquet."),
    ),
)
"""The first that fits reads the file. What fits none is text."""

INPUT_FORMATS = alternatives(["CSV", "TSV", *(each.name for each in _FORMATS if each.name)])
