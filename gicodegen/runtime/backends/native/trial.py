"""Prove on a tiny library that a compiler can compile and link, and that what it makes can be loaded."""

import ctypes
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from gicodegen.errors import BuildError
from gicodegen.runtime.backends.native.cache import cache_folder, cached, digest, discard

SHARED = ("-shared", "-fPIC", *(("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ()))
LIBMVEC = "-l:libmvec.so.1"

_SOURCE = """\
#include <Python.h>
#include <math.h>
#ifdef __cplusplus
extern "C"
#endif
__attribute__((visibility("default"))) int links_libmvec(void) { return LINKS_LIBMVEC; }
"""
_SEARCH_PATHS = ("CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH", "COMPILER_PATH", "SDKROOT")


def try_compiler(command: Sequence[str], fingerprint: str, cplusplus: bool) -> bool:
    """Returns whether libmvec can be used, or raises BuildError. A success is cached like any binary."""
    libmvec, headers = _has_libmvec(), sysconfig.get_path("include")

    def build(target: Path) -> None:
        source = target.with_name("trial.cpp" if cplusplus else "trial.c")
        source.write_text(_SOURCE, encoding="utf-8")
        # A compiler with a system root of its own may lack the libmvec that this process has.
        for libraries in [[LIBMVEC]] * libmvec + [[]]:
            flags = [*SHARED, "-w", f"-I{headers}", f"-DLINKS_LIBMVEC={len(libraries)}"]
            arguments = [*command, *flags, source.name, "-o", target.name, *libraries, "-lm"]
            done = subprocess.run(
                arguments, cwd=target.parent, capture_output=True, text=True, errors="replace"
            )
            if done.returncode == 0 and target.exists():
                return
        language, variable = ("C++", "CXX") if cplusplus else ("C", "CC")
        complaint = " ".join(done.stderr.split())[:500] or f"no library, exit status {done.returncode}"
        raise BuildError(
            f"the {language} compiler {command[0]!r} cannot compile and link ({complaint}). Install its "
            f"linker and libraries (build-essential on Debian), check CFLAGS, or name another in {variable}."
        )

    tools = [_identity(name) for name in (command[0], "as", "ld")]
    paths = [os.environ.get(name) for name in _SEARCH_PATHS]
    name = f"trial_{digest(_SOURCE, command, fingerprint, tools, paths, headers, libmvec)}.library"
    for _ in range(2):  # A full disk or a power cut can leave a file that is not whole.
        path = cached(name, build)
        try:
            return bool(ctypes.CDLL(str(path)).links_libmvec())
        except (OSError, AttributeError) as error:
            reason = str(error).removeprefix(f"{path}: ")
            discard(path)
    raise BuildError(
        f"what {command[0]!r} compiles cannot be loaded from {path.parent} ({reason}). Check CFLAGS, "
        "or set GICODEGEN_CACHE to a folder from which programs may run."
    )


def forget_trials() -> None:
    """After a failed build: a compiler may have broken in a way that only a new trial shows."""
    for path in cache_folder().glob("trial_*.library"):
        discard(path)


def _identity(program: str) -> tuple[int, int] | None:
    """Changes when the program is replaced."""
    path = shutil.which(program)
    return None if path is None else ((status := Path(path).stat()).st_size, int(status.st_mtime))


def _has_libmvec() -> bool:
    """Whether glibc has vector versions of all the functions: atan2 is among those it gained last."""
    try:
        return sys.platform == "linux" and hasattr(ctypes.CDLL("libmvec.so.1"), "_ZGVdN4vv_atan2")
    except OSError:
        return False
