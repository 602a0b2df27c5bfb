"""Orders a routine's nodes as statements. A value is named if it is used twice or a line grows long."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping

from gicodegen.compiler.graph.nodes import Node, Rational, in_order, is_negation
from gicodegen.compiler.program.routines import Routine, Store
from gicodegen.compiler.program.statements import (
    Assign,
    Call,
    Element,
    Expression,
    Literal,
    Operation,
    Procedure,
    Section,
    Variable,
)
from gicodegen.errors import ModelError

_WIDTH = 76
"""The columns that an expression may fill. This also bounds its depth, for the parsers' sake."""


class Scheduler:
    """Writes blocks of straight-line code. A later block may use what an earlier one was told to keep."""

    def __init__(self, routine: Routine, name_inputs: bool = True) -> None:
        self.routine, self.name_inputs = routine, name_inputs
        self.inputs: list[Assign] = []
        self._leaves: dict[Node, Expression] = {}
        self._taken: set[str] = set()
        self._temporaries = 0

    def is_leaf(self, node: Node) -> bool:
        return not node.args or node in self.routine.leaves

    def block(
        self, stores: Iterable[Store], known: Mapping[Node, Expression], keep: Iterable[Node] = ()
    ) -> tuple[list[Assign], dict[Node, Expression]]:
        """The assignments, and the variables that hold the nodes to keep."""
        targets: dict[Node, list[Element]] = {}
        for store in stores:
            targets.setdefault(store.node, []).append(store.target)
        kept = dict.fromkeys(keep)

        def is_given(node: Node) -> bool:
            return node in known or self.is_leaf(node)

        nodes = in_order([*kept, *targets], is_given)
        uses = Counter(argument for node in nodes if not is_given(node) for argument in node.args)
        statements: list[Assign] = []
        values: dict[Node, Expression] = {}

        def name(node: Node) -> None:
            variable = Variable(f"w{self._temporaries}")
            self._temporaries += 1
            statements.append(Assign(variable, values[node]))
            values[node] = variable

        for node in nodes:
            if is_given(node):
                values[node] = known[node] if node in known else self._leaf(node)
            else:
                values[node] = _combine(node, [values[argument] for argument in node.args])
                while _width(values[node]) > _WIDTH and (
                    inner := [a for a in node.args if isinstance(values[a], Operation | Call)]
                ):
                    name(max(inner, key=lambda argument: _width(values[argument])))
                    values[node] = _combine(node, [values[argument] for argument in node.args])
                is_shared = uses[node] + len(targets.get(node, ())) > 1
                if node in kept or (is_shared and not _is_negated_name(values[node])):
                    name(node)
            statements += [Assign(target, values[node]) for target in targets.get(node, ())]

        if not kept:
            self._temporaries -= sum(isinstance(statement.target, Variable) for statement in statements)
        return statements, {node: values[node] for node in kept}

    def _leaf(self, node: Node) -> Expression:
        if node.op == "literal":
            return _literal(node.value)
        element = self.routine.leaves.get(node) or Element(*node.place)
        if self.name_inputs and node not in self._leaves:
            name = self.routine.names[element]
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            self._leaves[node] = variable = Variable(name)
            self.inputs.append(Assign(variable, element))
        return self._leaves.get(node, element)

    def input_section(self) -> Section:
        arrays = [argument.name for argument in self.routine.arguments]

        def position(assignment: Assign) -> tuple[int, int]:
            assert isinstance(assignment.value, Element)
            return arrays.index(assignment.value.array), assignment.value.index

        return Section("Inputs", tuple(sorted(self.inputs, key=position)))


def straight(routine: Routine) -> Procedure:
    """The whole routine as one block, which ignores `rows`."""
    scheduler = Scheduler(routine)
    statements, _ = scheduler.block(routine.stores, {})
    position = {store.target: i for i, store in enumerate(routine.stores)}
    outputs = sorted((position[s.target], s) for s in statements if isinstance(s.target, Element))
    return procedure(
        routine,
        scheduler.input_section(),
        Section("Intermediates", tuple(s for s in statements if isinstance(s.target, Variable))),
        Section("Outputs", tuple(statement for _, statement in outputs)),
    )


def procedure(routine: Routine, *sections: Section, scratch: int = 0) -> Procedure:
    filled = tuple(section for section in sections if section.statements)
    return Procedure(routine.name, routine.summary, routine.arguments, filled, operations(routine), scratch)


def _computed_nodes(routine: Routine) -> list[Node]:
    nodes = in_order((store.node for store in routine.stores), routine.leaves.__contains__)
    return [node for node in nodes if node.args and node not in routine.leaves]


def operations(routine: Routine) -> int:
    """Arithmetic and calls. A change of sign is free."""
    return sum(not is_negation(node) for node in _computed_nodes(routine))


def _combine(node: Node, operands: list[Expression]) -> Expression:
    if is_negation(node):
        (operand,) = operands
        if isinstance(operand, Operation) and operand.operator == "-" and len(operand.operands) == 2:
            return Operation("-", operand.operands[::-1])
        return Operation("-", (operand,))
    operator = node.op
    if operator == "scale":
        operator, operands = "*", [_literal(node.value), *operands]
    if operator not in ("+", "-", "*", "/"):
        return Call(operator, tuple(operands))
    chained = [isinstance(operand, Operation) and operand.operator == operator for operand in operands]
    if operator in "+*" and chained == [False, True]:
        operands.reverse()  # The same number, with fewer brackets.
    return Operation(operator, tuple(operands))


def _literal(value: Rational) -> Literal:
    if max(value, -value) > sys.float_info.max or (value and not float(value)):
        raise ModelError(
            "a coefficient of the moments is too large or too small for floating point. "
            "Rescale the model's units."
        )
    return Literal(float(value))


def _is_negated_name(value: Expression) -> bool:
    return isinstance(value, Operation) and [type(operand) for operand in value.operands] in (
        [Variable],
        [Element],
    )


def _width(value: Expression) -> int:
    """An upper bound, for any back end."""
    match value:
        case Literal(number):
            return len(f"constant({number!r})")
        case Variable(name):
            return len(name)
        case Element(array, index):
            return len(f"{array}[{index}]")
        case Call(function, operands):
            return len(function) + sum(_width(operand) + 2 for operand in operands)
    return 3 + sum(_width(operand) + 2 * isinstance(operand, Operation) for operand in value.operands)
