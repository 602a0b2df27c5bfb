"""Writes a package's folder without ever harming what was there."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from gicodegen.common.locking import lock_if_possible
from gicodegen.compiler.emit.render import BANNER
from gicodegen.errors import BuildError
from gicodegen.package.manifest import MANIFEST_FILE

_MARKS = (BANNER.encode(), b'"generator": "gicodegen"')


def write_package(files: Mapping[str, str], folder: Path, *, shared: bool = False) -> None:
    """Create or update the folder. Unchanged files, and any that the user has added, are left alone.

    A `shared` folder may be one of the user's own, such as a project's sources.
    """
    contents = {name: text.encode() for name, text in files.items()}
    try:
        target = Path(folder).resolve()
        with _alone():
            earlier = _earlier_files(target, contents, shared)
            changed = {name: data for name, data in contents.items() if earlier.get(name) != data}
            if changed:
                _install(changed, target, contents.get(MANIFEST_FILE), shared)
    except OSError as error:
        raise BuildError(
            f"cannot write the package {folder}: {error.strerror or error}. Choose another place with --out."
        ) from error


def _alone() -> AbstractContextManager[bool]:
    """Keeps two builds apart. The lock lives elsewhere, to keep the output clean."""
    user = os.getuid() if hasattr(os, "getuid") else "user"
    try:
        return lock_if_possible(Path(tempfile.gettempdir()) / f"gicodegen-{user}.lock")
    except OSError:  # There is no temporary folder.
        return nullcontext(False)


def _earlier_files(folder: Path, contents: Mapping[str, bytes], shared: bool) -> dict[str, bytes]:
    """What an earlier build wrote. A folder or a file of anyone else's is refused."""
    if not folder.exists():
        return {}
    remedy = "Move it, or choose another name or another place with --out."
    if not folder.is_dir():
        raise BuildError(f"{folder} is a file, so the package cannot go there. {remedy}")
    earlier = {name: (folder / name).read_bytes() for name in contents if (folder / name).exists()}
    ours = {name for name, data in earlier.items() if any(mark in data[:200] for mark in _MARKS)}
    if not (ours or shared) and any(path.name != "__pycache__" for path in folder.iterdir()):
        raise BuildError(f"{folder} exists and gicodegen did not write it, so it is left alone. {remedy}")
    for name, data in earlier.items():
        # A damaged manifest among generated sources is mended, as loading it advises.
        if (data or shared) and name not in ours and name != MANIFEST_FILE:
            raise BuildError(f"gicodegen did not write {folder / name}, so it is left alone. {remedy}")
    return earlier


def _install(changed: dict[str, bytes], folder: Path, manifest: bytes | None, shared: bool) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    # The parent of a user's own folder may be read-only, or on another disk.
    beside = folder if shared and folder.exists() else folder.parent
    with tempfile.TemporaryDirectory(prefix=".gicodegen-", dir=beside) as temporary:
        new, old = Path(temporary, "new"), Path(temporary, "old")
        new.mkdir()
        old.mkdir()
        if manifest is not None and len(changed) > 1:
            # It leaves first and returns last, so a killed build leaves no mixture that would load.
            changed = {name: data for name, data in changed.items() if name != MANIFEST_FILE}
            changed[MANIFEST_FILE] = manifest
        for name, data in changed.items():
            (new / name).write_bytes(data)
        if not folder.exists():
            new.rename(folder)
            return
        moves = [(folder / name, old / name) for name in reversed(changed) if (folder / name).exists()]
        _move_all(moves + [(new / name, folder / name) for name in changed])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move or none."""
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise
