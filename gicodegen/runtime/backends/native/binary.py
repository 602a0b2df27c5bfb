"""Turn a package's Cython source and the C driver into an imported extension module."""

import importlib.util
import subprocess
import sys
import sysconfig
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from gicodegen.errors import BuildError
from gicodegen.package.manifest import CYTHON_FILE
from gicodegen.runtime.backends.jobs import ChainJob
from gicodegen.runtime.backends.native import config, structs
from gicodegen.runtime.backends.native.cache import cached, digest, discard, is_cached
from gicodegen.runtime.backends.native.toolchain import Toolchain
from gicodegen.runtime.backends.native.trial import LIBMVEC, SHARED, forget_trials
from gicodegen.runtime.method.plan import Plan

DRIVER_FOLDER = Path(__file__).parent / "c"

# Cython's C is the same for every variant, so the module gets its own name here, and the driver finds the
# model's functions under the names that Cython gives those of a module `kernel`.
_UNIT = """\
#define PyInit_kernel PyInit_{module}
#define MODEL(name) __pyx_f_6kernel_##name
{switches}
#include "{translated}"
{shape}
{job}
#include "jobs/run.h"
"""


class NotCompiled(Exception):
    """A binary is not in the cache, and may not be made."""


def load_binary(
    cython_source: str, plan: Plan, variant: config.Variant, toolchain: Toolchain, may_compile: bool = True
) -> ModuleType:
    parts = {"switches": config.switches(plan, variant, cython_source), "shape": config.shape(plan)}
    parts["shape"] += config.mixture_shape(plan) if variant.mixed else ""
    parts["job"] = structs.declaration(variant.job)
    flags = _flags(plan, variant, toolchain, cython_source)
    libraries = [LIBMVEC] * variant.libmvec + ["-lm"]
    suffix = sysconfig.get_config_var("EXT_SUFFIX")
    module = f"gicodegen_{digest(cython_source, _UNIT, parts, _driver_sources(), toolchain, flags, suffix)}"

    if not (may_compile or module in sys.modules or is_cached(module + suffix)):
        raise NotCompiled

    def compile_to(target: Path) -> None:
        from Cython import __version__ as cython_version

        translated = f"kernel_{digest(cython_source, _driver_sources()['kernel.pyx'], cython_version)}.c"
        source = cached(translated, lambda path: _translate(cython_source, path))
        unit = target.with_name("unit.cpp" if variant.slopes else "unit.c")
        unit.write_text(_UNIT.format(module=module, translated=translated, **parts), encoding="utf-8")
        includes = [f"-I{folder}" for folder in (DRIVER_FOLDER, source.parent, sysconfig.get_path("include"))]
        command = [*toolchain.command, *flags, *includes, unit.name, "-o", target.name, *libraries]
        run_tool(f"the compiler {' '.join(toolchain.command)!r}", command, target.parent)

    path = cached(module + suffix, compile_to)
    try:
        return _import(module, path)
    except ImportError:
        # A full disk or a power cut can leave a file that is not whole.
        discard(path)
    try:
        return _import(module, cached(module + suffix, compile_to))
    except ImportError as error:
        raise BuildError(f"cannot load the compiled model: {error}. Try another GICODEGEN_CACHE.") from error


def _flags(plan: Plan, variant: config.Variant, toolchain: Toolchain, source: str) -> list[str]:
    flags = ["-O3", *SHARED, "-w", "-fvisibility=hidden", "-DNDEBUG"]
    # Neither changes a result. They let equal calls be merged and choices be made without branches.
    flags += ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
    if variant.job is ChainJob:  # It must round as NumPy does.
        flags.append("-ffp-contract=off")
    if toolchain.is_gcc:
        # The parts of a long function were split to keep the compiler quick.
        flags.append("-fno-inline-functions-called-once")
    if config.unrolls(plan, variant):
        # Packing a few scalars into a vector costs more in shuffles than it saves.
        flags.append("-fno-tree-vectorize" if toolchain.is_gcc else "-fno-slp-vectorize")
        if toolchain.is_gcc and config.width(plan, variant) > 1:
            # Left to look far back for a stored number, GCC holds whole matrices in registers, then spills.
            flags.append("--param=sccvn-max-alias-queries-per-access=10")
        elif toolchain.is_gcc and not variant.slopes and config.flattens(plan, variant, source):
            # Interleaves the chains of dependent steps, which the processor cannot see past.
            flags += ["-fschedule-insns", "-fsched-pressure"]
    return [*flags, *toolchain.flags]


def _translate(cython_source: str, target: Path) -> None:
    target.with_name(CYTHON_FILE).write_text(cython_source, encoding="utf-8")
    target.with_name("kernel.pyx").write_text(_driver_sources()["kernel.pyx"], encoding="utf-8")
    run_tool("Cython", [sys.executable, "-m", "cython", "kernel.pyx", "-o", target.name], target.parent)


def run_tool(tool: str, command: list[str], folder: Path) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"cannot run {tool}: {error}.") from error
    if done.returncode:
        forget_trials()
        raise BuildError(
            f"{tool} failed with exit status {done.returncode}. backend='numpy' (--backend numpy) needs no "
            f"compiler.\n{done.stderr[:3000]}"
        )


def _import(name: str, path: Path) -> ModuleType:
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[name] = module
    return sys.modules[name]


@lru_cache
def _driver_sources() -> dict[str, str]:
    paths = sorted([*DRIVER_FOLDER.rglob("*.h"), DRIVER_FOLDER / "kernel.pyx"])
    return {path.relative_to(DRIVER_FOLDER).as_posix(): path.read_text(encoding="utf-8") for path in paths}
