"""The file that holds a fit. docs/fitting.md describes it; every release must open all earlier formats."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from gicodegen.common.atomic import atomic_write
from gicodegen.errors import DataError

KIND = "gicodegen fit"
FORMAT = 1

_REMEDY = "Make one with `gicodegen fit -o FILE` or Fit.save."


def write_fields(path: str | os.PathLike[str], fields: dict[str, object]) -> None:
    document = _strict({"kind": KIND, "format": FORMAT, **fields})
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Fit`, checked. Other keys are ignored."""
    document, fields = _read_document(path), dict[str, Any]()

    def take(key: str, is_valid: Callable[[object], bool], expected: str, convert: Callable) -> None:
        if key not in document or not is_valid(document[key]):
            raise DataError(f"the fit in {path} is damaged: {key!r} must be {expected}. {_REMEDY}")
        fields[key] = convert(document[key])

    def names_from(key: str) -> Callable[[object], bool]:
        return lambda names: _list_of(names, _is_text) and len(set(names) & set(fields[key])) == len(names)

    def is_covariance(rows: object) -> bool:
        size = len(fields["free"])
        return (
            _list_of(
                rows, lambda row: _list_of(row, lambda x: x is None or _is_number(x)) and len(row) == size
            )
            and len(rows) == size > 0
            and all((row[i] or 0) >= 0 for i, row in enumerate(rows))
        )

    take("model", _is_text, "text", str)
    take("params", _is_params, "names with finite numbers", dict)
    take("free", names_from("params"), "a list of names from 'params'", tuple)
    take("covariance", is_covariance, "a covariance of the free params", lambda rows: np.array(rows, float))
    take("log_likelihood", _is_number, "a finite number", float)
    take("converged", lambda value: isinstance(value, bool), "true or false", bool)
    for key in ("on_bound", "unidentified"):
        take(key, names_from("free"), "a list of names from 'free'", tuple)
    take("notes", lambda notes: _list_of(notes, _is_text), "a list of texts", tuple)
    for key in ("iterations", "series", "readings"):
        take(key, _is_count, "a whole number", int)
    if not all(_is_number(fields["params"][name]) for name in fields["free"]):
        raise DataError(f"the fit in {path} is damaged: each free param must be one number. {_REMEDY}")
    return fields


def _read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        # From bytes, json also reads the byte-order marks and UTF-16 that editors on Windows write.
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is damaged, or is no saved fit: it is not JSON ({error}). {_REMEDY}"
        ) from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise DataError(f'{path} is no saved fit: it lacks "kind": "{KIND}". {_REMEDY}')
    version = document.get("format")
    if not (_is_count(version) and version):
        raise DataError(f"the fit in {path} is damaged: 'format' must be a whole number from 1. {_REMEDY}")
    if version > FORMAT:
        raise DataError(
            f"the fit in {path} has format {version}, and this gicodegen reads up to format {FORMAT}. "
            "Upgrade gicodegen."
        )
    return document


def _strict(value: object) -> object:
    """JSON has no NaN, so null stands for it."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_number(value: object) -> bool:
    return (type(value) is int or type(value) is float) and abs(value) <= sys.float_info.max


def _is_count(value: object) -> TypeGuard[int]:
    return type(value) is int and value >= 0


def _list_of(value: object, is_item: Callable[[object], bool]) -> TypeGuard[list]:
    return isinstance(value, list) and all(map(is_item, value))


def _is_params(value: object) -> bool:
    return isinstance(value, dict) and all(_is_number(x) or _list_of(x, _is_number) for x in value.values())
