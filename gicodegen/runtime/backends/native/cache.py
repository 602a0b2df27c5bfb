"""Files in the user's cache folder that are made once, whoever asks and however a build ends."""

import atexit
import errno
import hashlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gicodegen.common.locking import lock_if_possible
from gicodegen.errors import BuildError, GicodegenWarning

LEAST_ROOM = 8 << 20
"""In bytes. On a fuller disk a build could fail midway, and the compiler would get the blame."""

_stand_ins: dict[Path, Path] = {}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def cache_folder() -> Path:
    if chosen := os.environ.get("GICODEGEN_CACHE"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("gicodegen")


def cached(name: str, make: Callable[[Path], None]) -> Path:
    """The path of the file `name`. If it is missing, `make` is given a path to write, in an empty folder."""
    folder = cache_folder()
    try:
        return _made_in(folder, name, make)
    except OSError as error:
        problem = f"cannot use the cache {folder} ({error.strerror or error})"
    remedy = "Set GICODEGEN_CACHE to another folder."
    is_news = folder not in _stand_ins
    try:
        path = _made_in(_stand_in(folder), name, make)
    except OSError as error:
        raise BuildError(
            f"{problem}, nor a temporary folder ({error.strerror or error}). {remedy}"
        ) from error
    if is_news:
        warnings.warn(f"{problem}, so every run compiles. {remedy}", GicodegenWarning, stacklevel=2)
    return path


def is_cached(name: str) -> bool:
    return os.access(cache_folder() / name, os.R_OK)


def discard(path: Path) -> None:
    with suppress(OSError):  # It is gone already, or the cache is read-only.
        path.unlink()


def _made_in(folder: Path, name: str, make: Callable[[Path], None]) -> Path:
    path = folder / name
    if os.access(path, os.R_OK) and not _forbids_programs(folder):
        return path
    folder.mkdir(parents=True, exist_ok=True)
    if _forbids_programs(folder):
        raise OSError(errno.EPERM, "it is mounted noexec")
    if (disk := shutil.disk_usage(folder)).free < LEAST_ROOM <= disk.total:
        raise OSError(errno.ENOSPC, "the disk is full")
    with lock_if_possible(folder / f"{name}.lock") as alone:
        if not os.access(path, os.R_OK):
            for abandoned in folder.glob(f"{name}.building-*") if alone else ():
                shutil.rmtree(abandoned, ignore_errors=True)
            # Not a TemporaryDirectory, which a forked child would remove on leaving.
            building = Path(tempfile.mkdtemp(prefix=f"{name}.building-", dir=folder))
            try:
                make(building / name)
                (building / name).replace(path)
            finally:
                shutil.rmtree(building, ignore_errors=True)
    return path


def _forbids_programs(folder: Path) -> bool:
    return hasattr(os, "ST_NOEXEC") and bool(os.statvfs(folder).f_flag & os.ST_NOEXEC)


def _stand_in(folder: Path) -> Path:
    if folder not in _stand_ins:
        _stand_ins[folder] = Path(tempfile.mkdtemp(prefix="gicodegen-"))
        atexit.register(_remove_own, _stand_ins[folder], os.getpid())
    return _stand_ins[folder]


def _remove_own(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child inherits what is to be done at exit.
        shutil.rmtree(folder, ignore_errors=True)
