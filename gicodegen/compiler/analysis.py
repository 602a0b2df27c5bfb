"""Sorts a model into its two functions, and each output into an exact part and a remainder."""

from dataclasses import dataclass

import sympy as sp

from gicodegen.expressions import Kind, Structure, symbols_in
from gicodegen.model import Model


@dataclass(frozen=True)
class Component:
    """One output: `expression` = `exact` + `remainder`."""

    name: str
    label: str
    """What messages call it."""
    expression: sp.Expr
    exact: sp.Expr
    remainder: sp.Expr

    @property
    def is_exact(self) -> bool:
        return self.remainder is sp.S.Zero


@dataclass(frozen=True)
class Analysis:
    """f or h, as a function of the states and its own noises."""

    name: str
    states: tuple[sp.Symbol, ...]
    noises: dict[sp.Symbol, sp.Expr]
    structure: Structure
    components: tuple[Component, ...]
    covariance: dict[tuple[int, int], sp.Expr]
    """The entries of Q or R that are neither zero nor dependent on the state."""
    diffusion: tuple[tuple[int, int], ...]
    """The entries of Q that depend on the state. They are the last components."""

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return (*self.states, *self.noises)

    @property
    def size(self) -> int:
        """The size of Q or R."""
        return len(self.components) - len(self.diffusion)


def analyse(model: Model, name: str) -> Analysis:
    if name == "f":
        outputs = [(x.name, g) for x, g in zip(model.states, model.f, strict=True)]
    else:
        outputs = list(model.h.items())
    used = symbols_in(*(expression for _, expression in outputs))
    noises = {noise: variance for noise, variance in model.noises.items() if noise in used}
    structure = Structure((*model.states, *noises))

    keyword = "drift" if name == "f" and model.continuous else name
    components = [
        Component(output, f"{keyword}[{output!r}]", expression, *_split(structure, expression))
        for output, expression in outputs
    ]
    covariance = dict(sorted((model.Q if name == "f" else model.R).todok().items()))
    diffusion = {(i, j): entry for (i, j), entry in covariance.items() if i >= j and structure.kind(entry)}
    for (i, j), entry in diffusion.items():
        components.append(Component(f"Q[{i}, {j}]", f"Q[{i}, {j}]", entry, *_split(structure, entry)))
    additive = {place: entry for place, entry in covariance.items() if not structure.kind(entry)}
    return Analysis(name, model.states, noises, structure, tuple(components), additive, tuple(diffusion))


def _split(structure: Structure, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The terms that have closed-form moments, and the rest."""
    if structure.kind(expression) < Kind.OTHER:
        return expression, sp.S.Zero
    if expression.is_Add:
        exact, remainder = zip(*(_split(structure, term) for term in expression.args), strict=True)
        return sp.Add(*exact), sp.Add(*remainder)
    coefficient, factors = structure.split_product(expression)
    if len(factors) == 1 and factors[0].is_Add:
        exact_part, rest = _split(structure, factors[0])
        return coefficient * exact_part, coefficient * rest
    return sp.S.Zero, expression
