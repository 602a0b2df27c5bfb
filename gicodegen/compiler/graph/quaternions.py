"""Quaternions and vectors of nodes. A packed rotation is p = (x, y, z) / (1 + w), where w is not negative."""

from fractions import Fraction

from gicodegen.compiler.graph.nodes import Node

Parts = list[Node]
"""w, x, y, z, or a vector's three."""

TINY_SQUARE = Fraction(1, 2**60)


def added(a: Parts, b: Parts) -> Parts:
    return [x + y for x, y in zip(a, b, strict=True)]


def dot(a: Parts, b: Parts) -> Node:
    return a[0].graph.sum(x * y for x, y in zip(a, b, strict=True))


def cross(a: Parts, b: Parts) -> Parts:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def product(a: Parts, b: Parts) -> Parts:
    along = [a[0] * y + b[0] * x for x, y in zip(a[1:], b[1:], strict=True)]
    return [a[0] * b[0] - dot(a[1:], b[1:]), *added(along, cross(a[1:], b[1:]))]


def conjugate(q: Parts) -> Parts:
    return [q[0], *(-x for x in q[1:])]


def packed(q: Parts) -> Parts:
    """Of a quaternion of any length."""
    call, length = q[0].graph.call, q[0].graph.call("sqrt", dot(q, q))
    scale = 1 / (q[0] + call("select", call("less", q[0], 0), -length, length))
    return [scale * x for x in q[1:]]


def unpacked(p: Parts) -> Parts:
    scale = 2 / (1 + dot(p, p))
    return [scale - 1, *(scale * x for x in p)]


def small_difference(q: Parts, centre: Parts) -> Parts:
    """The rotation vector that takes `centre` to q, to second order. Their lengths do not matter."""
    w, *vector = product(q, conjugate(centre))
    scale = 2 / w
    return [scale * x for x in vector]


def turn_slopes(q: Parts, half: Parts, cosine: Node, sinc: Node) -> list[Parts]:
    """How the unit q times exp(2 half) turns about the world's axes, by each entry of `half`."""
    graph, square = cosine.graph, dot(half, half)
    # What this loses to cancellation, its product with two entries of `half` gives back.
    bend = graph.call("select", graph.call("less", square, TINY_SQUARE), 0, (1 - sinc * cosine) / square)
    units = [[graph.node(int(i == j)) for j in range(3)] for i in range(3)]
    along_body = [
        [
            sinc * cosine * u + sinc * sinc * c + bend * x * y
            for u, c, y in zip(unit, cross(half, unit), half, strict=True)
        ]
        for unit, x in zip(units, half, strict=True)
    ]
    w, vector = q[0], q[1:]
    rows = [
        [
            (w * w - dot(vector, vector)) * u + 2 * (x * y - w * c)
            for u, c, y in zip(unit, cross(vector, unit), vector, strict=True)
        ]
        for unit, x in zip(units, vector, strict=True)
    ]
    return [[2 * dot(row, column) for column in along_body] for row in rows]


def angular_velocity(rates: Parts, q: Parts) -> Parts:
    """About the world's axes, of a unit quaternion whose parts change at these rates."""
    return [2 * x for x in product(rates, conjugate(q))[1:]]


def packed_rates(p: Parts, velocity: Parts) -> Parts:
    """How p changes at that angular velocity."""
    straight, along = (1 - dot(p, p)) / 4, dot(p, velocity)
    return [
        straight * v + (c + along * x) / 2 for v, c, x in zip(velocity, cross(velocity, p), p, strict=True)
    ]
