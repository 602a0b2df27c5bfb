"""Lays the derived nodes out as the functions of docs/package-format.md."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gicodegen.compiler.algebra.forcing import HeldSwitches
from gicodegen.compiler.algebra.hazards import HazardNodes
from gicodegen.compiler.algebra.modes import mode_chances
from gicodegen.compiler.algebra.moments import Derivation, MomentNodes, known_symbols
from gicodegen.compiler.graph import quaternions
from gicodegen.compiler.graph.calculus import gradients
from gicodegen.compiler.graph.lowering import Lowering
from gicodegen.compiler.graph.nodes import Graph, Node, Stage, in_order, is_negation
from gicodegen.compiler.program.naming import hints, quoted
from gicodegen.compiler.program.statements import Argument, Element, Type
from gicodegen.compiler.readings.nodes import ReadingNodes
from gicodegen.language.definition import Definition
from gicodegen.language.expressions import Structure
from gicodegen.language.singularities import with_limits
from gicodegen.package.manifest import MOST_LATENTS, Forcing

_NOISE_SUMMARIES = {
    "f": "Q, and each noise's variance.",
    "h": "R, and each noise's variance.",
    "u": "Each noise's variance.",
}


class Store(NamedTuple):
    target: Element
    node: Node
    rows: tuple[int, ...] = ()
    """The outputs that it belongs to: one, or two for an entry of Ω."""


@dataclass
class Routine:
    """A function as values to store, before they are put in order."""

    name: str
    summary: str
    arguments: tuple[Argument, ...]
    stores: list[Store]
    outputs: int = 0
    """The number of outputs, if the caller often wants only a few."""
    leaves: dict[Node, Element] = field(default_factory=dict)
    """Where it reads the nodes that an earlier function has computed."""
    names: Mapping[Element, str] = field(default_factory=dict)
    compiled: bool = True
    """False if NumPy alone ever calls it."""


def routines(
    graph: Graph,
    model: Definition,
    derived: Iterable[tuple[Derivation, MomentNodes]],
    readings: Sequence[ReadingNodes] = (),
) -> tuple[list[Routine], Forcing | None]:
    """Every function of the package. Values that change seldom move into `constants` and `g_terms`."""
    by_function = [(derivation, _moment_routines(derivation, moments)) for derivation, moments in derived]
    clock = ["mode"] * bool(model.modes) + ["step", "time", "dt"]
    row_names = [f"in_{hint}" for hint in hints(symbol.name for symbol in model.inputs)] + clock
    param_names = [f"p_{hint}" for hint in hints(symbol.name for symbol in model.params)]
    names = {Element("row", i): name for i, name in enumerate(row_names)}
    names |= {Element("params", i): name for i, name in enumerate(param_names)}

    result, forcing = [_prior(graph, model), *_mode_routines(graph, model)], None
    result += _constraint_routines(graph, model)
    for derivation, functions in by_function:
        g = derivation.analysis.name
        terms = _hoist(functions, Stage.ROW, "t")
        summary = f"The terms of {g} that change by row but hold no state."
        result += [Routine(f"{g}_terms", summary, _arguments("c row", "t"), terms), *functions]
        local = _names_of_variables(derivation) | _names_of_slots(terms, names)
        if g == "f" and model.continuous and model.time is not None:
            forced, forcing = _forcing_routines(known_symbols(graph, model)[model.time], terms, functions)
            result += forced
            functions += forced
        for routine in functions:
            routine.names = {**local, **routine.names}
    for k, reading in enumerate(readings):
        result += _reading_routines(f"reading{k}", reading, names)
    constants = _hoist(result, Stage.PARAMS, "c")
    result.insert(
        0, Routine("constants", "What depends on params alone.", _arguments("params", "c"), constants)
    )
    names |= _names_of_slots(constants, names)
    for routine in result:
        routine.names = {**names, **routine.names}
    return result, forcing


def _arguments(read: str, written: str, rows: bool = False) -> tuple[Argument, ...]:
    return (
        *(Argument(name, Type.READ) for name in read.split()),
        *([Argument("rows", Type.INDICES), Argument("count", Type.COUNT)] if rows else []),
        *(Argument(name, Type.WRITTEN) for name in written.split()),
    )


def _vector(array: str, entries: Iterable[tuple[int, Node]]) -> list[Store]:
    return [Store(Element(array, i), node, (i,)) for i, node in entries if node]


def _matrix(array: str, width: int, rows: Iterable[Mapping[int, Node]]) -> list[Store]:
    return [
        Store(Element(array, i * width + j), node, (i,))
        for i, row in enumerate(rows)
        for j, node in row.items()
        if node
    ]


def _prior(graph: Graph, model: Definition) -> Routine:
    lower, n = Lowering(graph, Structure(()), known_symbols(graph, model)), len(model.axes)
    m0 = {state: lower(with_limits(entry)) for state, entry in zip(model.states, model.m0, strict=True)}
    for rotation in model.rotations:
        m0.update(zip(rotation.axes, quaternions.packed([m0[part] for part in rotation.parts]), strict=True))
    stores = _vector("m0", enumerate(m0[axis] for axis in model.axes))
    stores += _vector(
        "P0",
        ((i * n + j, lower(with_limits(entry))) for (i, j), entry in sorted(model.finite_P0.todok().items())),
    )
    return Routine("prior", "The prior's mean and covariance.", _arguments("c", "m0 P0"), stores)


def _mode_routines(graph: Graph, model: Definition) -> list[Routine]:
    if not model.modes:
        return []
    transition, first = mode_chances(model, Lowering(graph, Structure(()), known_symbols(graph, model)))
    stores = _vector("transition", enumerate(chance for row in transition for chance in row))
    stores += _vector("first", enumerate(first))
    summary = "The chance of going from each mode to each, and of each at row 0."
    return [Routine("mode_chances", summary, _arguments("c", "transition first"), stores)]


def _constraint_routines(graph: Graph, model: Definition) -> list[Routine]:
    if not model.constraints:
        return []
    n, z = len(model.states), [graph.load("z", i) for i in range(len(model.states))]
    symbols = known_symbols(graph, model) | dict(zip(model.states, z, strict=True))
    lower = Lowering(graph, Structure(model.states), symbols)
    expressions = list(map(with_limits, model.constraints))
    values = list(map(lower, expressions))
    sizes = [
        graph.sum(graph.call("fabs", lower(term)) for term in each.as_ordered_terms()) for each in expressions
    ]
    slopes = gradients(values, z)
    bends = gradients([row.get(i, graph.zero) for row in slopes for i in range(n)], z)
    stores = _vector("value", enumerate(values)) + _vector("size", enumerate(sizes))
    stores += _matrix("A", n, slopes) + _matrix("H", n, bends)
    summary = "The constraints at one point, the size of their terms, their Jacobian and their Hessians."
    names = {Element("z", i): f"z_{hint}" for i, hint in enumerate(hints(x.name for x in model.states))}
    return [Routine("constraints", summary, _arguments("c z", "value size A H"), stores, names=names)]


def _moment_routines(derivation: Derivation, moments: MomentNodes) -> list[Routine]:
    analysis, remainder = derivation.analysis, derivation.remainder
    g, width, k = analysis.name, len(analysis.variables), len(analysis.components)
    lower, (values, jacobian) = derivation.at_point, derivation.tangent
    point = _vector("value", enumerate(values))

    noise = _vector(
        "covariance", ((i * analysis.size + j, lower(e)) for (i, j), e in analysis.covariance.items())
    )
    noise += _vector("variances", enumerate(map(lower, analysis.noises.values())))
    linear = _vector("value", enumerate(moments.mean)) + _matrix("A", width, moments.slopes)
    residual = [Store(Element("Omega", i * k + j), v, (i, j)) for (i, j), v in moments.residual.items() if v]
    gaussian = "mean S eigenvalues" if derivation.options.form == "eigen" else "mean P"
    exact = f"the exact part of {g}" if remainder.values else g

    def whole(name: str, summary: str, written: str, stores: list[Store]) -> Routine:
        return Routine(f"{g}_{name}", summary, _arguments("c t", written), stores)

    def by_row(name: str, summary: str, read: str, written: str, stores: list[Store]) -> Routine:
        arguments = _arguments(f"c t {read}", written, rows=True)
        return Routine(f"{g}_{name}", summary, arguments, stores, outputs=k if g != "f" else 0)

    return [
        whole("noise", _NOISE_SUMMARIES[g], "covariance variances", noise),
        by_row(
            "linear", f"The mean of {exact}, and A, the mean of its Jacobian.", gaussian, "value A", linear
        ),
        by_row("residual", f"Omega: the covariance of {exact}, less A P A'.", gaussian, "Omega", residual),
        whole(
            "directions",
            f"D, for which the rest of {g} is a function of u = D z.",
            "D",
            _matrix("D", width, map(dict, remainder.directions)),
        ),
        by_row(
            "remainder",
            f"The part of {g} that is left to quadrature.",
            "u",
            "value",
            _vector("value", remainder.values.items()),
        ),
        by_row("point", f"{g} at one point.", "z", "value", point),
        by_row(
            "tangent",
            f"{g} and its Jacobian at one point.",
            "z",
            "value A",
            point + _matrix("A", width, jacobian),
        ),
        *_hazard_routines(g, derivation.hazards),
    ]


def _reading_routines(prefix: str, reading: ReadingNodes, names: Mapping[Element, str]) -> list[Routine]:
    """Each writes every one of its values, zeros too."""
    functions = [
        Routine(
            f"{prefix}_{name}",
            summary,
            _arguments("c t u", "value"),
            [Store(Element("value", i), node) for i, node in enumerate(nodes)],
            compiled=name != "arguments",
        )
        for name, (summary, nodes) in reading.functions.items()
    ]
    terms = _hoist(functions, Stage.ROW, "t")
    local = {Element("y", 0): "reading", **{Element("u", j): f"u{j}" for j in range(MOST_LATENTS)}}
    summary = f"The terms of the distribution of {quoted(reading.name)} that hold no state."
    functions.insert(0, Routine(f"{prefix}_terms", summary, _arguments("c row y", "t"), terms))
    for routine in functions:
        routine.names = local | _names_of_slots(terms, {**names, **local})
    return functions


def _hazard_routines(g: str, hazards: list[HazardNodes]) -> list[Routine]:
    stores = _vector("value", enumerate(each.value for each in hazards))
    stores += _vector("argument", enumerate(each.argument for each in hazards))
    summary = f"The terms of {g} that are not defined everywhere, and their arguments."
    routine = Routine(f"{g}_hazards", summary, _arguments("c t z", "value argument"), stores, compiled=False)
    return [routine] if hazards else []


def _forcing_routines(
    time: Node, terms: list[Store], functions: list[Routine]
) -> tuple[list[Routine], Forcing | None]:
    """What the integrator needs of a drift that depends on time."""
    hold, stores = HeldSwitches(time), {routine.name: routine.stores for routine in functions}
    held = hold(store.node for store in terms)
    if held == [store.node for store in terms]:
        return [], None
    noise = hold(store.node for store in stores["f_noise"])
    slopes = hold(store.node for store in stores["f_tangent"] if store.target.array == "A")
    paces = hold.paces(hold(store.node for store in stores["f_point"]) + noise)
    switches = hold.switches
    guard_paces = hold.paces([switch.guard for switch in switches])

    names = {Element("cells", k): f"cell{k}" for k in range(len(switches))} | {Element("now", 0): "time"}

    def routine(name: str, summary: str, read: str = "", **written: list[Node]) -> Routine:
        arguments = _arguments(f"c row now cells {read}", " ".join(written))
        stores = [store for array, nodes in written.items() for store in _vector(array, enumerate(nodes))]
        return Routine(f"f_{name}", summary, arguments, stores, names=names)

    forcing = Forcing(
        switches=len(switches),
        switch_paces=len(guard_paces),
        paces=len(paces),
        varies=any(map(hold.varies, held)),
        additive=not any(map(hold.varies, slopes + noise)),
    )
    return [
        routine("held_terms", "As f_terms, with each switch in time held in its cell.", t=held),
        routine(
            "switches",
            "The cell in which each switch belongs, the time until it leaves the held one, and their paces.",
            found=[switch.found for switch in switches],
            ahead=[switch.ahead for switch in switches],
            paces=guard_paces,
        ),
        routine("paces", "The squared rate at which each function of the time can change.", "z", paces=paces),
    ], forcing


def _hoist(users: list[Routine], stage: Stage, array: str) -> list[Store]:
    """Give a slot of the array to each value of this stage that the routines read."""
    slots: dict[Node, Element] = {}
    for routine in users:
        for node in _frontier(routine, stage):
            routine.leaves[node] = slots.setdefault(node, Element(array, len(slots)))
    return [Store(element, node) for node, element in slots.items()]


def _frontier(routine: Routine, stage: Stage) -> list[Node]:
    def is_leaf(node: Node) -> bool:
        return node in routine.leaves or (node.stage <= stage and not is_negation(node))

    nodes = in_order((store.node for store in routine.stores), is_leaf)
    return [node for node in nodes if node.stage is stage and is_leaf(node)]


def _names_of_slots(slots: list[Store], names: Mapping[Element, str]) -> dict[Element, str]:
    """A slot that only copies a param or an input keeps its name."""
    return {
        slot: names[Element(*node.place)] if node.op == "load" else f"{slot.array}{slot.index}"
        for slot, node, _ in slots
    }


def _names_of_variables(derivation: Derivation) -> dict[Element, str]:
    variables = hints(variable.name for variable in derivation.analysis.variables)
    names = {Element("u", j): f"u{j}" for j in range(len(derivation.remainder.directions))}
    for i, first in enumerate(variables):
        names |= {Element("mean", i): f"m_{first}", Element("z", i): f"z_{first}"}
        names[Element("eigenvalues", i)] = f"eig{i}"
        for j, second in enumerate(variables):
            names[Element("P", i * len(variables) + j)] = f"P_{second}_{first}"
            names[Element("S", i * len(variables) + j)] = f"S_{first}_{j}"
    return names
