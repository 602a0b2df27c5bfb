"""Open gzip, bzip2, xz, zip and tar."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from gicodegen.errors import DataError
from gicodegen.tables.formats.contents import File

_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}


class Archive(NamedTuple):
    sizes: dict[str, int]
    """Of each file when unpacked. No more is handed over than is declared here."""
    open: Callable[[str], IO[bytes]]

    def visible(self) -> list[str]:
        """Its files, without what an operating system hides there."""
        hidden = (".", "__MACOSX", "~$")
        return [
            name for name in self.sizes if not any(p.startswith(hidden) for p in PurePosixPath(name).parts)
        ]


def decompressed(kind: str, packed: IO[bytes]) -> IO[bytes]:
    # Python may be built without any one of these modules.
    return import_module(_MODULES[kind]).open(packed)


def open_zip(file: File) -> Archive:
    import zipfile

    with damaged(file.source, "a zip, xlsx or npz file"):
        archive = zipfile.ZipFile(io.BytesIO(file.data))
        sizes = {entry.filename: entry.file_size for entry in archive.infolist() if not entry.is_dir()}
    return Archive(sizes, archive.open)


def open_tar(file: File) -> Archive:
    import tarfile

    with damaged(file.source, "an archive"):
        archive = tarfile.TarFile(fileobj=io.BytesIO(file.data))
        sizes = {entry.name: entry.size for entry in archive if entry.isfile()}
    return Archive(sizes, lambda name: archive.extractfile(name) or io.BytesIO())


@contextmanager
def damaged(source: str, kind: str) -> Iterator[None]:
    """The libraries raise all manner of errors on a damaged file."""
    try:
        yield
    except (DataError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(f"cannot read {source} as {kind}: {error}. Is it damaged or cut short?") from error
