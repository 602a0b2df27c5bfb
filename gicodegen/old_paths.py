"""Pickles name the module that each class had when they were written. Those that have moved still import."""

import importlib
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

MOVED = {
    "manifest": ["package.manifest"],
    "runtime.estimator": ["estimator"],
    "runtime.evaluate": ["runtime.algorithms.moments"],
    "runtime.faults": ["runtime.results.failures"],
    "runtime.forecast": ["runtime.algorithms.readings"],
    "runtime.frames": ["runtime.data.frames"],
    "runtime.grouped": ["result"],
    "runtime.iterate": ["runtime.results.posterior"],
    "runtime.online": ["runtime.algorithms.live.online"],
    "runtime.online_row": ["runtime.algorithms.live.row", "runtime.algorithms.live.estimate"],
    "runtime.problem": ["runtime.data.problem"],
    "runtime.result": ["old_paths", "result"],
    "runtime.simulate": ["runtime.algorithms.simulation.simulator"],
    "runtime.timeline": ["runtime.data.timeline"],
}
"""From a module of an earlier release to those that hold its classes now."""


class Run(SimpleNamespace):
    """Stands in for that of a result of release 0.1, which was no tuple and kept no tallies."""

    tallies, gate = (), None

    def _replace(self, **changes: object) -> "Run":
        return Run(**vars(self) | changes)


class OldPaths:
    """A finder and loader for `sys.meta_path`, which is asked only for modules that have no file."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == "gicodegen" and old in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            for name, value in vars(importlib.import_module(f"gicodegen.{home}")).items():
                if isinstance(value, type):
                    vars(module).setdefault(name, value)
