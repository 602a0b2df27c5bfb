"""Find the C compiler, and learn from it what this processor can do."""

import hashlib
import os
import re
import shlex
import subprocess
import sysconfig
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from gicodegen.errors import BuildError
from gicodegen.runtime.backends.native.trial import try_compiler

# These would let the compiler assume that no NaN exists, and NaN marks a missing reading.
_UNSAFE_FLAG = re.compile(
    r"-Ofast|-ffast-math|-ffinite-math-only|-funsafe-math-optimizations|-fassociative-math|-freciprocal-math"
    r"|-fno-signed-zeros|-ffp-model=.*|-fno-honor-.*|-fapprox-func|-fsingle-precision-constant|-mdaz-ftz"
)


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    flags: tuple[str, ...]
    """The processor's flags, then the user's."""
    fingerprint: str
    """A digest of the predefined macros, which name the compiler's version and the processor's features."""
    is_gcc: bool
    lanes: int
    libmvec: bool


def find_toolchain(cplusplus: bool = False) -> Toolchain:
    """Raises BuildError, naming the compiler, if there is none that works."""
    compiler = os.environ.get("CXX", "c++") if cplusplus else os.environ.get("CC", "cc")
    settings = (os.environ.get(name, "") for name in ("CFLAGS", "PATH", "GICODEGEN_CACHE"))
    found = _verdict(compiler, cplusplus, *settings)
    if isinstance(found, str):
        raise BuildError(found)
    return found


@lru_cache(maxsize=16)
def _verdict(compiler: str, cplusplus: bool, user_flags: str, *surroundings: str) -> Toolchain | str:
    """A failure is remembered too: every estimator, and every step of a fit, asks again."""
    try:
        return _probe(compiler, user_flags, cplusplus)
    except BuildError as error:
        return str(error)


def _probe(compiler: str, user_flags: str, cplusplus: bool) -> Toolchain:
    language, variable = ("C++", "CXX") if cplusplus else ("C", "CC")
    if not (Path(sysconfig.get_path("include")) / "Python.h").is_file():
        raise BuildError("Python's C headers are missing. Install them (python3-dev on Debian).")
    try:
        words, wanted = shlex.split(compiler), shlex.split(user_flags)
    except ValueError as error:
        raise BuildError(f"cannot read {variable} or CFLAGS: {error}.") from error
    command, wanted_flags = (
        tuple(w for w in part if not _UNSAFE_FLAG.fullmatch(w)) for part in (words, wanted)
    )
    if command and os.sep in command[0]:  # Builds run in another folder.
        command = (str(Path(command[0]).absolute()), *command[1:])

    complaint = "it printed nothing"
    for tuning in (("-march=native",), ("-mcpu=native",), ()):
        flags = tuning + wanted_flags
        try:
            arguments = [*command, *flags, "-x", language.lower(), "-dM", "-E", os.devnull]
            probe = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
        except OSError as error:
            complaint = error.strerror or str(error)
            break
        if probe.returncode == 0 and "__GNUC__" in probe.stdout:
            return _describe(command, flags, probe.stdout, cplusplus)
        complaint = probe.stderr.strip() or f"exit status {probe.returncode}"
    raise BuildError(
        f"the {language} compiler {compiler!r} does not work ({complaint}). Install GCC or Clang, "
        f"or name one in {variable}."
    )


def _describe(command: tuple[str, ...], flags: tuple[str, ...], macros: str, cplusplus: bool) -> Toolchain:
    fingerprint = hashlib.sha256("".join(sorted(macros.splitlines())).encode()).hexdigest()
    # Eight lanes in pairs of AVX2 registers are no quicker than four.
    lanes = 8 if "__AVX512F__" in macros else 4
    libmvec = try_compiler((*command, *flags), fingerprint, cplusplus)
    return Toolchain(command, flags, fingerprint, "__clang__" not in macros, lanes, libmvec)
