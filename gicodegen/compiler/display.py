"""The derived moments as sympy matrices, for reading."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from gicodegen.compiler.algebra.analysis import Analysis, analyse
from gicodegen.compiler.algebra.moments import Derivation, known_symbols
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.graph.calculus import ARITHMETIC
from gicodegen.compiler.graph.nodes import Graph, Node, in_order
from gicodegen.errors import ModelError
from gicodegen.language.definition import Definition, aligned_latex
from gicodegen.language.functions import CALLED

_SYMPY: dict[str, Callable[..., sp.Expr]] = {
    **CALLED,
    **ARITHMETIC,
    **{"pow": operator.pow, "sqrt": sp.sqrt},
    "exp_tail": lambda x: sp.exp(x) - 1 - x,
    "sin_tail": lambda x: x - sp.sin(x),
    "normal_slice": sp.Function("normal_slice"),
    "less": lambda a, b: sp.Piecewise((1, a < b), (0, True)),
    "less_equal": lambda a, b: sp.Piecewise((1, a <= b), (0, True)),
    "equal": lambda a, b: sp.Piecewise((1, sp.Eq(a, b)), (0, True)),
    "select": lambda condition, a, b: sp.Piecewise((a, sp.Ne(condition, 0)), (b, True)),
}


@dataclass(frozen=True)
class Moments:
    """For x ~ N(m, P): E[g] = mean, Cov(x, g) = P Aᵀ and Cov(g) = A P Aᵀ + Omega.

    The function's noises follow the states in m and P, and so in the columns of A.
    """

    function: str
    m: sp.Matrix
    P: sp.Matrix
    mean: sp.Matrix
    A: sp.Matrix
    Omega: sp.Matrix

    def _repr_latex_(self) -> str:
        g, size = self.function, self.Omega.rows
        entries = [(i, j) for i in range(size) for j in range(i + 1) if self.Omega[i, j] != 0]
        return aligned_latex(
            [
                rf"\mathrm{{E}}[{g}] &= {sp.latex(self.mean)}",
                rf"A = \mathrm{{E}}[\nabla {g}] &= {sp.latex(self.A)}",
                rf"\mathrm{{Cov}}({g}) &= A P A^\top" + (r" + \Omega" if entries else ""),
                *(rf"\Omega_{{{i},{j}}} &= {sp.latex(self.Omega[i, j])}" for i, j in entries),
            ]
        )


def symbolic_moments(model: Definition, function: str) -> Moments:
    if function not in ("f", "h"):
        raise ModelError(f'a model has the moments of "f" and of "h", not of {function!r}.')
    analysis, graph = analyse(model, function), Graph()
    k, size = analysis.size, len(analysis.variables)
    kinks = (replace(kink, terms=tuple(t for t in kink.terms if t.output < k)) for kink in analysis.kinks)
    analysis = replace(analysis, components=analysis.components[:k], diffusion=(), is_drift=False)
    analysis = replace(analysis, kinks=tuple(kink for kink in kinks if kink.terms))
    for component in analysis.components:
        if not component.is_exact:
            raise ModelError(
                f"{component.label} has no closed-form moments, because of {component.obstacle()}."
            )
    nodes = Derivation(graph, model, analysis, Options()).moments(careful=False)

    m, P = _gaussian_symbols(analysis)
    values = {node: symbol for symbol, node in known_symbols(graph, model).items()}
    values |= {graph.load("mean", i): entry for i, entry in enumerate(m)}
    values |= {graph.load("P", i): entry for i, entry in enumerate(P)}
    for node in in_order(nodes.roots(), values.__contains__):
        if node not in values:
            values[node] = _expression(node, [values[argument] for argument in node.args])
    return Moments(
        function,
        m,
        P,
        mean=sp.Matrix([values[node] for node in nodes.mean]),
        A=sp.Matrix(k, size, lambda i, j: values[nodes.slopes[i][j]] if j in nodes.slopes[i] else 0),
        Omega=sp.Matrix(k, k, lambda i, j: values[nodes.residual[max(i, j), min(i, j)]]),
    )


def _gaussian_symbols(analysis: Analysis) -> tuple[sp.Matrix, sp.Matrix]:
    """Dummies, which no symbol of the user's can be mistaken for."""
    names, n = [sp.latex(state) for state in analysis.states], len(analysis.states)
    lower = {(i, j): sp.Dummy(f"P_{{{names[j]},{names[i]}}}") for i in range(n) for j in range(i + 1)}
    m = sp.Matrix([sp.Dummy(f"m_{{{name}}}") for name in names] + [0] * len(analysis.noises))
    return m, sp.diag(sp.Matrix(n, n, lambda i, j: lower[max(i, j), min(i, j)]), *analysis.noises.values())


def _expression(node: Node, args: list[sp.Expr]) -> sp.Expr:
    if node.op == "scale":
        return sp.Rational(node.value) * args[0]
    if node.op != "literal":
        return _SYMPY[node.op](*args)
    # What came from floats has a power of two below it, and reads better as a float again.
    denominator = node.value.denominator
    return sp.Float(float(node.value)) if denominator % 2**24 == 0 else sp.Rational(node.value)
