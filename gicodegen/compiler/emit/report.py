"""The lines of a build's report."""

from collections.abc import Container, Iterator, Sequence

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis
from gicodegen.compiler.algebra.moments import Derivation
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.program.routines import Routine
from gicodegen.compiler.program.schedule import operations
from gicodegen.compiler.readings.nodes import ReadingNodes
from gicodegen.language.expressions import Kind, brief, subexpressions


def exactness(analysis: Analysis, options: Options, left_out: Container[str] = ()) -> Iterator[str]:
    """A line for each output."""
    kinds = {Kind.POLYNOMIAL: "polynomial", Kind.EXPONENTIAL: "sines and exponentials"}
    method = f"a Taylor series of order {options.order}" if options.fallback == "taylor" else "quadrature"
    for component in analysis.components:
        if component.name in left_out:
            continue
        if component.is_exact:
            kind = kinds.get(analysis.structure.kind(component.exact), "linear")
            yield f"  {component.label}: exact ({kind if component.kinked == 0 else 'piecewise polynomial'})"
        elif component.is_rotated and not component.has_remainder:
            yield f"  {component.label}: not exact, a series of second order for the rotation"
        elif not component.has_remainder:
            yield f"  {component.label}: not exact, a series for {component.obstacle(60)}"
        else:
            yield f"  {component.label}: not exact, {method} for {brief(component.remainder, 60)}"
        if _has_a_gap(component.kinked):
            yield (
                f"  {component.label} is undefined where no branch of its Piecewise applies, and a run stops "
                "if the estimate reaches there. Add a branch (value, True), or use gicodegen.interpolate."
            )


def integration(latents: Derivation | None, readings: Sequence[ReadingNodes]) -> Iterator[str]:
    """A line for each reading with a distribution."""
    for reading in readings:
        assert latents
        record, how = reading.record, "exact" if reading.record.exact else "not exact, quadrature"
        along = [latents.analysis.components[j] for j in record.latents]
        if not all(component.is_exact for component in along):
            how = "not exact, quadrature"
        through = " and ".join(brief(component.expression, 60) for component in along)
        yield f"  h[{reading.name!r}]: {how} ({' + '.join(record.families)}, through {through})"


def _has_a_gap(expression: sp.Expr) -> bool:
    """As a spline has outside its knots."""
    parts = subexpressions(expression)
    return any(isinstance(part, sp.Piecewise) and part.args[-1].cond is not sp.true for part in parts)


def costs(derivation: Derivation, routines: Sequence[Routine]) -> str:
    g, directions = derivation.analysis.name, len(derivation.remainder.directions)
    counts = {routine.name: operations(routine) for routine in routines if routine.name.startswith(g)}
    line = f"  {g}: {counts[f'{g}_linear']:,} operations for the mean and A"
    line += f", {counts[f'{g}_residual']:,} for Omega"
    if directions:
        line += f", {counts[f'{g}_remainder']:,} at each node of a {directions}-dimensional quadrature"
    return line
