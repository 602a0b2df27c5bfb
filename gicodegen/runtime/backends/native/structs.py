"""A job as the C driver sees it: a struct with the records' own fields, each of whole words."""

from functools import cache
from typing import TypeAlias, get_args, get_type_hints

Layout: TypeAlias = "tuple[int, type | tuple[Layout, ...] | None]"
"""A field's size in words, and its kind: `int`, `float`, its own fields' layouts, or None for an array."""

_NUMBERS: dict[type, type] = {int: int, bool: int, float: float}
_C_TYPES = {int: "ptrdiff_t", float: "double", None: "array"}


def declaration(kind: type) -> str:
    return f"typedef {_c_type(kind)} job;\n"


@cache
def layout(kind: type | None) -> Layout:
    """What `pack` of `c/kernel.pyx` goes by."""
    if kind in _C_TYPES:
        return (2 if kind is None else 1), kind
    fields = tuple(map(layout, _fields(kind).values()))
    return sum(size for size, _ in fields), fields


def _fields(record: type | None) -> dict[str, type | None]:
    def kind(hint: type) -> type | None:
        records = (option for option in (hint, *get_args(hint)) if hasattr(option, "_fields"))
        return _NUMBERS.get(hint) or next(records, None)

    return {name: kind(hint) for name, hint in get_type_hints(record).items()}


def _c_type(kind: type | None) -> str:
    if kind in _C_TYPES:
        return _C_TYPES[kind]
    return f"struct {{ {' '.join(f'{_c_type(part)} {name};' for name, part in _fields(kind).items())} }}"
