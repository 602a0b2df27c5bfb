"""A job as the C driver sees it: a struct with the records' own fields, and the bytes that fill it."""

import struct
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, get_args, get_type_hints

from gicodegen.runtime.backends.jobs import Job
from gicodegen.runtime.data.accepted import Floats


class _Leaf(NamedTuple):
    c_type: str
    code: str
    """Of the `struct` module."""


_ARRAY = _Leaf("array", "Pn")
_NUMBERS = {int: _Leaf("ptrdiff_t", "n"), bool: _Leaf("ptrdiff_t", "n"), float: _Leaf("double", "d")}

Locate = Callable[[Floats, int], tuple[int, int]]
"""Gives an array's address and its stride between series, if it suits that many series."""


def declaration(kind: type[Job]) -> str:
    return f"typedef struct {{ {_members(kind)} }} job;\n"


def pack(job: Job, locate: Locate) -> bytearray:
    """The job must outlive the result, which points into its arrays."""
    words: list[float] = []
    kind: type = type(job)
    series = job.given.series

    def add(record: tuple) -> None:
        for value, (_, kind, absent) in zip(record, _fields(type(record)), strict=True):
            if value is None:
                words.extend(absent)
            elif kind is _ARRAY:
                words.extend(locate(value, series))
            elif isinstance(kind, _Leaf):
                words.append(value)
            else:
                add(value)

    add(job)
    return bytearray(struct.pack(_codes(kind), *words))


@cache
def _fields(record: type) -> list[tuple[str, _Leaf | type, tuple[int, ...]]]:
    """Each one's name, its kind, and the zeros that stand for None."""
    kinds = {name: _kind(hint) for name, hint in get_type_hints(record).items()}
    return [(name, kind, (0,) * len(_codes(kind))) for name, kind in kinds.items()]


def _kind(hint: type) -> _Leaf | type:
    records = (option for option in (hint, *get_args(hint)) if hasattr(option, "_fields"))
    return _NUMBERS.get(hint) or next(records, _ARRAY)


@cache
def _codes(kind: _Leaf | type) -> str:
    return kind.code if isinstance(kind, _Leaf) else "".join(_codes(part) for _, part, _ in _fields(kind))


def _members(record: type) -> str:
    return " ".join(
        f"{kind.c_type} {name};" if isinstance(kind, _Leaf) else f"struct {{ {_members(kind)} }} {name};"
        for name, kind, _ in _fields(record)
    )
