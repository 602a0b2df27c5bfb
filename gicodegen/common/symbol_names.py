"""The names of whatever stands for a symbol. The runtime reads them too, so sympy is not imported."""

from collections.abc import Iterator
from itertools import product
from typing import Any, TypeAlias

Key: TypeAlias = Any
"""A name, or a sympy object, which is known here only by its attributes."""

_DOTS = {1: "dot", 2: "ddot", 3: "dddot"}


def name_of(key: Key) -> str:
    """z[0, 0] of a column is z_0, A[0, 1] is A_0_1, x[2] is x_2, q(t) is q, and its derivative q_dot."""
    if getattr(key, "is_Derivative", False):
        return f"{name_of(key.expr)}_{_DOTS.get(key.derivative_count, f'd{key.derivative_count}')}"
    if getattr(key, "is_Indexed", False):
        return "_".join(map(str, (key.base.name, *key.indices)))
    if hasattr(key, "free_symbols") and hasattr(key, "parent"):
        rows, columns = key.parent.shape
        indices = (key.i,) if columns == 1 else (key.j,) if rows == 1 else (key.i, key.j)
        return "_".join(map(str, (name_of(key.parent), *indices)))
    return str(getattr(key, "name", key))


def shape_of(key: Key) -> tuple[int, ...]:
    """Of a sympy matrix or IndexedBase whose size is known. Anything else has none."""
    if not hasattr(key, "free_symbols") or getattr(key, "is_Indexed", False):
        return ()
    sizes = getattr(key, "shape", None) or ()
    return tuple(map(int, sizes)) if all(getattr(size, "is_Integer", True) for size in sizes) else ()


def entries_of(key: Key) -> Iterator[Key]:
    """Row by row. A key with no shape is its own only entry."""
    if shape := shape_of(key):
        yield from (key[index] for index in product(*map(range, shape)))
    else:
        yield key
