"""Gaussian integrals of a function that is a polynomial on each cell of a line."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import zip_longest

from gicodegen.compiler.graph.nodes import Graph, Node

Local = tuple[Node, ...]
"""A polynomial on one cell, by rising powers of z less the cell's anchor."""
Sliced = tuple[Local, ...]
"""A function of z, cell by cell."""

_FAR = 2**23
"""Deviations beyond which nothing lies."""
_MASSLESS = 40
"""Deviations beyond which a cell's mass underflows."""


class Slices:
    """The cells of u ~ N(mean, variance), in z = (u - mean) / deviation.

    A cell's anchor is its point nearest the mean. Powers are taken about it, so that neither a far cell nor
    a narrow one cancels digits. One more cell follows them, and has all the mass where the variance is zero.
    """

    def __init__(
        self, graph: Graph, mean: Node, variance: Node, ends: Sequence[tuple[Node | None, Node | None]]
    ) -> None:
        call = graph.call
        self.graph, self._mean, self._ends = graph, mean, ends
        self.is_spread = call("less", 0, variance)
        root = call("sqrt", call("select", self.is_spread, variance, 1))
        self.deviation, self.inverse = self.is_spread * root, self.is_spread / root
        far = self.is_spread * _FAR
        self._bounds = [
            (
                -far if low is None else (low - mean) * self.inverse,
                far if high is None else (high - mean) * self.inverse,
            )
            for low, high in ends
        ]
        self._weighted = cache(self._weighted_moment)
        self.hermite = cache(self._hermite)
        self.centred = cache(self._centred)

    def function(self, polynomials: Sequence[Sequence[Node]], at_mean: Node) -> Sliced:
        """From each cell's polynomial in u."""
        cells = []
        for i, (polynomial, (low, high)) in enumerate(zip(polynomials, self._ends, strict=True)):
            # The first shift is exact for numbers, and costs nothing at run time.
            origin = next((end for end in (low, high) if end is not None), self.graph.zero)
            local = shifted(shifted(polynomial, origin), self._nearest(i) - origin)
            cells.append(tuple(c * self.deviation**power for power, c in enumerate(local)))
        return (*cells, (self.graph.call("select", self.is_spread, 0, at_mean),))

    def polynomial(self, coefficients: Sequence[Node]) -> Sliced:
        """From one polynomial in z."""
        return tuple(shifted(coefficients, self._anchor(i)) for i in range(len(self._ends) + 1))

    def sum(self, functions: Iterable[Sliced]) -> Sliced:
        return tuple(
            tuple(map(self.graph.sum, zip_longest(*cell, fillvalue=self.graph.zero)))
            for cell in zip(*functions, strict=True)
        )

    def product(self, first: Sliced, second: Sliced) -> Sliced:
        return tuple(
            tuple(
                self.graph.sum(a * q[k - j] for j, a in enumerate(p) if 0 <= k - j < len(q))
                for k in range(len(p) + len(q) - 1)
            )
            for p, q in zip(first, second, strict=True)
        )

    def integral(self, function: Sliced, order: int = 0) -> Node:
        """E[function × He_order(z)], summed as it stands."""
        return self.graph.sum(
            c * self._weighted(i, order, power)
            for i, cell in enumerate(function)
            for power, c in enumerate(cell)
            if c
        )

    def _hermite(self, function: Sliced, order: int) -> Node:
        """The same, without the rounding that a large level would bring."""
        level, rest = self._levelled(function)
        return self.integral(rest, order) + (0 if order else level)

    def _centred(self, function: Sliced, slope_too: bool) -> Sliced:
        """Less its mean, and if asked less its regression on z."""
        _, rest = self._levelled(function)
        fit = [-self.integral(rest, order) for order in range(1 + slope_too)]
        return self.sum([rest, self.polynomial(fit)])

    def _levelled(self, function: Sliced) -> tuple[Node, Sliced]:
        level = self.integral(tuple(cell[:1] for cell in function))
        return level, tuple((cell[0] - level, *cell[1:]) for cell in function)

    def _nearest(self, i: int) -> Node:
        low, high = self._ends[i]
        u = self._mean if high is None else self.graph.call("minimum", high, self._mean)
        return u if low is None else self.graph.call("maximum", low, u)

    def _anchor(self, i: int) -> Node:
        if i == len(self._ends):
            return self.graph.zero
        # That of a cell beyond all mass may be so far off that its powers overflow.
        distance = (self._nearest(i) - self._mean) * self.inverse
        call = self.graph.call
        return call("select", call("less", call("fabs", distance), _MASSLESS), distance, 0)

    def _weighted_moment(self, i: int, order: int, power: int) -> Node:
        """The integral over a cell of He_order(z) (z - anchor)^power."""
        if i == len(self._ends):
            moment = math.prod(range(power - order - 1, 0, -2)) * math.perm(power, order)
            return (1 - self.is_spread) * (0 if (power - order) % 2 else moment)
        if not order:
            return self.graph.call("normal_slice", power, *self._bounds[i])
        result = self._weighted(i, order - 1, power + 1) + self._anchor(i) * self._weighted(
            i, order - 1, power
        )
        return result - self._weighted(i, order - 2, power) * (order - 1) if order > 1 else result


def shifted(coefficients: Sequence[Node], origin: Node) -> Local:
    """The same polynomial in powers of the distance from the origin."""
    result = list(coefficients)
    for done in range(len(result) - 1):
        for k in reversed(range(done, len(result) - 1)):
            result[k] += result[k + 1] * origin
    return tuple(result)
