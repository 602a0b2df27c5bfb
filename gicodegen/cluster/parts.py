"""The folder that receives results. Its parts are those of one finished run, or of none."""

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from gicodegen.errors import DataError

_PART = re.compile(r"gicodegen-[0-9a-f]{12}-[0-9]+-of-[0-9]+\.parquet")
_UNFINISHED = re.compile(r"\.gicodegen-[0-9a-f]{12}\.unfinished")


def check_out_folder(out: Path, source: Path) -> None:
    """Raise DataError if `NewParts` should not write there. Touches nothing."""
    if out.resolve().is_relative_to(source.resolve()):
        raise DataError(
            f"cannot write to {out}: the next run would read it as data. Choose one outside {source}."
        )
    if not out.exists():
        if not out.absolute().parent.is_dir():
            raise DataError(f"cannot write to {out}: there is no folder {out.parent}; create it first.")
        return
    if not out.is_dir():
        raise DataError(f"cannot write to {out}: it is a file, and the results of a folder go in a folder.")
    for name in sorted(path.name for path in out.iterdir()):
        if not (_PART.fullmatch(name) or name.startswith(".")):
            raise DataError(
                f"cannot write to {out}: it holds {name!r}, which gicodegen did not write. "
                "Choose a new or empty folder."
            )


class NewParts:
    """A context in which parts are written out of sight. Earlier parts stay until `publish`."""

    def __init__(self, out: Path) -> None:
        self._out, self._is_new = out, not out.exists()
        self._run = f"gicodegen-{os.urandom(6).hex()}"
        self._unfinished = out.absolute() / f".{self._run}.unfinished"

    def __enter__(self) -> "NewParts":
        try:
            self._out.mkdir(exist_ok=True)
            for abandoned in self._matching(_UNFINISHED):
                shutil.rmtree(abandoned, ignore_errors=True)
            self._unfinished.mkdir()
        except OSError as error:
            raise DataError(f"cannot write to {self._out}: {error.strerror}.") from error
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._unfinished, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):  # It is not empty.
                self._out.rmdir()

    def path(self, number: int) -> Path:
        # With a dot, so that what a killed run leaves is not taken for results.
        return self._unfinished / f".{number}.parquet"

    def publish(self, parts: list[Path]) -> None:
        if not all(part.is_file() for part in parts):
            raise DataError(f"parts that were written to {self._out} are gone. Is another run writing there?")
        for earlier in self._matching(_PART):
            earlier.unlink()
        count = str(len(parts))
        for number, part in enumerate(parts, 1):
            part.rename(self._out / f"{self._run}-{number:0{len(count)}}-of-{count}.parquet")

    def _matching(self, pattern: re.Pattern[str]) -> list[Path]:
        return [path for path in self._out.iterdir() if pattern.fullmatch(path.name)]
