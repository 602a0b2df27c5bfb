"""From sympy expressions to the graph."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce

import sympy as sp

from gicodegen.compiler.graph.horner import factored_sum
from gicodegen.compiler.graph.nodes import Graph, Node
from gicodegen.errors import ModelError
from gicodegen.language.expressions import Structure, brief, whole_number
from gicodegen.language.functions import FUNCTIONS, VALUE, X, Y

_CONDITIONS = {sp.Lt: "less", sp.Le: "less_equal", sp.Eq: "equal", sp.ITE: "select"}
_UNORDERED = (sp.Min, sp.Max, sp.And, sp.Or)


class Lowering:
    """Gives the node of an expression, from the nodes of its symbols."""

    def __init__(self, graph: Graph, structure: Structure, symbols: Mapping[sp.Symbol, Node]) -> None:
        self.graph, self.structure = graph, structure
        self._nodes: dict[sp.Basic, Node] = dict(symbols)

    def __call__(self, expression: sp.Basic) -> Node:
        if expression not in self._nodes:
            self._nodes[expression] = self._lower(expression)
        return self._nodes[expression]

    def _lower(self, expression: sp.Basic) -> Node:
        graph = self.graph
        if expression is sp.true or expression is sp.false:
            return graph.node(int(bool(expression)))
        if expression is sp.nan:
            return self.undefined()
        if expression.is_number:
            return graph.node(_exact_value(expression))
        if expression.is_Add and self.structure.kind(expression):
            return factored_sum(graph, map(self._factors, expression.args))
        if expression.is_Add:
            return graph.sum(map(self, expression.args))
        if expression.is_Mul and self.structure.kind(expression):
            return graph.product(self._factors(expression))
        if expression.is_Mul:
            return self._quotient(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, sp.Piecewise):
            result = self.undefined()
            for branch, condition in reversed(expression.args):
                result = graph.call("select", self(condition), self(branch), result)
            return result
        return self._function(expression)

    def undefined(self) -> Node:
        """NaN, which the run reports: the value where no branch of a Piecewise applies."""
        return self.graph.call("sqrt", -1)

    def _factors(self, term: sp.Expr) -> list[Node]:
        coefficient, factors = self.structure.split_product(term)
        sign, size = self(coefficient).split_sign()
        nodes = [self.graph.node(sign), size]
        for factor in factors:
            power = whole_number(factor.exp) if factor.is_Pow else None
            nodes += [self(factor.base)] * power if power and 0 < power <= 32 else [self(factor)]
        return nodes

    def _quotient(self, product: sp.Mul) -> Node:
        """A true division, so that floor(k / 49) is 1 at k = 49."""
        top, bottom = [], []
        for factor in product.args:
            if factor.is_Rational and max(abs(factor.p), factor.q) < 2**53:
                top.append(self.graph.node(factor.p))
                bottom.append(self.graph.node(factor.q))
            elif factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                bottom.append(self._power(factor.base, -factor.exp))
            else:
                top.append(self(factor))
        return self.graph.product(top) / self.graph.product(bottom)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        if (whole := whole_number(exponent)) is not None:
            return self(base) ** whole
        if exponent.is_Number and (halves := whole_number(2 * exponent)) is not None:
            power = self.graph.call("sqrt", self(base)) * self(base) ** (abs(halves) // 2)
            return power if halves > 0 else 1 / power
        return self.graph.call("pow", self(base), self(exponent))

    def _function(self, expression: sp.Basic) -> Node:
        call, function = self.graph.call, type(expression)
        entry = FUNCTIONS.get(function)
        if entry and not entry.of_states and self.structure.kind(expression):
            raise ModelError(
                f"{brief(expression)} cannot be compiled: {function.__name__} may take params and inputs, "
                "but not a state or a noise."
            )
        unordered = function in _UNORDERED
        args = [
            self(argument) for argument in (sp.ordered(expression.args) if unordered else expression.args)
        ]
        x = args[0]
        if entry and entry.formula is not None:
            return formula(entry.formula, args)
        if entry:
            return reduce(lambda a, b: call(entry.call, a, b), args) if unordered else call(entry.call, *args)
        if function in _CONDITIONS:
            return call(_CONDITIONS[function], *args)
        match expression:
            case sp.Gt() | sp.Ge():
                return call("less" if function is sp.Gt else "less_equal", args[1], x)
            case sp.Ne():
                return 1 - call("equal", *args)
            case sp.Not():
                return 1 - x
            case sp.And():
                return reduce(lambda a, b: call("select", a, b, 0), args)
            case sp.Or():
                return reduce(lambda a, b: call("select", a, 1, b), args)
        raise ModelError(f"{function.__name__}, in {brief(expression)}, cannot be compiled.")


def formula(expression: sp.Expr | int, args: Sequence[Node], value: Node | None = None) -> Node:
    """An expression from the table of functions, at these arguments."""
    symbols = dict(zip((X, Y), args, strict=False)) | ({} if value is None else {VALUE: value})
    return Lowering(args[0].graph, Structure(()), symbols)(sp.S(expression))


def _exact_value(number: sp.Expr) -> Fraction:
    """Rationals and floats keep every bit. Any other number becomes the nearest double."""
    if number.is_Rational or number.is_Float:
        rational = sp.Rational(number)
        return Fraction(rational.p, rational.q)
    return Fraction(float(number.evalf(30)))
