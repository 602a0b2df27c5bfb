"""Joins the moments of a function's kinked terms to those of its smooth ones."""

from collections.abc import Iterator, Sequence

from gicodegen.compiler.algebra.covariance_form import CovarianceForm
from gicodegen.compiler.algebra.kinks.moments import KinkMoments
from gicodegen.compiler.graph.nodes import Node

_SERIES_DEGREE = 12
"""Where a covariance has no closed form, its Hermite series is summed this far."""
_SERIES_DEGREE_OF_A_TABLE = 4
_FEW_CELLS = 16


class KinkedForm:
    """What the kinks add to the moments of the outputs of `smooth`."""

    def __init__(self, kinks: Sequence[KinkMoments], smooth: CovarianceForm, factors: Sequence[Node]) -> None:
        """Each output of `smooth` counts with its factor."""
        self.kinks, self.smooth, self.factors, self.graph = kinks, smooth, factors, smooth.graph

    def _in(self, output: int) -> list[KinkMoments]:
        return [kink for kink in self.kinks if kink.holds(output)]

    def mean(self, output: int) -> Node:
        return self.graph.sum(kink.mean(output) for kink in self._in(output))

    def slopes(self, output: int) -> Iterator[tuple[int, Node]]:
        for kink in self._in(output):
            yield from kink.slopes(output)

    def residual(self, first: int, second: int) -> Node:
        terms = [*self._with_smooth(first, second), *self._with_smooth(second, first)]
        for left in self._in(first):
            for right in self._in(second):
                if left is right:
                    terms.append(left.residual(first, second))
                    continue
                for degree in range(2, min(self._depth(left), self._depth(right)) + 1):
                    terms += [
                        p * q * self.smooth.gaussian.pairings(a, b)
                        for a, p in left.hermite(first, degree).items()
                        for b, q in right.hermite(second, degree).items()
                    ]
        return self.graph.sum(terms)

    def _with_smooth(self, kinked: int, smooth: int) -> Iterator[Node]:
        for kink in self._in(kinked):
            last = self.smooth.degree(smooth) if self.smooth.is_polynomial(smooth) else self._depth(kink)
            for degree in range(2, last + 1):
                yield self.factors[smooth] * self.smooth.covariance_with(smooth, kink.hermite(kinked, degree))

    def _depth(self, kink: KinkMoments) -> int:
        """One degree for all of a kink's covariances, which keeps Ω positive semidefinite."""
        least = _SERIES_DEGREE if kink.cells <= _FEW_CELLS else _SERIES_DEGREE_OF_A_TABLE
        return max(least, *map(self.smooth.degree, range(len(self.factors))))
