"""The expression graph. Equal expressions are one node, so subexpressions are shared as they are made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from fractions import Fraction
from itertools import groupby

from gicodegen.language.functions import CALLED, FUNCTIONS, X

Rational = int | Fraction
Place = tuple[str, int]
"""An array's name, and an index into it."""

OPERATION_LIMIT = 200_000
"""The most operations that deriving the moments of f, or of h, may take."""

_SMALL = 2**24
_UNARY = {name: function for name, function in CALLED.items() if len(FUNCTIONS[function].slopes) == 1}
_ODD = {name for name, function in _UNARY.items() if function(-X) == -function(X)} | {"sin_tail"}
_EVEN = {name for name, function in _UNARY.items() if function(-X) == function(X)}
_AT_ZERO = {name: int(function(0)) for name, function in _UNARY.items() if function(0).is_Integer}
_AT_ZERO |= {"sin_tail": 0, "exp_tail": 0}


class OverBudget(Exception):
    """A derivation passed OPERATION_LIMIT."""


class Stage(IntEnum):
    """How often a value changes, and so where it is computed."""

    LITERAL = 0
    PARAMS = 1
    ROW = 2
    STATE = 3


class Node:
    """A real value. `op` is one of + - * /, a function's name, or:

    - "literal": the exact rational `value`
    - "load": the entry at `place`
    - "scale": the small rational `value` times its argument

    Signs and small factors move outwards, so that 2a - 2b and b - a share a node.
    """

    __slots__ = ("args", "graph", "number", "op", "place", "stage", "value")

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], value: Rational, place: Place, stage: Stage
    ) -> None:
        self.graph, self.op, self.args, self.stage = graph, op, args, stage
        self.value, self.place = value, place
        self.number = len(graph.nodes)

    def __bool__(self) -> bool:
        """False only for the literal zero."""
        return self is not self.graph.zero

    def __neg__(self) -> Node:
        return self.graph.scale(-1, self)

    def __add__(self, other: Node | Rational) -> Node:
        return self.graph.add(self, self.graph.node(other))

    def __sub__(self, other: Node | Rational) -> Node:
        return self + -other

    def __rsub__(self, other: Rational) -> Node:
        return -self + other

    def __mul__(self, other: Node | Rational) -> Node:
        return self.graph.multiply(self, self.graph.node(other))

    def __truediv__(self, other: Node | Rational) -> Node:
        return self.graph.divide(self, self.graph.node(other))

    def __rtruediv__(self, other: Rational) -> Node:
        return self.graph.node(other) / self

    def __pow__(self, exponent: int) -> Node:
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else self.graph.one
        if exponent % 2:
            return self * self ** (exponent - 1)
        root = self ** (exponent // 2)
        return root * root

    __radd__ = __add__
    __rmul__ = __mul__

    def split(self) -> tuple[Rational, Node]:
        """A small rational factor, and the rest."""
        if self.op == "scale":
            return self.value, self.args[0]
        if self.op == "literal":
            if _is_small(self.value):
                return self.value, self.graph.one
            if self.value < 0:
                return -1, self.graph.node(-self.value)
        return 1, self

    def split_sign(self) -> tuple[int, Node]:
        return (-1, -self) if self.split()[0] < 0 else (1, self)


class Graph:
    """Makes nodes. Their numbers follow the order of making, so nothing depends on a hash."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[str, tuple[Node, ...], Rational, Place], Node] = {}
        self._allowance = math.inf
        self.zero, self.one = self.node(0), self.node(1)

    @contextmanager
    def budget(self, operations: int) -> Iterator[None]:
        self._allowance = operations
        try:
            yield
        finally:
            self._allowance = math.inf

    def spend(self, operations: float) -> None:
        self._allowance -= operations
        if self._allowance < 0:
            raise OverBudget

    def _make(
        self,
        op: str,
        args: tuple[Node, ...],
        value: Rational = 0,
        stage: Stage = Stage.PARAMS,
        place: Place = ("", 0),
    ) -> Node:
        key = (op, args, value, place)
        node = self.nodes.get(key)
        if node is None:
            self.spend(op != "scale")
            for argument in args:
                stage = max(stage, argument.stage)
            node = self.nodes[key] = Node(self, *key, stage)
        return node

    def node(self, value: Node | Rational) -> Node:
        if isinstance(value, Node):
            return value
        return self._make("literal", (), _plain(value), Stage.LITERAL)

    def load(self, array: str, index: int, stage: Stage = Stage.STATE) -> Node:
        return self._make("load", (), stage=stage, place=(array, index))

    def scale(self, factor: Rational, node: Node) -> Node:
        if factor == 1:
            return node
        if node.op == "literal" or not factor:
            return self.node(factor and factor * node.value)
        if node.op == "scale":
            factor, node = factor * node.value, node.args[0]
        if not _is_small(factor):
            return self.multiply(self.node(factor), node)
        return node if factor == 1 else self._make("scale", (node,), _plain(factor))

    def add(self, left: Node, right: Node) -> Node:
        if left is self.zero or right is self.zero:
            return left or right
        if left.op == right.op == "literal":
            return self.node(left.value + right.value)
        (p, a), (q, b) = left.split(), right.split()
        if a is b:
            return self.scale(p + q, a)
        if (a.stage, -a.number) < (b.stage, -b.number):
            p, a, q, b = q, b, p, a
        common = _common_factor(_size(p), _size(q))
        first, second = (self.scale(_ratio(_size(k), common), node) for k, node in ((p, a), (q, b)))
        return self.scale(
            common if p > 0 else -common, self._make("+" if p * q > 0 else "-", (first, second))
        )

    def multiply(self, left: Node, right: Node) -> Node:
        if left is self.zero or right is self.zero:
            return self.zero
        if left.op == right.op == "literal":
            return self.node(left.value * right.value)
        (p, a), (q, b) = left.split(), right.split()
        factor = p * q
        if (a.stage, a.number) > (b.stage, b.number):
            a, b = b, a
        if a is self.one:
            return self.scale(factor, b)
        if a.stage < b.stage:
            # Coefficients gather in the factor that changes least often, where they cost nothing.
            if b.op == "*" and b.args[0].stage < b.stage:
                return self.multiply(self.scale(factor, a) * b.args[0], b.args[1])
            a, factor = self.scale(_size(factor), a), 1 if factor > 0 else -1
        return self.scale(factor, self._make("*", (a, b)))

    def divide(self, top: Node, bottom: Node) -> Node:
        if bottom is self.one or top is self.zero:
            return top
        if bottom.op == "literal" and bottom and top.op == "literal":
            return self.node(Fraction(top.value) / bottom.value)
        if bottom and bottom.stage < top.stage == Stage.STATE:
            return top * (1 / bottom)
        (p, a), (q, b) = top.split_sign(), bottom.split_sign()
        return self.scale(p * q, self._make("/", (a, b)))

    def call(self, name: str, *arguments: Node | Rational) -> Node:
        args = tuple(map(self.node, arguments))
        if name in _AT_ZERO and not args[0]:
            return self.node(_AT_ZERO[name])
        if name in _ODD or name in _EVEN:
            sign, size = args[0].split_sign()
            return self.scale(sign if name in _ODD else 1, self._make(name, (size,)))
        if name == "atan2" and args[0].split()[0] < 0:
            # Where a = b, -(a - b) is a negative zero, which would turn π into -π.
            args = (self._make("-", (self.zero, -args[0])), args[1])
        if name == "select" and args[0].op == "literal":
            return args[1] if args[0] else args[2]
        if name == "select" and not args[1] and not args[2]:
            return self.zero
        return self._make(name, args)

    def sum(self, terms: Iterable[Node]) -> Node:
        """Like terms merged, slowly changing ones first, and in a balanced tree to keep chains short."""
        factors: dict[Node, Rational] = {}
        for term in terms:
            factor, node = term.split()
            factors[node] = factors.get(node, 0) + factor
        ordered = sorted(factors, key=lambda node: (node.stage, abs(factors[node]), node.number))
        return self._by_stage([self.scale(factors[n], n) for n in ordered if factors[n]], self.add, self.zero)

    def product(self, factors: Iterable[Node]) -> Node:
        ordered = sorted(factors, key=lambda node: (node.stage, node.number))
        return self._by_stage(ordered, self.multiply, self.one)

    @staticmethod
    def _by_stage(nodes: list[Node], combine: Callable[[Node, Node], Node], result: Node) -> Node:
        for _, group in groupby(nodes, lambda node: node.stage):
            level = list(group)
            while len(level) > 1:
                level = [*map(combine, level[::2], level[1::2]), *level[len(level) // 2 * 2 :]]
            result = combine(result, level[0])
        return result


def in_order(roots: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Every node that the roots need, once, each after its arguments."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not is_leaf(node):
                stack.extend((argument, False) for argument in reversed(node.args))
    return order


def is_negation(node: Node) -> bool:
    return node.op == "scale" and node.value == -1


def count_operations(roots: Iterable[Node]) -> int:
    """What the roots cost for each new state."""
    nodes = in_order(roots, lambda node: node.stage < Stage.STATE)
    return sum(node.stage is Stage.STATE and bool(node.args) and not is_negation(node) for node in nodes)


def _plain(value: Rational) -> Rational:
    return value.numerator if value.denominator == 1 else value


def _size(value: Rational) -> Rational:
    return value if value > 0 else -value


def _ratio(top: Rational, bottom: Rational) -> Rational:
    return top if bottom == 1 else _plain(Fraction(top, bottom))


def _is_small(value: Rational) -> bool:
    return abs(value.numerator) < _SMALL and value.denominator < _SMALL


def _common_factor(p: Rational, q: Rational) -> Rational:
    """What to take out of p a + q b, if that saves a product or may share one."""
    if p == q or (p != 1 and q != 1 and max(p, q) % min(p, q) == 0):
        return min(p, q)
    return 1
