"""Files in the user's cache folder that are made once, whoever asks and however a build ends."""

import atexit
import hashlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from gicodegen.errors import GicodegenWarning


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def cache_folder() -> Path:
    if chosen := os.environ.get("GICODEGEN_CACHE"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("gicodegen")


def cached(name: str, make: Callable[[Path], None]) -> Path:
    """The path of the file `name`. If it is missing, `make` is given a path to write, in an empty folder."""
    path = cache_folder() / name
    if os.access(path, os.R_OK):
        return path
    from filelock import FileLock

    path = _writable(path.parent) / name
    # The system releases this lock when its holder dies, so a killed build blocks nobody.
    with FileLock(f"{path}.lock"):
        if not path.exists():
            for abandoned in path.parent.glob(f"{name}.building-*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix=f"{name}.building-", dir=path.parent) as folder:
                make(Path(folder) / name)
                (Path(folder) / name).replace(path)
    return path


def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    return _stand_in(folder)


@lru_cache
def _stand_in(folder: Path) -> Path:
    message = (
        f"cannot write to the cache {folder}, so every run compiles. Set GICODEGEN_CACHE to another folder."
    )
    warnings.warn(message, GicodegenWarning, stacklevel=2)
    temporary = tempfile.mkdtemp(prefix="gicodegen-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
