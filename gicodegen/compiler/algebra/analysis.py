"""Sorts a model into its two functions, and each output into an exact part and a remainder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from gicodegen.compiler.algebra.kinks.finding import Kink, find_kinks
from gicodegen.language.definition import Definition
from gicodegen.language.expressions import Kind, Structure, brief, subexpressions, symbols_in
from gicodegen.language.rotations.states import Rotation
from gicodegen.language.singularities import with_limits


@dataclass(frozen=True)
class Component:
    """One output: `expression` = `exact` + `kinked` + `remainder` + `rotated`."""

    name: str
    label: str
    """What messages call it."""
    expression: sp.Expr
    exact: sp.Expr
    remainder: sp.Expr
    kinked: sp.Expr = sp.S.Zero
    rival: sp.Expr | None = None
    """A term whose covariance with `kinked` has no closed form."""
    rotated: sp.Expr | sp.Tuple = sp.S.Zero
    """The terms that hold a rotation. If the output is an axis of one, that quaternion's four parts."""

    @property
    def is_rotated(self) -> bool:
        return self.rotated is not sp.S.Zero

    @property
    def has_remainder(self) -> bool:
        return self.remainder is not sp.S.Zero

    @property
    def is_exact(self) -> bool:
        return not (self.has_remainder or self.is_rotated) and self.rival is None

    def obstacle(self, width: int = 160) -> str:
        """What keeps it from being exact."""
        if self.has_remainder:
            return brief(self.remainder, width)
        if self.is_rotated:
            return "a rotation"
        return f"the covariance of {brief(self.kinked, width)} with {brief(self.rival, width)}"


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
    kinks: tuple[Kink, ...] = ()
    is_drift: bool = False
    rotations: tuple[Rotation, ...] = ()
    rotation_outputs: dict[int, Rotation | None] = field(default_factory=dict)
    """From the first of three outputs that are a rotation's axes to that state, or to None for a reading."""

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return (*self.states, *self.noises)

    @property
    def size(self) -> int:
        """The size of Q or R."""
        return len(self.components) - len(self.diffusion)


def analyse(model: Definition, name: str, latents: Mapping[str, sp.Expr] | None = None) -> Analysis:
    """`latents` are the outputs of u, which has no noise added to it."""
    outputs, rotation_outputs = _next_state(model) if name == "f" else _readings(model)
    if latents:
        outputs, rotation_outputs = list(latents.items()), {}
    used = symbols_in(*(expression for _, expression in outputs))
    noises = {noise: with_limits(variance) for noise, variance in model.noises.items() if noise in used}
    structure = Structure((*model.axes, *noises), [x for each in model.rotations for x in each.parts])

    keyword = "drift" if name == "f" and model.continuous else name
    components = [_component(structure, output, f"{keyword}[{output!r}]", g) for output, g in outputs]
    covariance = {} if latents else dict(sorted((model.Q if name == "f" else model.R).todok().items()))
    diffusion = {(i, j): entry for (i, j), entry in covariance.items() if i >= j and structure.kind(entry)}
    for (i, j), entry in diffusion.items():
        components.append(_component(structure, f"Q[{i}, {j}]", f"Q[{i}, {j}]", entry))
    additive = {place: with_limits(entry) for place, entry in covariance.items() if not structure.kind(entry)}

    angles = [key in model.angles for key in (model.axes if name == "f" else dict(outputs))]
    candidates = [
        (i, term)
        for i, component in enumerate(components)
        for term in _terms(structure, component.remainder)
        if not (keyword != "drift" and i < len(angles) and angles[i] and _may_jump(structure, term))
    ]
    kinks = tuple(find_kinks(structure, candidates))
    components = [_with_kinks(structure, component, i, kinks) for i, component in enumerate(components)]
    for i in range(0 if keyword == "drift" else len(outputs)):
        components[i] = replace(components[i], rival=_rival(structure, components[: len(outputs)], i, kinks))
    return Analysis(
        name,
        model.axes,
        noises,
        structure,
        tuple(components),
        additive,
        tuple(diffusion),
        kinks,
        keyword == "drift",
        model.rotations,
        rotation_outputs,
    )


Outputs = tuple[list[tuple[str, sp.Expr | sp.Tuple]], dict[int, Rotation | None]]
"""Each output's name and expression, and `Analysis.rotation_outputs`."""


def _next_state(model: Definition) -> Outputs:
    f, axes = dict(zip(model.states, model.f, strict=True)), model.axes
    for rotation in model.rotations:
        f |= dict.fromkeys(rotation.axes, sp.Tuple(*(f[part] for part in rotation.parts)))
    return [(x.name, f[x]) for x in axes], {axes.index(each.axes[0]): each for each in model.rotations}


def _readings(model: Definition) -> Outputs:
    h = dict(model.h)
    for first, *axes in model.rotation_readings:
        h |= {first: sp.S.Zero} | dict.fromkeys(axes, sp.Tuple(*(h[name] for name in (first, *axes))))
    return list(h.items()), dict.fromkeys(list(h).index(names[1]) for names in model.rotation_readings)


def _component(structure: Structure, name: str, label: str, expression: sp.Expr) -> Component:
    if isinstance(expression, sp.Tuple):
        parts = sp.Tuple(*map(with_limits, expression))
        return Component(name, label, parts, sp.S.Zero, sp.S.Zero, rotated=parts)
    expression = with_limits(expression, structure)
    exact, remainder = _split(structure, expression)
    if not structure.derived:
        return Component(name, label, expression, exact, remainder)
    terms = sp.Add.make_args(remainder)
    rotated = [term for term in terms if symbols_in(term) & structure.derived]
    others = sp.Add(*(term for term in terms if term not in rotated))
    return Component(name, label, expression, exact, others, rotated=sp.Add(*rotated))


def _terms(structure: Structure, expression: sp.Expr) -> Iterator[sp.Expr]:
    """Its terms, with a coefficient taken into any sum."""
    for term in sp.Add.make_args(expression) if expression != 0 else ():
        coefficient, factors = structure.split_product(term)
        if len(factors) == 1 and factors[0].is_Add:
            yield from (coefficient * inner for inner in _terms(structure, factors[0]))
        else:
            yield term


def _may_jump(structure: Structure, term: sp.Expr) -> bool:
    """An angle that jumps may be wrapping, which only points can follow."""
    steps = (sp.sign, sp.Heaviside, sp.Rel)
    return any(isinstance(part, steps) and structure.kind(part) for part in subexpressions(term))


def _with_kinks(
    structure: Structure, component: Component, output: int, kinks: tuple[Kink, ...]
) -> Component:
    found = [term.whole for kink in kinks for term in kink.terms if term.output == output]
    if not found:
        return component
    others = (term for term in _terms(structure, component.remainder) if term not in found)
    return replace(component, kinked=sp.Add(*found), remainder=sp.Add(*others))


def _rival(
    structure: Structure, outputs: list[Component], output: int, kinks: tuple[Kink, ...]
) -> sp.Expr | None:
    """A kink has a closed-form covariance with polynomials, and with kinks in its own direction."""
    own = [kink for kink in kinks if any(term.output == output for term in kink.terms)]
    if not own:
        return None
    crossing = [
        t.whole for kink in kinks if kink is not own[0] for t in kink.terms if t.output < len(outputs)
    ]
    waves = [t for c in outputs for t in _terms(structure, c.exact) if structure.kind(t) is Kind.EXPONENTIAL]
    return next(iter(crossing + waves), None)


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
