"""Derivatives and substitution on the graph."""

import operator
from collections.abc import Mapping, Sequence

from gicodegen.compiler.graph.lowering import formula
from gicodegen.compiler.graph.nodes import Node, Stage, in_order
from gicodegen.language.functions import CALLED, FUNCTIONS

Gradient = dict[int, Node]
"""From a variable's index to the derivative, with zeros left out."""

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {"less", "less_equal"}


def gradients(roots: Sequence[Node], variables: Sequence[Node]) -> list[Gradient]:
    """Forward mode, carrying only the derivatives that are not zero."""
    known: dict[Node, Gradient] = {node: {i: node.graph.one} for i, node in enumerate(variables)}
    for node in in_order(roots, lambda node: node.stage < Stage.STATE):
        if node in known:
            continue
        inner = [] if node.op in _COMPARISONS else [known.get(argument, {}) for argument in node.args]
        slopes = {
            i: _chain_rule(node, [gradient.get(i, node.graph.zero) for gradient in inner])
            for i in sorted({i for gradient in inner for i in gradient})
        }
        known[node] = {i: slope for i, slope in slopes.items() if slope}
    return [known[root] for root in roots]


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    graph = node.graph
    if node.op == "select":
        return graph.call("select", node.args[0], *slopes[1:])
    if node.op == "scale":
        return slopes[0] * node.value
    if node.op in CALLED and (rules := FUNCTIONS[CALLED[node.op]].slopes):
        return graph.sum(
            formula(rule, node.args, node) * d for rule, d in zip(rules, slopes, strict=True) if d
        )
    if node.op == "sqrt":
        return 1 / node / 2 * slopes[0]
    (a, b), (da, db) = node.args, slopes
    match node.op:
        case "+":
            return da + db
        case "-":
            return da - db
        case "*":
            return da * b + a * db
        case "/":
            return (da - node * db) * (1 / b)
        case "pow":
            return b * graph.call("pow", a, b - 1) * da + node * graph.call("log", a) * db
        case "minimum":
            return graph.call("select", graph.call("less_equal", a, b), da, db)
        case "maximum":
            return graph.call("select", graph.call("less_equal", b, a), da, db)
    raise AssertionError(f"no derivative of {node.op}")


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in in_order(roots, lambda node: node.stage < Stage.STATE):
        if node not in new:
            is_computed = node.stage is Stage.STATE and node.args
            new[node] = rebuild(node, [new[a] for a in node.args]) if is_computed else node
    return [new[root] for root in roots]


def rebuild(node: Node, args: list[Node]) -> Node:
    if node.op == "scale":
        return args[0] * node.value
    return ARITHMETIC[node.op](*args) if node.op in ARITHMETIC else node.graph.call(node.op, *args)
