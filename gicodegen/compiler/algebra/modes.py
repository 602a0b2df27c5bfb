"""The one Markov chain that the model's independent mode symbols make together."""

from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Node
from gicodegen.language.definition import Definition
from gicodegen.language.modes import stationary_weights
from gicodegen.language.singularities import with_limits


def mode_chances(model: Definition, lower: Lowering) -> tuple[list[list[Node]], list[Node]]:
    """The transition matrix, and the chances at row 0."""
    graph = lower.graph
    transition, first = [[graph.one]], [graph.one]
    for chain in model.modes.values():
        matrix = [[lower(with_limits(chance)) for chance in row] for row in chain.transition]
        if chain.first:
            own = [lower(with_limits(chance)) for chance in chain.first]
        else:
            weights = stationary_weights(matrix, graph.one, _ratio)
            own = [weight / graph.sum(weights) for weight in weights]
        transition = [_outer(earlier, row) for earlier in transition for row in matrix]
        first = _outer(first, own)
    return transition, first


def _ratio(top: Node, bottom: Node) -> Node:
    call = top.graph.call
    return top / (bottom if bottom.op == "literal" else call("select", call("less", 0, bottom), bottom, 1))


def _outer(slow: list[Node], fast: list[Node]) -> list[Node]:
    return [a * b for a in slow for b in fast]
