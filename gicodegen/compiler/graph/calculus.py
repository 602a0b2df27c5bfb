"""Derivatives and substitution on the graph."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from gicodegen.compiler.graph.nodes import Graph, Node, Stage, in_order

Gradient = dict[int, Node]
"""From a variable's index to the derivative, with zeros left out."""

_STEPS = {"floor", "ceil", "sign", "less", "less_equal", "equal"}
_NUDGE = Fraction(1, 2**17)
_ERF_SLOPE = Fraction(2 / math.sqrt(math.pi))

# The derivative of y = function(x).
_SLOPES: dict[str, Callable[[Graph, Node, Node], Node]] = {
    "sin": lambda g, x, y: g.call("cos", x),
    "cos": lambda g, x, y: -g.call("sin", x),
    "tan": lambda g, x, y: 1 + y * y,
    "asin": lambda g, x, y: 1 / g.call("sqrt", (1 - x) * (1 + x)),
    "acos": lambda g, x, y: -1 / g.call("sqrt", (1 - x) * (1 + x)),
    "atan": lambda g, x, y: 1 / (1 + x * x),
    "sinh": lambda g, x, y: g.call("cosh", x),
    "cosh": lambda g, x, y: g.call("sinh", x),
    "tanh": lambda g, x, y: 1 - y * y,
    "asinh": lambda g, x, y: 1 / g.call("sqrt", x * x + 1),
    "acosh": lambda g, x, y: 1 / g.call("sqrt", (x - 1) * (x + 1)),
    "atanh": lambda g, x, y: 1 / ((1 - x) * (1 + x)),
    "exp": lambda g, x, y: y,
    "log": lambda g, x, y: 1 / x,
    "sqrt": lambda g, x, y: 1 / y / 2,
    "erf": lambda g, x, y: g.call("exp", -x * x) * _ERF_SLOPE,
    "erfc": lambda g, x, y: g.call("exp", -x * x) * -_ERF_SLOPE,
    # Only ever of the time, to find where a drift switches, for which ten digits are enough.
    "gamma": lambda g, x, y: (g.call("gamma", x + _NUDGE) - g.call("gamma", x - _NUDGE)) / (2 * _NUDGE),
    "fabs": lambda g, x, y: g.call("sign", x),
}


def gradients(roots: Sequence[Node], variables: Sequence[Node]) -> list[Gradient]:
    """Forward mode, carrying only the derivatives that are not zero."""
    known: dict[Node, Gradient] = {node: {i: node.graph.one} for i, node in enumerate(variables)}
    for node in in_order(roots, lambda node: node.stage < Stage.STATE):
        if node in known:
            continue
        inner = [] if node.op in _STEPS else [known.get(argument, {}) for argument in node.args]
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
    if node.op in _SLOPES:
        return _SLOPES[node.op](graph, node.args[0], node) * slopes[0]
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
        case "atan2":
            return (b * da - a * db) * (1 / (a * a + b * b))
        case "pow":
            return b * graph.call("pow", a, b - 1) * da + node * graph.call("log", a) * db
        case "mod":
            return da - graph.call("floor", a / b) * db
        case "minimum":
            return graph.call("select", graph.call("less_equal", a, b), da, db)
        case "maximum":
            return graph.call("select", graph.call("less_equal", b, a), da, db)
    raise AssertionError(f"no derivative of {node.op}")


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in in_order(roots, lambda node: node.stage < Stage.STATE):
        if node not in new:
            new[node] = rebuild(node, [new[a] for a in node.args]) if _is_computed(node) else node
    return [new[root] for root in roots]


def _is_computed(node: Node) -> bool:
    return node.stage is Stage.STATE and bool(node.args)


def rebuild(node: Node, args: list[Node]) -> Node:
    match node.op:
        case "scale":
            return args[0] * node.value
        case "+":
            return args[0] + args[1]
        case "-":
            return args[0] - args[1]
        case "*":
            return args[0] * args[1]
        case "/":
            return args[0] / args[1]
    return node.graph.call(node.op, *args)
