"""Reads JSON into typed records. Parts of a manifest become C, so nothing in it is taken on trust."""

import math
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import TypeVar, cast, get_args, get_origin, get_type_hints

Record = TypeVar("Record")

LARGEST_COUNT = 2**31 - 1


def read_record(kind: type[Record], value: object) -> Record:
    """Raises ValueError, naming the field, unless every field has its declared type."""
    return cast(Record, _read(kind, value, kind.__name__.lower()))


def _read(kind: object, value: object, where: str) -> object:
    if isinstance(kind, UnionType):
        (present,) = set(get_args(kind)) - {NoneType}
        return None if value is None else _read(present, value, where)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        if unknown := value.keys() - (known := _fields(kind)).keys():
            raise ValueError(f"{where} has no field {min(unknown)!r}")
        return kind(**{name: _read(known[name], item, f"{where}.{name}") for name, item in value.items()})
    if get_origin(kind) is tuple and isinstance(value, list):
        kinds = get_args(kind)[:1] * len(value) if ... in get_args(kind) else get_args(kind)
        if len(kinds) == len(value):
            return tuple(_read(each, item, where) for each, item in zip(kinds, value, strict=True))
    elif _is_plain(kind, value):
        return value
    raise ValueError(f"{where} cannot be {repr(value)[:60]}")


def _is_plain(kind: object, value: object) -> bool:
    if type(value) is int and kind is int:
        return 0 <= value <= LARGEST_COUNT
    if kind is float and isinstance(value, int | float):
        return math.isfinite(value)
    return type(value) is kind


@cache
def _fields(kind: type) -> dict[str, object]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}
