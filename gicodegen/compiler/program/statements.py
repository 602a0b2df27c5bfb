"""The language-neutral form of a package's functions. A back end is a printer of these, plus templates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum


class Type(Enum):
    READ = "reals that are read"
    WRITTEN = "reals that are written"
    INDICES = "integers that are read"
    COUNT = "an integer"


@dataclass(frozen=True)
class Argument:
    name: str
    type: Type


@dataclass(frozen=True)
class Literal:
    value: float


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Element:
    array: str
    index: int


@dataclass(frozen=True)
class Operation:
    """One of + - * /. With one operand, a negation."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Call:
    """One of the elementary functions of docs/package-format.md."""

    function: str
    operands: tuple[Expression, ...]


Expression = Literal | Variable | Element | Operation | Call
"""Always a real."""


@dataclass(frozen=True)
class Assign:
    target: Variable | Element
    value: Expression


@dataclass(frozen=True)
class Switch:
    """Run the case i for each i in `rows`. With a `stride`, the case i × stride + j for each j <= i."""

    cases: tuple[tuple[int, tuple[Assign, ...]], ...]
    stride: int | None = None


@dataclass(frozen=True)
class Invoke:
    """Run a part of a long procedure. Its arguments have the caller's names."""

    part: Procedure


Statement = Assign | Switch | Invoke


@dataclass(frozen=True)
class Section:
    title: str
    statements: tuple[Statement, ...]


@dataclass(frozen=True)
class Procedure:
    name: str
    summary: str
    arguments: tuple[Argument, ...]
    sections: tuple[Section, ...]
    operations: int
    scratch: int = 0
    """The length of the local array SCRATCH, through which its parts pass values."""

    @property
    def statements(self) -> list[Statement]:
        return [statement for section in self.sections for statement in section.statements]

    @property
    def parts(self) -> list[Procedure]:
        """These must be defined first, and not inlined."""
        return [statement.part for statement in self.statements if isinstance(statement, Invoke)]

    @property
    def variables(self) -> list[str]:
        targets = (assignment.target for assignment in self._assignments())
        return list(dict.fromkeys(target.name for target in targets if isinstance(target, Variable)))

    @property
    def functions(self) -> set[str]:
        """The elementary functions that it or its parts call."""
        names = {name for part in self.parts for name in part.functions}
        pending = [assignment.value for assignment in self._assignments()]
        while pending:
            expression = pending.pop()
            if isinstance(expression, Call):
                names.add(expression.function)
            if isinstance(expression, Call | Operation):
                pending += expression.operands
        return names

    def _assignments(self) -> Iterator[Assign]:
        for statement in self.statements:
            if isinstance(statement, Assign):
                yield statement
            elif isinstance(statement, Switch):
                for _, assignments in statement.cases:
                    yield from assignments


SCRATCH = "scratch"
