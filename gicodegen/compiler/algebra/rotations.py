"""The terms that hold a rotation, as a series of second order about the mean.

A rotation's three entries of the mean hold the estimate itself, as modified Rodrigues parameters p, and its
rows of A and P are about the error e: the truth is exp(e) times the estimate. docs/navigation.md has more.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis
from gicodegen.compiler.algebra.expansion import Expander, Expansion
from gicodegen.compiler.graph import quaternions
from gicodegen.compiler.graph.calculus import Gradient, gradients, substitute
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Graph, Node
from gicodegen.compiler.graph.quaternions import Parts, cross
from gicodegen.language.expressions import Kind, Structure
from gicodegen.language.rotations.helpers import cosine_and_sinc, half_vector_of
from gicodegen.language.rotations.states import Rotation

MOST_NOISE = 16
"""What the series leaves out counts as noise of at most this many times the error's own variance."""


@dataclass(frozen=True)
class Series:
    """One output: its value at the mean, and its first and second derivatives there."""

    value: Node
    slopes: Gradient
    curvatures: dict[tuple[int, int], Node]
    """The lower triangle."""

    def expansion(self, expand: Expander) -> Expansion:
        def offset(variable: int) -> Expansion:
            return expand.linear(((variable, expand.graph.one),))

        terms = [expand.constant(self.value)]
        terms += [expand.product(expand.constant(slope), offset(j)) for j, slope in self.slopes.items()]
        for (j, k), curvature in self.curvatures.items():
            coefficient = expand.constant(curvature / 2 if j == k else curvature)
            terms.append(expand.product(coefficient, expand.product(offset(j), offset(k))))
        return expand.sum(terms)


class RotatedTerms:
    """At one value of the variables. An output that is a rotation has its error as its series."""

    def __init__(
        self, graph: Graph, analysis: Analysis, known: Mapping[sp.Symbol, Node], variables: Sequence[Node]
    ) -> None:
        self._graph, self._analysis, self._variables = graph, analysis, variables
        self._known, index = known, analysis.structure.index
        self._estimates = {
            rotation: quaternions.unpacked([variables[index[axis]] for axis in rotation.axes])
            for rotation in analysis.rotations
        }
        self._nudges = [graph.load("nudge", i) for i in range(len(variables))]
        self.lower = self._lowering(nudged=False)
        """Gives the node of any expression there."""

    def series(self) -> dict[int, Series]:
        """By output."""
        analysis, nudged = self._analysis, self._lowering(nudged=True)
        # The mean of a series could be no covariance, so a diffusion is taken at the estimate.
        still = self._lowering(nudged=True, still=analysis.rotations)
        nodes = {
            i: (nudged if i < analysis.size else still)(component.rotated)
            for i, component in enumerate(analysis.components)
            if isinstance(component.rotated, sp.Expr) and component.is_rotated
        }
        for first, own in analysis.rotation_outputs.items():
            nodes.update(enumerate(self._error(first, own, nudged), first))
        found = dict(zip(nodes, self._differentiated(list(nodes.values())), strict=True))
        for i in (first + axis for first in analysis.rotation_outputs for axis in range(3)):
            found[i] = replace(found[i], value=self._graph.zero)  # It would be mere rounding error.
        return found

    def finish(self, values: list[Node]) -> None:
        """Replace the errors of the outputs that are rotations by what the driver expects of them."""
        for first, own in self._analysis.rotation_outputs.items():
            parts, error = self._parts(first, self.lower), values[first : first + 3]
            if own and self._analysis.is_drift:
                rates = quaternions.angular_velocity(parts, self._estimates[own])
                p = [self._variables[self._analysis.structure.index[axis]] for axis in own.axes]
                values[first : first + 3] = quaternions.packed_rates(p, quaternions.added(rates, error))
            else:
                values[first : first + 3] = quaternions.packed(
                    quaternions.product([self._graph.one, *(x / 2 for x in error)], parts)
                )

    def _parts(self, first: int, lower: Lowering) -> Parts:
        return [lower(part) for part in self._analysis.components[first].rotated]

    def _error(self, first: int, own: Rotation | None, nudged: Lowering) -> Parts:
        """Of the next rotation or of a reading; in a drift, the error's rate of change."""
        centre = self._parts(first, self.lower)
        if own is None:
            return quaternions.small_difference(self._parts(first, nudged), centre)
        error = [self._nudges[self._analysis.structure.index[axis]] for axis in own.axes]
        # A turn about the body's own axes leaves the error as it is, and only adds to it.
        factor = _right_factor(self._analysis.components[first].rotated, own)
        lower = nudged if factor is None else self._lowering(nudged=True, still=[own])
        if self._analysis.is_drift:
            mean = quaternions.angular_velocity(centre, self._estimates[own])
            rates = quaternions.angular_velocity(self._parts(first, lower), [lower(x) for x in own.parts])
            change = [rate - at_mean for rate, at_mean in zip(rates, mean, strict=True)]
            midway = [m + c / 2 for m, c in zip(mean, change, strict=True)]
            return quaternions.added(change, cross(midway, error)) if factor is None else change
        if factor is not None and (half := half_vector_of(factor)):
            at_mean = [self.lower(x) for x in half]
            slopes = quaternions.turn_slopes(
                self._estimates[own], at_mean, *map(self.lower, cosine_and_sinc(half))
            )
            moves = [lower(x) - mean_x for x, mean_x in zip(half, at_mean, strict=True)]
            return quaternions.added(error, [quaternions.dot(row, moves) for row in slopes])
        change = quaternions.small_difference(self._parts(first, lower), centre)
        return change if factor is None else quaternions.added(error, change)

    def saturated(
        self, series: dict[int, Series], covariance: Callable[[int, int], Node]
    ) -> dict[int, Series]:
        """With the squares of each error divided by 1 + tr P / 2. A rotated vector's mean is then right both
        for a narrow error and for a boundless one."""
        series = dict(series)
        for rotation in self._analysis.rotations:
            axes = [self._analysis.structure.index[axis] for axis in rotation.axes]
            factor = 2 / (2 + self._graph.sum(covariance(j, j) for j in axes))
            for i in self._bounded_outputs(series):
                curvatures = series[i].curvatures.items()
                scaled = {(j, k): factor * x if j in axes and k in axes else x for (j, k), x in curvatures}
                series[i] = replace(series[i], curvatures=scaled)
        return series

    def _bounded_outputs(self, series: dict[int, Series]) -> list[int]:
        """Those that come back as the error goes round, unlike the error of another rotation."""
        components, size = self._analysis.components, self._analysis.size
        return [i for i in series if i < size and isinstance(components[i].rotated, sp.Expr)]

    def higher_orders(
        self, series: dict[int, Series], covariance: Callable[[int, int], Node]
    ) -> dict[tuple[int, int], Node]:
        """What to add to Ω for all that the series leaves out, which is much if the error is wide.

        A turn by e moves a vector by sin |e|, not by |e|. That is taken as noise in e of (tr P)² P. It is
        several times the mean square, since it is the same in row after row, and so does not average out.
        """
        analysis, graph, found = self._analysis, self._graph, dict[tuple[int, int], Node]()
        outputs = self._bounded_outputs(series)
        for rotation in analysis.rotations:
            axes = [analysis.structure.index[axis] for axis in rotation.axes]
            square = graph.sum(covariance(j, j) for j in axes) ** 2
            share = square / (1 + square / MOST_NOISE)
            noise = [[share * covariance(max(j, k), min(j, k)) for k in axes] for j in axes]
            slopes = {i: [series[i].slopes.get(j, graph.zero) for j in axes] for i in outputs}
            for i, j in ((i, j) for i in outputs for j in outputs if j <= i):
                term = quaternions.dot([quaternions.dot(row, slopes[i]) for row in noise], slopes[j])
                found[i, j] = found.get((i, j), graph.zero) + term
        return found

    def _differentiated(self, nodes: list[Node]) -> list[Series]:
        found = []
        at_mean = dict.fromkeys(self._nudges, self._graph.zero)
        for node, slopes in zip(nodes, gradients(nodes, self._nudges), strict=True):
            seconds = zip(slopes, gradients(list(slopes.values()), self._nudges), strict=True)
            curvatures = {(j, k): x for j, gradient in seconds for k, x in gradient.items() if k <= j}
            value, *others = substitute([node, *slopes.values(), *curvatures.values()], at_mean)
            found.append(
                Series(
                    value,
                    {j: x for j, x in zip(slopes, others, strict=False) if x},
                    {jk: x for jk, x in zip(curvatures, others[len(slopes) :], strict=True) if x},
                )
            )
        return found

    def _lowering(self, nudged: bool, still: Sequence[Rotation] = ()) -> Lowering:
        """With `nudged`, each variable is moved a little from its value, but for the rotations `still`."""
        analysis, zero = self._analysis, self._graph.zero
        nudges = self._nudges if nudged else [zero] * len(self._nudges)
        values = {x: at + by for x, at, by in zip(analysis.variables, self._variables, nudges, strict=True)}
        lower = _RotationLowering(self._graph, analysis.structure, {**self._known, **values})
        lower.estimates = self._estimates
        lower.errors = {
            rotation: [nudges[analysis.structure.index[axis]] for axis in rotation.axes]
            for rotation in analysis.rotations
            if nudged and rotation not in still
        }
        return lower


class _RotationLowering(Lowering):
    """Differentiates a polynomial in one quaternion as a whole. The derivatives of a rotation matrix's
    entries are then seen to be other entries, and cost nothing."""

    estimates: dict[Rotation, Parts]
    errors: dict[Rotation, Parts]

    def _lower(self, expression: sp.Basic) -> Node:
        if self.structure.kind(expression) is Kind.OTHER:
            for rotation in self.estimates:
                if (polynomial := _polynomial(expression, rotation)) is not None:
                    return self._expanded(polynomial, rotation)
        return super()._lower(expression)

    def _expanded(self, polynomial: sp.Poly, rotation: Rotation) -> Node:
        def at_estimate(p: sp.Poly) -> Node:
            return self.graph.sum(
                self(c)
                * self.graph.product(x**k for x, k in zip(self.estimates[rotation], powers, strict=True))
                for powers, c in p.terms()
            )

        terms, error = [at_estimate(polynomial)], self.errors.get(rotation, [])
        for j, first in enumerate(error):
            terms.append(first * at_estimate(_turned(polynomial, j)))
            for k, second in enumerate(error[: j + 1]):
                both = _turned(_turned(polynomial, j), k) + _turned(_turned(polynomial, k), j)
                terms.append(first * second * at_estimate(both.quo_ground(4 if j == k else 2)))
        return self.graph.sum(terms)


@cache
def _polynomial(expression: sp.Basic, rotation: Rotation) -> sp.Poly | None:
    """The expression, if it is a polynomial in the rotation's parts with rational coefficients."""
    if expression.is_Rational or expression.is_Float or expression in rotation.parts:
        return sp.Poly(
            sp.Rational(expression) if expression.is_Number else expression, *rotation.parts, domain=sp.QQ
        )
    if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= 4:
        base = _polynomial(expression.base, rotation)
        return None if base is None else base ** int(expression.exp)
    if not (expression.is_Add or expression.is_Mul):
        return None
    total, *others = (_polynomial(argument, rotation) for argument in expression.args)
    for other in others:
        if total is None or other is None:
            return None
        total = total + other if expression.is_Add else total * other
    return total


@cache
def _turned(polynomial: sp.Poly, axis: int) -> sp.Poly:
    """Its derivative by a turn about one of the world's axes."""
    unit = sp.Quaternion(0, *(sp.Rational(k == axis, 2) for k in range(3)))
    rates = (unit * sp.Quaternion(*polynomial.gens)).args
    return sum(polynomial.diff(part) * rate for part, rate in zip(polynomial.gens, rates, strict=True))


def _right_factor(parts: Sequence[sp.Expr], rotation: Rotation) -> sp.Quaternion | None:
    """The quaternion, free of q, that q is multiplied by to give these parts."""
    structure = Structure(rotation.parts)
    if any(structure.kind(part) is not Kind.AFFINE for part in parts):
        return None
    affine = [structure.affine_parts(part) for part in parts]
    columns = [[each.slopes.get(j, sp.S.Zero) for each in affine] for j in range(4)]
    factor = sp.Quaternion(*columns[0])
    expected = [list((sp.Quaternion(*unit) * factor).args) for unit in sp.eye(4).tolist()]
    return factor if columns == expected and not any(each.offset for each in affine) else None
