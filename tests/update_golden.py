"""Writes generated/ anew: `python -m tests.update_golden`."""

from pathlib import Path

from gicodegen.compiler import compile_model, write_package
from gicodegen.export import export_model
from gicodegen.language.file import read_model

ROOT = Path(__file__).resolve().parent.parent
GOLDEN = ["vanderpol", "vanderpol_eigen", "cubic_sensor", "silverbox", "lorenz63", "pendulum", "tracker"]
GOLDEN_EXPORT = "c/vanderpol"


def example(name):
    model = read_model(ROOT / "examples" / f"{name.removesuffix('_eigen')}.py")
    model.name = name
    return model


def golden_files(name):
    if name == GOLDEN_EXPORT:
        return export_model(example("vanderpol"))
    return compile_model(example(name), form="eigen" if name.endswith("_eigen") else "covariance")


if __name__ == "__main__":
    for name in [*GOLDEN, GOLDEN_EXPORT]:
        write_package(golden_files(name), ROOT / "generated" / name)
