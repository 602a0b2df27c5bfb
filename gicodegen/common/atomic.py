"""Write a file so that a reader, or a crash, sees the earlier content or the new one and nothing between."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gicodegen.errors import DataError

_STANDARD_DESCRIPTORS = {"/dev/stdout": 1, "/dev/stderr": 2}


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` when the block ends without an error.

    A symbolic link is followed and an earlier file's permissions are kept. Devices and pipes, such as
    /dev/stdout, cannot be replaced and are written directly.
    """
    path = Path(path)
    check_destination(path)
    try:
        with _open_stream(path) if _is_stream(path) else _replacing(path.resolve()) as file:
            yield file
    except BrokenPipeError:
        raise  # The reader has seen enough, which is no fault of the path.
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror or error}.") from error


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise DataError if `atomic_write` could not write there. Touches nothing."""
    path = Path(path)
    try:
        problem = _obstacle(path)
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links before Python 3.13.
        problem = getattr(error, "strerror", None) or str(error)
    if problem:
        raise DataError(f"cannot write {path}: {problem}.")


def _obstacle(path: Path) -> str | None:
    if path.is_dir():
        return "it is a folder; give the name of a file"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only; choose another name"
    if _is_stream(path):
        return None
    folder = path.resolve().parent
    if not folder.is_dir():
        return f"there is no folder {folder}; create it first"
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the folder {folder} is read-only; choose another"
    return None


def _descriptor(path: Path) -> int | None:
    """The open descriptor of this process that the path names, if any."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", str(path))
    return int(numbered[1]) if numbered else _STANDARD_DESCRIPTORS.get(str(path))


def _is_stream(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def _open_stream(path: Path) -> BinaryIO:
    descriptor = _descriptor(path)
    # Opening /dev/stdout anew would truncate a file that the shell opened with >>.
    return path.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb")


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as file:  # Unlike tempfile, this gives the permissions of the umask.
            with suppress(OSError):  # There is no earlier file, or the file system has no permissions.
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
