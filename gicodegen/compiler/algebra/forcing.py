"""How a drift depends on time: where it switches, and how fast it varies in between.

A switch is a comparison, a floor or the like, of the time. Its outcome is called its cell. With every cell
held, the drift is smooth, so the integrator holds them until the first one's guard leaves it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from gicodegen.compiler.graph.calculus import gradients, rebuild
from gicodegen.compiler.graph.nodes import Node, Stage, in_order

_PERIODIC = {"sin", "cos", "tan", "sin_tail"}
_SINGULAR_AT_ZERO = {"log", "sqrt"}
_WITHOUT_FEATURES = {"+", "-", "*", "scale", "select", "load", "less", "less_equal", "equal", "sign"}
_WITHOUT_FEATURES |= {"fabs", "minimum", "maximum", "floor", "ceil", "mod"}
_MOST_TURNING_POINTS = 6
"""How many derivatives of a polynomial guard are watched. Of any other guard, two are."""


class Switch(NamedTuple):
    guard: Node
    found: Node
    """The cell that the guard lies in."""
    ahead: Node
    """The time until the guard leaves the cell that is held, at its present speed."""


class HeldSwitches:
    """Rewrites nodes so that they read the time from `now`, and their switches' outcomes from `cells`."""

    def __init__(self, time: Node) -> None:
        self.graph = time.graph
        self.switches: list[Switch] = []
        self._now = self.graph.load("now", 0)
        self._held = {time: self._now}
        self._cells: dict[tuple[Node, bool], Node] = {}
        self._varies = {self._now: True}

    def __call__(self, roots: Iterable[Node]) -> list[Node]:
        roots = list(roots)
        for node in in_order(roots, lambda node: node.stage < Stage.ROW or node in self._held):
            if node not in self._held:
                self._held[node] = self._hold(node)
        return [self._held[root] for root in roots]

    def varies(self, held: Node) -> bool:
        """Whether it changes between two switches."""
        for node in in_order([held], lambda node: node in self._varies):
            if node not in self._varies:
                self._varies[node] = any(self._varies[argument] for argument in node.args)
        return self._varies[held]

    def _hold(self, node: Node) -> Node:
        if node.stage < Stage.ROW or all(self._held[a] is a for a in node.args):
            return node
        args = [self._held[argument] for argument in node.args]
        if node.stage is Stage.STATE or not any(map(self.varies, args)):
            return rebuild(node, args)
        a, b, call = args[0], args[-1], self.graph.call
        match node.op:
            case "less":
                return self._is_positive(b - a)
            case "less_equal":
                return 1 - self._is_positive(a - b)
            case "sign":
                return self._is_positive(a) - self._is_positive(-a)
            case "fabs":
                return call("select", self._is_positive(a), a, -a)
            case "minimum" | "maximum":
                return call("select", self._is_positive(b - a if node.op == "minimum" else a - b), a, b)
            case "floor":
                return self._cell(a, counts=True)
            case "ceil":
                return -self._cell(-a, counts=True)
            case "mod":
                return a - b * self._cell(a / b, counts=True)
            case "select" if a.op == "equal" and self.varies(a) and not self.varies(b):
                # The value of a step at its very edge counts only if its argument stays there.
                return call("select", a * call("equal", self._slope(a.args[0] - a.args[1]), 0), *args[1:])
        return rebuild(node, args)

    def _is_positive(self, guard: Node) -> Node:
        return self._cell(guard, counts=False) if self.varies(guard) else self.graph.call("less", 0, guard)

    def _cell(self, guard: Node, counts: bool) -> Node:
        """The guard's whole part if it `counts`, or else whether it is positive."""
        if (guard, counts) not in self._cells:
            self._add_switch(guard, counts)
            # Between its turning points a guard cannot leave its cell and come back unseen.
            slope = guard
            for _ in range(_MOST_TURNING_POINTS if self._is_polynomial(guard) else 2):
                slope = self._slope(slope)
                if self.varies(slope) and (slope, False) not in self._cells:
                    self._add_switch(slope, counts=False)
        return self._cells[guard, counts]

    def _add_switch(self, guard: Node, counts: bool) -> None:
        call, slope = self.graph.call, self._slope(guard)
        cell = self._cells[guard, counts] = self.graph.load("cells", len(self.switches), Stage.ROW)
        if counts:
            found, edge = call("floor", guard), cell + call("less", 0, slope)
        else:
            found, edge = call("less", 0, guard), self.graph.zero
        self.switches.append(Switch(guard, found, (edge - guard) / slope))

    def _slope(self, held: Node) -> Node:
        return gradients([held], [self._now])[0].get(0, self.graph.zero)

    def _is_polynomial(self, held: Node) -> bool:
        return all(node.op in _WITHOUT_FEATURES for node in self._varying([held]))

    def _varying(self, roots: Sequence[Node]) -> list[Node]:
        return [node for node in in_order(roots, lambda node: not self.varies(node)) if self.varies(node)]

    def paces(self, roots: Sequence[Node]) -> list[Node]:
        """For each function of the time in these held nodes, the square of the rate at which it can change.

        A step shorter than the inverse of the rate cannot pass over a wave or a pulse unseen.
        """
        call, paces = self.graph.call, []
        for node, weight in self._weights(roots).items():
            for argument, scale in self._features(node):
                if self.varies(argument):
                    slope = self._slope(argument)
                    pace = (slope / scale) ** 2 + call("fabs", self._slope(slope)) / scale
                    paces.append(call("select", weight, weight * pace, 0))
        return list(dict.fromkeys(pace for pace in paces if pace))

    def _features(self, node: Node) -> list[tuple[Node, Node]]:
        """The function's arguments, each with how far it can move before the function changes its look."""
        call, args = self.graph.call, node.args

        def saturating(argument: Node) -> tuple[Node, Node]:
            return argument, 1 + call("fabs", argument) / 2

        def singular(argument: Node) -> tuple[Node, Node]:
            return argument, call("fabs", argument)

        if node.op in _WITHOUT_FEATURES:
            return []
        if node.op in _PERIODIC:
            return [(args[0], self.graph.one)]
        if node.op in _SINGULAR_AT_ZERO or node.op == "/":
            return [singular(args[-1])]
        if node.op == "pow":
            return [singular(args[0]), saturating(args[1] * call("log", call("fabs", args[0])))]
        if node.op == "atan2":
            return [singular(args[0] ** 2 + args[1] ** 2)]
        return [saturating(argument) for argument in args]

    def _weights(self, roots: Sequence[Node]) -> dict[Node, Node]:
        """The power to which each varying node is raised, or zero while it is switched off."""
        call = self.graph.call
        uses: dict[Node, list[Node]] = defaultdict(list, {root: [self.graph.one] for root in roots})
        weights = {}
        for node in reversed(self._varying(roots)):
            weight = weights[node] = self._largest(uses[node])
            shares = [weight] * len(node.args)
            if node.op == "select" and not self.varies(node.args[0]) and node.args[0].stage < Stage.STATE:
                shares[1:] = call("select", node.args[0], weight, 0), call("select", node.args[0], 0, weight)
            elif node.op == "*" and node.args[0] is node.args[1]:
                shares = [2 * weight] * 2
            elif node.op == "*":
                shares = [self._unless_off(other, weight) for other in reversed(node.args)]
            for argument, share in zip(node.args, shares, strict=True):
                uses[argument].append(share)
        return weights

    def _unless_off(self, factor: Node, weight: Node) -> Node:
        # A param that is zero switches nothing off: the gradient by it still sees the other factor.
        gates = [node for node in _factors(factor) if _is_gate(node)]
        if not gates:
            return weight
        return self.graph.call("select", self.graph.call("equal", self.graph.product(gates), 0), 0, weight)

    def _largest(self, nodes: list[Node]) -> Node:
        literals = [node.value for node in nodes if node.op == "literal"]
        others = [node for node in dict.fromkeys(nodes) if node.op != "literal"]
        if literals:
            others.append(self.graph.node(max(literals)))
        return reduce(lambda a, b: self.graph.call("maximum", a, b), others)


def _factors(node: Node) -> list[Node]:
    nodes = in_order([node], lambda part: part.op not in ("*", "scale"))
    return [part for part in nodes if part.op not in ("*", "scale")]


def _is_gate(node: Node) -> bool:
    """Whether it is made of cells and comparisons alone."""
    parts = in_order([node], lambda part: part.op in ("less", "less_equal", "equal"))
    return {part.place[0] for part in parts if part.op == "load"} == {"cells"}
