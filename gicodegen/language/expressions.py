"""How a sympy expression depends on the random variables. Nothing here expands or simplifies."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import chain, islice
from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

EXPONENTIALS = (sp.sin, sp.cos, sp.exp, sp.sinh, sp.cosh)


class Kind(IntEnum):
    """Each kind includes those before it. Of the last, only kinks have Gaussian moments in closed form."""

    FREE = 0
    AFFINE = 1
    POLYNOMIAL = 2
    EXPONENTIAL = 3
    OTHER = 4


class AffineParts(NamedTuple):
    slopes: dict[int, sp.Expr]
    """From a variable's index to its coefficient."""
    offset: sp.Expr


class Removable(sp.Piecewise):
    """The form for use beside the point, and then the user's own, which is what messages show."""

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return printer.doprint(self.args[-1].expr)


class Structure:
    """Classifies expressions in the given variables. Any other symbol is an opaque coefficient."""

    def __init__(self, variables: Iterable[sp.Symbol], derived: Iterable[sp.Symbol] = ()) -> None:
        self.index = {variable: i for i, variable in enumerate(variables)}
        self._kinds: dict[sp.Basic, Kind] = dict.fromkeys(self.index, Kind.AFFINE)
        self.derived = set(derived)
        """Symbols that are functions of the variables, as a rotation's parts are of its axes."""
        self._kinds |= dict.fromkeys(self.derived, Kind.OTHER)

    def kind(self, expression: sp.Basic) -> Kind:
        if expression not in self._kinds:
            self._kinds[expression] = self._classify(expression)
        return self._kinds[expression]

    def _classify(self, expression: sp.Basic) -> Kind:
        kinds = [self.kind(argument) for argument in expression.args]
        widest = max(kinds, default=Kind.FREE)
        if widest is Kind.FREE or expression.is_Add:
            return widest
        if expression.is_Mul:
            return widest if sum(map(bool, kinds)) == 1 else max(widest, Kind.POLYNOMIAL)
        if expression.is_Pow and (whole_number(expression.exp) or 0) > 0:
            return max(widest, Kind.POLYNOMIAL)
        if expression.is_Pow and (exponent := self.as_exponent(expression)) is not None:
            return Kind.EXPONENTIAL if self.kind(exponent) is Kind.AFFINE else Kind.OTHER
        if isinstance(expression, EXPONENTIALS) and widest is Kind.AFFINE:
            return Kind.EXPONENTIAL
        if isinstance(expression, sp.Piecewise) and not any(self.kind(c) for _, c in expression.args):
            return max(self.kind(branch) for branch, _ in expression.args)
        if isinstance(expression, Removable):
            # Its two forms are one function, so the choice between them is no kink.
            return max(self.kind(branch) for branch, _ in expression.args)
        return Kind.OTHER

    def as_exponent(self, power: sp.Pow) -> sp.Expr | None:
        """The w for which the power is exp(w), if there is a plain one."""
        if isinstance(power.base, sp.exp):
            return power.base.args[0] * power.exp
        if not self.kind(power.base) and not power.base.is_nonpositive:
            return sp.log(power.base) * power.exp
        return None

    def split_product(self, expression: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """The coefficient, and the factors that hold a variable."""
        factors = sp.Mul.make_args(expression)
        return sp.Mul(*(f for f in factors if not self.kind(f))), [f for f in factors if self.kind(f)]

    def split_sum(self, expression: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """The affine terms together, and the others."""
        terms = sp.Add.make_args(expression)
        affine = sp.Add(*(term for term in terms if self.kind(term) <= Kind.AFFINE))
        return affine, [term for term in terms if self.kind(term) > Kind.AFFINE]

    def nonlinear_in(self, expression: sp.Expr) -> set[sp.Symbol]:
        """The symbols of the terms that are not affine."""
        if self.kind(expression) <= Kind.AFFINE:
            return set()
        parts = [argument for argument in expression.args if self.kind(argument)]
        if expression.is_Add or (expression.is_Mul and len(parts) == 1):
            return set().union(*map(self.nonlinear_in, parts))
        return set(symbols_in(expression))

    def affine_parts(self, expression: sp.Expr) -> AffineParts:
        if not self.kind(expression):
            return AffineParts({}, expression)
        if expression in self.index:
            return AffineParts({self.index[expression]: sp.S.One}, sp.S.Zero)
        if expression.is_Mul:
            coefficient, (factor,) = self.split_product(expression)
            slopes, offset = self.affine_parts(factor)
            return AffineParts({i: coefficient * s for i, s in slopes.items()}, coefficient * offset)
        if expression.is_Add:
            parts = [self.affine_parts(term) for term in expression.args]
            terms = defaultdict(list)
            for i, slope in chain.from_iterable(part.slopes.items() for part in parts):
                terms[i].append(slope)
            slopes = {i: sp.Add(*terms[i]) for i in sorted(terms)}
            offset = sp.Add(*(part.offset for part in parts))
        else:
            branches = [(self.affine_parts(branch), condition) for branch, condition in expression.args]
            indices = sorted({i for part, _ in branches for i in part.slopes})
            slopes = {i: sp.Piecewise(*((p.slopes.get(i, 0), c) for p, c in branches)) for i in indices}
            offset = sp.Piecewise(*((part.offset, condition) for part, condition in branches))
        return AffineParts({i: slope for i, slope in slopes.items() if slope is not sp.S.Zero}, offset)


def piecewise(branches: Iterable[tuple[sp.Expr, sp.Basic]], kind: type = sp.Piecewise) -> sp.Expr:
    """As it is given. sympy would multiply out every Piecewise that a condition holds."""
    return sp.Basic.__new__(kind, *(sp.Basic.__new__(ExprCondPair, *branch) for branch in branches))


def whole_number(expression: sp.Expr) -> int | None:
    """The value of 2 or of 2.0, and None for anything that is not whole."""
    if expression.is_Integer or (expression.is_Float and sp.Rational(expression).is_Integer):
        return int(expression)
    return None


def subexpressions(*expressions: sp.Basic) -> Iterator[sp.Basic]:
    """Each distinct subexpression once, however often it is shared."""
    seen, stack = set(), list(reversed(expressions))
    while stack:
        expression = stack.pop()
        if expression not in seen:
            seen.add(expression)
            yield expression
            stack.extend(reversed(expression.args))


def symbols_in(*expressions: sp.Basic) -> set[sp.Symbol]:
    return {part for part in subexpressions(*expressions) if part.is_Symbol}


def brief(expression: sp.Basic, width: int = 160) -> str:
    """The expression as text for a message, quickly even if it is vast."""
    if next(islice(sp.preorder_traversal(expression), 2000, None), None) is not None:
        return f"{type(expression).__name__}({brief(expression.args[0], width // 2)}, ...)"
    text = sp.sstr(expression, full_prec=False)
    return text if len(text) <= width else text[:width] + "..."
