"""Greedy Horner factoring of a sum of products."""

import heapq
from collections.abc import Iterable, Sequence

from gicodegen.compiler.graph.nodes import Graph, Node


def factored_sum(graph: Graph, products: Iterable[Sequence[Node]]) -> Node:
    """Take out the factor that most products share, from those products, until none is shared."""
    remaining = {i: list(factors) for i, factors in enumerate(products)}
    holders: dict[Node, set[int]] = {}
    for i, factors in remaining.items():
        for factor in factors:
            if factor.op != "literal" or factor.split()[1] is not graph.one:
                holders.setdefault(factor, set()).add(i)

    queue = [(-len(held), factor.number, factor) for factor, held in holders.items() if len(held) > 1]
    heapq.heapify(queue)
    terms = []
    while queue:
        stale_count, _, factor = heapq.heappop(queue)
        held = [i for i in sorted(holders[factor]) if i in remaining]
        if len(held) == -stale_count:
            group = [remaining.pop(i) for i in held]
            power = min(factors.count(factor) for factors in group)
            for factors in group * power:
                factors.remove(factor)
            terms.append(factor**power * factored_sum(graph, group))
        elif len(held) > 1:
            heapq.heappush(queue, (-len(held), factor.number, factor))
    return graph.sum([*terms, *map(graph.product, remaining.values())])
