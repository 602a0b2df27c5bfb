"""A generated package, held as text: a later rebuild cannot change it, and it travels to other processes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from gicodegen.errors import BuildError
from gicodegen.package.manifest import CYTHON_FILE, MANIFEST_FILE, NUMPY_FILE, Manifest


@dataclass(frozen=True)
class Package:
    manifest: Manifest
    cython_source: str
    numpy_source: str

    @classmethod
    def from_files(cls, files: Mapping[str, str]) -> "Package":
        return cls(Manifest.from_json(files[MANIFEST_FILE]), files[CYTHON_FILE], files[NUMPY_FILE])

    @classmethod
    def read(cls, folder: Path) -> "Package":
        if not (folder / MANIFEST_FILE).is_file():
            remedy = "Use `build` for a model file." if folder.is_file() else "Run `gicodegen build` first."
            raise BuildError(f"{folder} is not a generated package: it has no {MANIFEST_FILE}. {remedy}")
        try:
            # The manifest first: another interface may have other files.
            manifest = Manifest.from_json((folder / MANIFEST_FILE).read_text(encoding="utf-8"))
            sources = [(folder / name).read_text(encoding="utf-8") for name in (CYTHON_FILE, NUMPY_FILE)]
        except (OSError, UnicodeError) as error:
            raise BuildError(f"cannot read the package {folder}: {error}. Build it again.") from error
        return cls(manifest, *sources)

    @property
    def numpy_module(self) -> ModuleType:
        return _execute(self.numpy_source, self.manifest.name)


@lru_cache(maxsize=64)
def _execute(source: str, name: str) -> ModuleType:
    module = ModuleType(f"{name}.moments_numpy")
    exec(compile(source, f"<{name}/{NUMPY_FILE}>", "exec"), module.__dict__)
    return module
