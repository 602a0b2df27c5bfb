"""Four states that are a unit quaternion, and the three axes of its error."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.symbols import Symbols, flat

PARTS = "wxyz"


class Rotation(NamedTuple):
    parts: tuple[sp.Symbol, ...]
    """w, x, y, z"""
    axes: tuple[sp.Symbol, ...]
    """The error e, in radians about the world's axes: the truth is exp(e) times the estimate."""


def in_parts(value: object) -> object:
    """A list in which each quaternion gives way to its four parts. Anything else stays as it is."""
    items = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(item, sp.Quaternion) for item in items):
        return value
    return [part for item in items for part in (item.args if isinstance(item, sp.Quaternion) else [item])]


def read_rotations(rotations: object, symbols: Symbols, states: Sequence[sp.Symbol]) -> tuple[Rotation, ...]:
    found: list[Rotation] = []
    for q in checks.as_list(() if rotations is None else rotations, "rotations"):
        if not isinstance(q, sp.Quaternion):
            raise ModelError(f"rotations takes quaternions, as in sympy.Quaternion(w, x, y, z), not {q!r}.")
        parts = tuple(symbols.vector(q.args, "rotations"))
        taken = [part for rotation in found for part in rotation.parts]
        for i, part in enumerate(parts):
            if part not in states:
                raise ModelError(f"rotations holds {part!r}, which is not one of the states {list(states)}.")
            if part in (*taken, *parts[:i]):
                raise ModelError(
                    f"rotations holds {part!r} twice. Each rotation needs four states of its own."
                )
        names = {symbol.name for symbol in (*states, *(axis for each in found for axis in each.axes))}
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*map(str, parts), strict=False))
        stems = ("".join(letters[0] for letters in alike).rstrip("_{"), str(parts[0]))
        stem = next((stem for stem in stems if stem and f"{stem}_about_x" not in names), None)
        axes = tuple(sp.Dummy(f"{stem}_about_{axis}") for axis in PARTS[1:])
        if stem is None or names & {axis.name for axis in axes}:
            raise ModelError(
                f"a state has the name of an axis of {q}, such as {stems[1]}_about_x. Rename it."
            )
        found.append(Rotation(parts, axes))
    return tuple(found)


def axes_of(states: Sequence[sp.Symbol], rotations: Sequence[Rotation]) -> tuple[sp.Symbol, ...]:
    """The states, with a rotation's three axes where the first of its parts stands."""
    axes = {part: rotation.axes for rotation in rotations for part in rotation.parts}
    return tuple(dict.fromkeys(axis for state in states for axis in axes.get(state, (state,))))


def rates_by_axis(states: Sequence[sp.Symbol], rotations: Sequence[Rotation]) -> sp.SparseMatrix:
    """The matrix that takes the states' rates of change to those along the axes."""
    axes = axes_of(states, rotations)
    entries = {(axes.index(x), j): sp.S.One for j, x in enumerate(states) if x in axes}
    for rotation in rotations:
        for unit, part in zip(sp.eye(4).tolist(), rotation.parts, strict=True):
            _, *rates = (2 * sp.Quaternion(*unit) * sp.Quaternion(*rotation.parts).conjugate()).args
            entries |= {
                (axes.index(a), states.index(part)): x for a, x in zip(rotation.axes, rates, strict=True)
            }
    return sp.SparseMatrix(len(axes), len(states), entries)


def readings_in_parts(h: object) -> tuple[object, tuple[tuple[str, ...], ...]]:
    """h with four columns for each quaternion in it, and their names."""
    if isinstance(h, list | tuple | sp.Quaternion) and in_parts(h) is not h:
        h = {f"y{i}": entry for i, entry in enumerate(flat(h, "h"))}
    if not isinstance(h, Mapping):
        return h, ()
    readings: dict[object, object] = {}
    found: list[tuple[str, ...]] = []
    for name, written in h.items():
        if isinstance(written, sp.Quaternion) and isinstance(name, str):
            found.append(names := tuple(f"{name}_{part}" for part in PARTS))
            if taken := h.keys() & names:
                raise ModelError(
                    f"a part of h[{name!r}] is called {min(taken)!r}, as another is. Rename one."
                )
            readings.update(zip(names, written.args, strict=True))
        else:
            readings[name] = written
    return readings, tuple(found)
