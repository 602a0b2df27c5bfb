"""The kinds of value that users may pass, for their editors and type checkers."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Other: TypeAlias = Any
"""`X | Other` is an X unless the call chose otherwise. X is checked, and no one must first rule out None."""
Value_co = TypeVar("Value_co", covariant=True)


class Frame(Protocol):
    """A data frame of any library that narwhals knows."""

    @property
    def columns(self) -> object: ...


class ByName(Protocol[Value_co]):
    """A mapping whose keys are names or sympy symbols."""

    def items(self) -> Iterable[tuple[object, Value_co]]: ...


class HasParams(Protocol):
    """A fit."""

    @property
    def params(self) -> Mapping[str, float]: ...


Numbers: TypeAlias = ArrayLike | Sequence["Numbers | None"]
"""None marks a missing one."""
Stamp: TypeAlias = float | datetime.date | datetime.timedelta | np.generic
Stamps: TypeAlias = ArrayLike | Stamp | Sequence[Stamp] | Sequence[Sequence[Stamp]]
"""Or a column's name."""
Keys: TypeAlias = ArrayLike | Sequence[Hashable]
"""Or a column's name."""
Table: TypeAlias = Frame | ByName[Numbers | Stamps | Keys]
Readings: TypeAlias = Numbers | Table | Sequence[Table]
RowReadings: TypeAlias = Numbers | ByName[Numbers | None] | None
Inputs: TypeAlias = Numbers | Frame | ByName[Numbers]
Params: TypeAlias = ByName[ArrayLike] | HasParams
Names: TypeAlias = Iterable[Hashable]
"""Names or sympy symbols."""
MixturePrior: TypeAlias = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Weights, means and covariances."""
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


class Overrides(TypedDict, total=False):
    """What replaces the model's own values in one call. In a batch each may be led by an axis of series."""

    params: Params | None
    m0: ArrayLike | None
    P0: ArrayLike | None
    prior: MixturePrior | None
    components: int | None
    Q: ArrayLike | None
    R: ArrayLike | None
    t0: Stamps | None
    time_unit: str | None
    stamp_unit: str | None


class RowConditions(Overrides, total=False):
    inputs: Inputs | None
    times: Stamps | None


class Conditions(RowConditions, total=False):
    columns: Mapping[str, str] | None
    held: Names | None
