"""Derives everything that a package computes about f or h, as nodes of the graph."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis, Component
from gicodegen.compiler.algebra.covariance_form import CovarianceForm
from gicodegen.compiler.algebra.eigen_form import EigenForm
from gicodegen.compiler.algebra.expansion import DEGREE_LIMIT, Expander
from gicodegen.compiler.algebra.exponentials import Exponentials
from gicodegen.compiler.algebra.gaussian import Gaussian
from gicodegen.compiler.algebra.hazards import find_hazards
from gicodegen.compiler.algebra.kinks.form import KinkedForm
from gicodegen.compiler.algebra.kinks.moments import KinkMoments
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.algebra.remainder import Remainder, find_remainder, taylor_series
from gicodegen.compiler.algebra.rotations import RotatedTerms
from gicodegen.compiler.graph.calculus import Gradient, gradients
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import OPERATION_LIMIT, Graph, Node, OverBudget, Stage, count_operations
from gicodegen.errors import ModelError
from gicodegen.language.definition import Definition
from gicodegen.language.expressions import Kind, brief

_WORTH_A_SECOND_TRY = 5_000
"""Up to this many operations, the moments are derived both ways and the cheaper is kept."""


@dataclass(frozen=True)
class MomentNodes:
    mean: list[Node]
    slopes: list[dict[int, Node]]
    residual: dict[tuple[int, int], Node]
    """The lower triangle of Ω."""

    def roots(self) -> list[Node]:
        return [
            *self.mean,
            *(slope for row in self.slopes for slope in row.values()),
            *self.residual.values(),
        ]

    def operations(self) -> int:
        return count_operations(self.roots())


def known_symbols(graph: Graph, model: Definition) -> dict[sp.Symbol, Node]:
    """The nodes of the symbols that are not random."""
    row = (*model.inputs, *[None] * bool(model.modes), model.step, model.time, model.dt)
    known = {symbol: graph.load("params", i, Stage.PARAMS) for i, symbol in enumerate(model.params)}
    known |= {symbol: graph.load("row", i, Stage.ROW) for i, symbol in enumerate(row) if symbol is not None}
    if model.modes:
        mode, (slowest, *others) = graph.load("row", len(model.inputs), Stage.ROW), model.modes
        for symbol in reversed(others):
            size = len(model.modes[symbol].transition)
            known[symbol], mode = graph.call("mod", mode, size), graph.call("floor", mode / size)
        known[slowest] = mode
    return known


class Derivation:
    """The moments of one function, and what is left to quadrature."""

    def __init__(self, graph: Graph, model: Definition, analysis: Analysis, options: Options) -> None:
        self.graph, self.analysis, self.options = graph, analysis, options
        self._known = known_symbols(graph, model)
        self._refuse_what_the_options_exclude()
        self._remainder = find_remainder(graph, analysis, self._known)
        self.remainder = self._remainder if options.fallback == "quadrature" else Remainder([], {})
        self.coupled = bool(self.remainder.values) and any(
            analysis.structure.kind(c.exact + c.kinked) > Kind.AFFINE or c.is_rotated
            for c in analysis.components
        )
        # Noises are centred and independent, unless quadrature conditions them on its nodes.
        self._general = len(analysis.variables if self.coupled else analysis.states)
        self.point = [graph.load("z", i) for i in range(len(analysis.variables))]
        self._rotated = RotatedTerms(graph, analysis, self._known, self.point)
        self.at_point = self._rotated.lower if analysis.rotations else self.at(self.point)
        self.hazards = find_hazards(analysis, self.at_point)

    def at(self, variables: list[Node]) -> Lowering:
        values = dict(zip(self.analysis.variables, variables, strict=True))
        return Lowering(self.graph, self.analysis.structure, self._known | values)

    @cached_property
    def tangent(self) -> tuple[list[Node], list[Gradient]]:
        """The outputs at `point`, and their Jacobian."""
        components, lower = self.analysis.components, self.at_point
        values = [
            lower(c.exact + c.kinked + c.remainder if c.is_rotated else c.expression) for c in components
        ]
        slopes, zero = gradients(values, self.point), self.graph.zero
        for i, series in self._rotated.series().items():
            values[i] += series.value
            columns = sorted({*slopes[i], *series.slopes})
            slopes[i] = {j: slopes[i].get(j, zero) + series.slopes.get(j, zero) for j in columns}
        self._rotated.finish(values)
        return values, slopes

    def _refuse_what_the_options_exclude(self) -> None:
        for component in self.analysis.components:
            kind = self.analysis.structure.kind(component.expression)
            if self.options.form == "eigen" and (kind > Kind.POLYNOMIAL or component.is_rotated):
                raise ModelError(
                    f"the eigen form takes only polynomials, and {component.label} = "
                    f'{brief(component.expression)} is not one. Use form="covariance".'
                )
            if self.options.fallback == "error" and not component.is_exact:
                raise ModelError(
                    f"{component.label} has no closed-form moments, because of {component.obstacle()}. "
                    'Use fallback="quadrature" or fallback="taylor" to approximate that part.'
                )

    def moments(self, careful: bool = True) -> MomentNodes:
        """In whichever variables are cheaper. A near tie goes to grouped ones, which round better."""
        if self.options.form == "eigen":
            return self._moments(grouped=False, careful=careful)
        try:
            grouped = self._moments(grouped=True, careful=careful)
        except _TooLarge as refusal:
            if not refusal.may_fit_ungrouped:
                raise
            return self._moments(grouped=False, careful=careful)
        if grouped.operations() < _WORTH_A_SECOND_TRY:
            with suppress(_TooLarge):
                plain = self._moments(grouped=False, careful=careful, limit=4 * _WORTH_A_SECOND_TRY)
                if plain.operations() < 0.8 * grouped.operations():
                    return plain
        return grouped

    def _covariance(self, i: int, j: int) -> Node:
        if i != j and i >= self._general:
            return self.graph.zero
        return self.graph.load("P", i * len(self.analysis.variables) + j)

    def _moments(self, grouped: bool, careful: bool, limit: int = OPERATION_LIMIT) -> MomentNodes:
        graph, analysis, size = self.graph, self.analysis, len(self.analysis.variables)
        mean = [graph.load("mean", i) if i < self._general else graph.zero for i in range(size)]
        gaussian = Gaussian(graph, self._covariance)
        exponentials = Exponentials(gaussian, careful)
        lower = self.at(mean)
        expand = Expander(lower, exponentials, grouped)
        form = EigenForm(gaussian, size) if self.options.form == "eigen" else CovarianceForm(exponentials)

        result, factors = MomentNodes([], [], {}), []
        rotated = RotatedTerms(graph, analysis, self._known, mean)
        series = rotated.saturated(rotated.series(), self._covariance)
        with graph.budget(limit):
            for i, component in enumerate(analysis.components):
                with self._blaming(component, gaussian):
                    affine, coefficient, core = self._peeled(component)
                    parts = [expand(core), *([series[i].expansion(expand)] if i in series else [])]
                    if self.options.fallback == "taylor" and component.has_remainder:
                        parts.append(taylor_series(self._remainder, i, self.options.order, mean, expand))
                    form.add(expand.sum(parts))
                    factors.append(factor := lower(coefficient))

                    result.mean.append(lower(affine) + factor * form.mean(i))
                    slopes = {j: factor * slope for j, slope in form.slopes(i).items()}
                    for j, slope in analysis.structure.affine_parts(affine).slopes.items():
                        slopes[j] = lower(slope) + slopes.get(j, graph.zero)
                    result.slopes.append(dict(sorted(slopes.items())))
                    for j in range(i + 1 if i < analysis.size else 0):
                        result.residual[i, j] = factor * factors[j] * form.residual(i, j)
            if analysis.kinks:
                assert isinstance(form, CovarianceForm)
                with self._blaming(analysis.components[analysis.kinks[0].terms[0].output], gaussian):
                    kinks = [KinkMoments(kink, expand, mean) for kink in analysis.kinks]
                    self._add_kinks(result, KinkedForm(kinks, form, factors))
        for place, entry in rotated.higher_orders(series, self._covariance).items():
            result.residual[place] += entry
        rotated.finish(result.mean)
        return result

    def _add_kinks(self, moments: MomentNodes, form: KinkedForm) -> None:
        for i, slopes in enumerate(moments.slopes):
            moments.mean[i] += form.mean(i)
            for j, slope in form.slopes(i):
                slopes[j] = slope + slopes.get(j, self.graph.zero)
            moments.slopes[i] = dict(sorted(slopes.items()))
        # A drift moves the covariance through A alone.
        for i, j in () if self.analysis.is_drift else moments.residual:
            moments.residual[i, j] += form.residual(i, j)

    def _peeled(self, component: Component) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """A polynomial as affine + coefficient × core, so that the δ of x + δ g(x) is multiplied in once."""
        structure = self.analysis.structure
        if structure.kind(component.expression) is Kind.POLYNOMIAL and not component.is_rotated:
            affine, others = structure.split_sum(component.expression)
            if len(others) == 1:
                coefficient, factors = structure.split_product(others[0])
                return affine, coefficient, sp.Mul(*factors)
        return sp.S.Zero, sp.S.One, component.exact

    @contextmanager
    def _blaming(self, component: Component, gaussian: Gaussian) -> Iterator[None]:
        try:
            yield
        except OverBudget:
            remedy = "Lower the degree. For a differential equation, give `drift` in place of its steps."
            if self.options.form == "eigen":
                remedy = 'Use form="covariance", which is far shorter.'
            elif self.options.fallback == "taylor" and component.has_remainder:
                remedy = 'Lower the order, or use fallback="quadrature".'
            refusal = _TooLarge(
                f"the moments of {self.analysis.name} pass the limit of {OPERATION_LIMIT:,} operations or "
                f"degree {DEGREE_LIMIT} at {component.label} = {brief(component.expression)}. {remedy}"
            )
            refusal.may_fit_ungrouped = len(gaussian.directions) > len(self.analysis.variables)
            raise refusal from None


class _TooLarge(ModelError):
    may_fit_ungrouped = False
