"""The language-neutral form of a package's functions. A back end is a printer of these, plus templates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

SCRATCH = "scratch"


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
        return _variables_set(self.statements)

    @property
    def variables_of_cases(self) -> list[str]:
        """A later switch may read these, so C must declare them first."""
        return _variables_set(statement for statement in self.statements if isinstance(statement, Switch))

    @property
    def functions(self) -> dict[str, int]:
        """The elementary functions that it or its parts call, each with its number of operands."""
        own = {call.function: len(call.operands) for call in self._expressions() if isinstance(call, Call)}
        return own | {name: count for part in self.parts for name, count in part.functions.items()}

    @property
    def unused(self) -> list[str]:
        """The arguments that a C compiler would warn about."""
        used = {argument.name for part in self.parts for argument in part.arguments}
        used |= {element.array for element in self._expressions() if isinstance(element, Element)}
        if any(isinstance(statement, Switch) for statement in self.statements):
            used |= {"rows", "count"}
        return [argument.name for argument in self.arguments if argument.name not in used]

    def _expressions(self) -> Iterator[Expression]:
        for assignment in _assignments(self.statements):
            yield from (assignment.target, *parts_of(assignment.value))


def parts_of(expression: Expression) -> Iterator[Expression]:
    """Itself, and all that it holds."""
    yield expression
    for operand in expression.operands if isinstance(expression, Call | Operation) else ():
        yield from parts_of(operand)


def _assignments(statements: Iterable[Statement]) -> Iterator[Assign]:
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement
        elif isinstance(statement, Switch):
            yield from (assignment for _, case in statement.cases for assignment in case)


def _variables_set(statements: Iterable[Statement]) -> list[str]:
    targets = (assignment.target for assignment in _assignments(statements))
    return list(dict.fromkeys(target.name for target in targets if isinstance(target, Variable)))
