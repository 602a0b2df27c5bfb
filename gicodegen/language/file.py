"""Reads a model from a Python file, by executing it."""

import copy
import linecache
import sys
import traceback
from contextlib import redirect_stdout
from os import PathLike
from pathlib import Path
from types import ModuleType

from gicodegen.errors import GicodegenError, ModelError
from gicodegen.language.definition import Definition

_MODULE = "__gicodegen_model__"


def read_model(path: str | PathLike[str]) -> Definition:
    """The file's `model`, or its only Model. Its name defaults to the file's stem."""
    path = Path(path)
    variables = _execute(path)
    model = variables.get("model")
    if not isinstance(model, Definition):
        models = {value: name for name, value in variables.items() if isinstance(value, Definition)}
        if not models:
            raise ModelError(f"{path} defines no Model. Write `model = Model(...)` at its top level.")
        if len(models) > 1:
            names = ", ".join(models.values())
            raise ModelError(f"{path} defines several models ({names}). Call the one to build `model`.")
        (model,) = models
    model = copy.copy(model)
    model.name = model.name or path.stem
    return model


def _execute(path: Path) -> dict[str, object]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read the model file {path}: {error.strerror}.") from error
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    # As when Python runs a script, the file may import its neighbours.
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):  # Standard output may be carrying results.
            exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(_blame(path, error)) from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
    return vars(module)


def _blame(path: Path, error: BaseException) -> str:
    """The error, with the last line of the user's file that led to it."""
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    cause = str(error) if isinstance(error, GicodegenError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines, cause = [error.lineno], f"{type(error).__name__}: {error.msg}"
    if not lines or not lines[-1]:
        return f"{path} is not a Python file that defines a model: {cause}"
    linecache.checkcache(str(path))
    return f"{path}, line {lines[-1]}: {cause}\n    {linecache.getline(str(path), lines[-1]).strip()}"
