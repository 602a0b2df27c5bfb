"""What a model with a rotation must not do."""

import random
from collections.abc import Mapping, Sequence
from typing import Protocol

import sympy as sp

from gicodegen.errors import ModelError
from gicodegen.language.checks import value_at_defaults
from gicodegen.language.expressions import symbols_in
from gicodegen.language.rotations.states import Rotation


class Written(Protocol):
    """A model, as far as these checks need it."""

    states: tuple[sp.Symbol, ...]
    rotations: tuple[Rotation, ...]
    rotation_readings: tuple[tuple[str, ...], ...]
    angles: tuple[sp.Symbol | str, ...]
    params: dict[sp.Symbol, float]
    f: tuple[sp.Expr, ...]
    h: dict[str, sp.Expr]
    Q: sp.ImmutableSparseMatrix
    m0: tuple[sp.Expr, ...]


def check_rotations(model: Written, f_keyword: str) -> None:
    parts = [part for rotation in model.rotations for part in rotation.parts]
    columns = [name for names in model.rotation_readings for name in names]
    if not (parts or columns):
        return
    for part in (part for part in parts + columns if part in model.angles):
        raise ModelError(f"{part} is part of a rotation, so it cannot be in angles too. Take it out.")
    for keyword in ("bounds", "modes"):
        if getattr(model, keyword):
            raise ModelError(f"a model with a rotation cannot have {keyword}= too.")
    f, m0 = (dict(zip(model.states, entries, strict=True)) for entries in (model.f, model.m0))
    outputs = {f"{f_keyword}[{x.name!r}]": [f[x]] for x in model.states if x not in parts}
    outputs |= {f"h[{name!r}]": [g] for name, g in model.h.items() if name not in columns}
    outputs |= {f"h[{own[0][:-2]!r}]": [model.h[name] for name in own] for own in model.rotation_readings}
    outputs |= {f"Q[{i}, {j}]": [entry] for (i, j), entry in model.Q.todok().items()}
    for own in (list(rotation.parts) for rotation in model.rotations):
        outputs[f"{f_keyword} for {own}"] = [f[part] for part in own]
        if not any(value_at_defaults(m0[part], "m0", model.params) for part in own):
            raise ModelError(f"m0 is zero for the rotation {own}. No turn at all is 1, 0, 0, 0.")
    _check_signs(outputs, model.rotations, model.params)


def _check_signs(
    outputs: Mapping[str, Sequence[sp.Expr]], rotations: Sequence[Rotation], params: Mapping[sp.Symbol, float]
) -> None:
    """q and −q are one rotation, so no output may tell them apart. One of four parts may change its sign."""
    generator = random.Random(0)
    for rotation in rotations:
        for where, parts in outputs.items():
            if not (used := symbols_in(*parts)) & set(rotation.parts):
                continue
            point = {x: sp.Float(params.get(x) or generator.uniform(0.1, 0.5)) for x in sorted(used, key=str)}
            here = _values(parts, point)
            there = _values(parts, point | {x: -point[x] for x in rotation.parts if x in point})
            signs = (1, -1) if len(parts) == 4 else (1,)
            slack = 1e-9 * sum(map(abs, here))
            if all(sum(abs(a - s * b) for a, b in zip(here, there, strict=True)) > slack for s in signs):
                raise ModelError(
                    f"{where} changes with the sign of the rotation {list(rotation.parts)}, but q and -q are "
                    "the same rotation. Use gicodegen.rotations.rotate, or for a sensor that reads the "
                    "rotation itself give h the whole quaternion, as in h={'star': q}."
                )


def _values(expressions: Sequence[sp.Expr], point: Mapping[sp.Symbol, sp.Expr]) -> list[complex]:
    """NaN where there is none. Each shared subexpression is worked out once."""
    known: dict[sp.Basic, sp.Basic] = dict(point)

    def value(part: sp.Basic) -> sp.Basic:
        if part not in known:
            known[part] = part.func(*map(value, part.args)) if part.args else part
        return known[part]

    try:
        return [complex(value(expression)) for expression in expressions]
    except (TypeError, OverflowError):
        return [complex("nan")] * len(expressions)
