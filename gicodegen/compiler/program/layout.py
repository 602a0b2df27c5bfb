"""Shapes a routine for a compiled language: by row if few rows are wanted, in parts if it is long."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from gicodegen.compiler.graph.nodes import Node, in_order
from gicodegen.compiler.program.routines import Routine, Store
from gicodegen.compiler.program.schedule import Scheduler, operations, procedure, straight
from gicodegen.compiler.program.statements import (
    SCRATCH,
    Argument,
    Assign,
    Call,
    Element,
    Expression,
    Invoke,
    Operation,
    Procedure,
    Section,
    Switch,
    Type,
    Variable,
    parts_of,
)

_FEW_OUTPUTS = 6
"""Up to this many, computing all is quicker than choosing."""
_FEW_CASES = 4
"""A value that no more cases than this share is computed again in each."""
_MOST_IN_A_SWITCH = 20_000
_PART = 1_000
"""The time that a C compiler takes grows faster than the length of a block."""

Rows = tuple[int, ...]


def for_compiler(routine: Routine) -> Procedure:
    size = operations(routine)
    if routine.outputs > _FEW_OUTPUTS and routine.outputs <= size <= _MOST_IN_A_SWITCH:
        return _by_row(routine)
    return _in_parts(routine) if size + len(routine.stores) > 2 * _PART else straight(routine)


def _by_row(routine: Routine) -> Procedure:
    """First what many cases share. For Ω, then what the pairs of one row share. Then each case's own."""
    cases: dict[Rows, list[Store]] = defaultdict(list)
    for store in routine.stores:
        cases[store.rows].append(store)
    scheduler = Scheduler(routine)
    shared = _shared_nodes(scheduler, cases)
    first, known = scheduler.block((), {}, shared.pop(None, []))
    by_row = []
    for row, nodes in sorted(shared.items()):
        assert row is not None
        statements, kept = scheduler.block((), known, nodes)
        by_row.append((row, tuple(statements)))
        known |= kept

    stride = routine.outputs if any(len(rows) == 2 for rows in cases) else None
    own = tuple(
        (rows[0] * stride + rows[1] if stride else rows[0], tuple(scheduler.block(stores, known)[0]))
        for rows, stores in sorted(cases.items())
    )
    return procedure(
        routine,
        scheduler.input_section(),
        Section("Intermediates", (*first, *([Switch(tuple(by_row))] if by_row else []))),
        Section("Outputs, for the rows that are wanted", (Switch(own, stride),)),
    )


def _shared_nodes(scheduler: Scheduler, cases: dict[Rows, list[Store]]) -> dict[int | None, list[Node]]:
    """The nodes that many cases use, under the row that those have in common, or under None."""
    users: dict[Node, list[Rows]] = defaultdict(list)
    for rows, stores in cases.items():
        for node in in_order((store.node for store in stores), scheduler.is_leaf):
            if not scheduler.is_leaf(node):
                users[node].append(rows)
    owner = {
        node: min(set(using[0]).intersection(*using), default=None)
        for node, using in users.items()
        if len(using) > _FEW_CASES
    }
    read_elsewhere = {store.node for stores in cases.values() for store in stores}
    read_elsewhere.update(a for node in users for a in node.args if owner.get(a) != owner.get(node, "a case"))
    shared = defaultdict(list)
    for node, row in owner.items():
        if node in read_elsewhere:
            shared[row].append(node)
    return shared


def _in_parts(routine: Routine) -> Procedure:
    statements, _ = Scheduler(routine, name_inputs=False).block(routine.stores, {})
    chunks = list(_chunks(statements))
    last_use = {
        part: k
        for k, chunk in enumerate(chunks)
        for s in chunk
        for part in parts_of(s.value)
        if isinstance(part, Variable)
    }
    slots: dict[Variable, Element] = {}
    free: list[Element] = []
    size = 0
    bodies = []
    for k, chunk in enumerate(chunks):
        for statement in chunk:
            if isinstance(statement.target, Variable) and last_use[statement.target] > k:
                if not free:
                    free.append(Element(SCRATCH, size))
                    size += 1
                slots[statement.target] = free.pop()
        bodies.append(tuple(_through_scratch(statement, slots) for statement in chunk))
        free += [slots.pop(variable) for variable in list(slots) if last_use[variable] == k]

    arguments = tuple(a for a in routine.arguments if a.type in (Type.READ, Type.WRITTEN))
    arguments += (Argument(SCRATCH, Type.WRITTEN),) if size else ()
    parts = (
        Procedure(
            f"{routine.name}_{k + 1}",
            f"Part {k + 1} of {len(bodies)} of {routine.name}.",
            arguments,
            (Section("Intermediates and outputs", body),),
            sum(_cost(statement.value) for statement in body),
        )
        for k, body in enumerate(bodies)
    )
    return procedure(routine, Section("Parts", tuple(map(Invoke, parts))), scratch=size)


def _chunks(statements: list[Assign]) -> Iterator[list[Assign]]:
    start = size = 0
    for end, statement in enumerate(statements, start=1):
        size += _cost(statement.value) + isinstance(statement.target, Element)
        if size >= _PART or end == len(statements):
            yield statements[start:end]
            start, size = end, 0


def _cost(value: Expression) -> int:
    if not isinstance(value, Operation | Call):
        return 0
    return (isinstance(value, Call) or len(value.operands) > 1) + sum(map(_cost, value.operands))


def _through_scratch(statement: Assign, slots: dict[Variable, Element]) -> Assign:
    def moved(value: Expression) -> Expression:
        if isinstance(value, Operation | Call):
            return replace(value, operands=tuple(map(moved, value.operands)))
        return slots.get(value, value) if isinstance(value, Variable) else value

    target = statement.target
    return Assign(
        slots.get(target, target) if isinstance(target, Variable) else target, moved(statement.value)
    )
