"""Tell a file's format from its first bytes, and take it out of gzip, bzip2, xz, zip or tar."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Literal, cast

from gicodegen.errors import DataError
from gicodegen.tables.formats.limits import check_lines, check_unpacked

Format = Literal["gzip", "bzip2", "xz", "zip", "tar", "parquet", "old excel", "other packing", "text"]
Members = dict[str, Callable[[], bytes]]
"""The files in an archive, each with what unpacks it."""

_SIGNATURES: dict[Format, bytes] = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "tar": rb"(?s).{257}ustar(\x0000|  \x00)",
    "parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "old excel": rb"\xd0\xcf\x11\xe0",
    "other packing": rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a",  # zstd, lz4, 7z, rar
}
_CHUNK = 1 << 20


def format_of(start: bytes | bytearray) -> Format:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), "text")


def read_all(stream: IO[bytes], source: str, packed_size: Callable[[], int] | None = None) -> bytes:
    """A stream of unknown length, which is given up as soon as it passes a limit."""
    data, checked = bytearray(), 0
    while chunk := stream.read(_CHUNK):
        data += chunk
        if packed_size is not None:
            check_unpacked(len(data), packed_size(), source)
        if format_of(data) == "text":
            checked = check_lines(data, source, checked)
    return bytes(data)


def decompress(data: bytes, source: str, packed_size: int) -> bytes:
    kind, packed = format_of(data), io.BytesIO(data)
    with damaged(source, f"a {kind} file"), _decompressor(kind, packed) as stream:
        return read_all(cast(IO[bytes], stream), source, lambda: min(packed.tell(), packed_size))


def _decompressor(kind: Format, packed: IO[bytes]) -> io.BufferedIOBase:
    # Python may be built without any one of these.
    if kind == "gzip":
        import gzip

        return gzip.open(packed)
    if kind == "bzip2":
        import bz2

        return bz2.open(packed)
    import lzma

    return lzma.open(packed)


def zip_sizes(data: bytes, source: str) -> dict[str, int]:
    """Of each file when unpacked. zipfile hands over no more than is declared here."""
    import zipfile

    with damaged(source, "a zip, xlsx or npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {entry.filename: entry.file_size for entry in archive.infolist() if not entry.is_dir()}


def members(data: bytes, source: str, packed_size: int) -> Members:
    """Of a zip or tar archive, without what an operating system hides there."""
    import tarfile
    import zipfile

    def unpack(name: str) -> bytes:
        with damaged(source, "an archive"):
            return read_all(cast(IO[bytes], open_member(name)), f"{name} in {source}", lambda: packed_size)

    open_member: Callable[[str], IO[bytes] | None]
    with damaged(source, "an archive"):
        if format_of(data) == "zip":
            sizes, open_member = zip_sizes(data, source), zipfile.ZipFile(io.BytesIO(data)).open
        else:
            archive = tarfile.TarFile(fileobj=io.BytesIO(data))
            sizes = {entry.name: entry.size for entry in archive if entry.isfile()}
            open_member = archive.extractfile
    check_unpacked(sum(sizes.values()), packed_size, source)
    return {name: partial(unpack, name) for name in sizes if not _is_hidden(name)}


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


@contextmanager
def damaged(source: str, kind: str) -> Iterator[None]:
    """The libraries raise all manner of errors on a damaged file."""
    try:
        yield
    except (DataError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(f"cannot read {source} as {kind}: {error}. Is it damaged or cut short?") from error
