"""Rewrites removable singularities, such as sin(ωT)/ω, so that they have their limit and keep their digits.

Beside the point, a quotient gives way to an equal expression from which the vanishing factor is cancelled.
"""

from collections.abc import Iterator
from itertools import islice

import sympy as sp

from gicodegen.language.expressions import Kind, Removable, Structure, piecewise, subexpressions, symbols_in
from gicodegen.language.laurent import Irregular, Point, Series, Tail, sinc_near_zero

_LARGEST = 500
"""An expression of more parts than this is searched only part by part."""
_FEW_TERMS, _SHORT_REACH = 5, sp.Rational(1, 500) ** 2
_RECIPROCALS = (sp.cot, sp.csc, sp.coth, sp.csch)


def with_limits(expression: sp.Expr, closed_in: Structure | None = None) -> sp.Expr:
    """The same function, continued through its removable singularities. Poles stay as they are.

    What has closed-form moments in the variables of `closed_in` keeps them.
    """
    return _Rewriter(closed_in).rewrite(expression, frozenset())


class _Rewriter:
    def __init__(self, closed_in: Structure | None) -> None:
        self._closed_in = closed_in
        self._done: dict[tuple[sp.Basic, frozenset[Point]], sp.Basic] = {}
        self._points: dict[sp.Basic, tuple[Point, ...]] = {}
        self._series: dict[Point, Series] = {}

    def rewrite(self, expression: sp.Basic, settled: frozenset[Point]) -> sp.Basic:
        if (expression, settled) not in self._done:
            self._done[expression, settled] = self._rewrite(expression, settled)
        return self._done[expression, settled]

    def _rewrite(self, expression: sp.Basic, settled: frozenset[Point]) -> sp.Basic:
        if not expression.args or _is_mended_sinc(expression):
            return expression
        if isinstance(expression, sp.Piecewise):
            branches = [(self.rewrite(branch, settled), condition) for branch, condition in expression.args]
            return expression if tuple(branches) == expression.args else piecewise(branches, type(expression))
        points = [point for point in self._suspects(expression) if point not in settled]
        if points and next(islice(subexpressions(expression), _LARGEST, None), None) is None:
            for point in points:
                if (mended := self._mended(expression, point, settled | {point})) is not None:
                    return mended
        args = tuple(self.rewrite(argument, settled) for argument in expression.args)
        if isinstance(expression, sp.sinc):
            return self._either(sinc_near_zero(args[0]), sp.sinc(args[0], evaluate=False))
        if args == expression.args:
            return expression
        return expression.func(*args, evaluate=not expression.is_Function)

    def _suspects(self, expression: sp.Basic) -> tuple[Point, ...]:
        """Where a denominator of this sum or product may vanish."""
        if expression not in self._points:
            found: list[Point] = []
            if expression.is_Pow and expression.exp.is_Number and expression.exp < 0:
                found += (
                    [] if expression.exp.is_Integer else [Point(expression.base, sp.S.Zero, squared=True)]
                )
                found += _zeros(expression.base)
            elif isinstance(expression, _RECIPROCALS):
                found += _zeros(expression.args[0])
            if expression.is_Add or expression.is_Mul or expression.is_Pow:
                found += [point for argument in expression.args for point in self._suspects(argument)]
            self._points[expression] = tuple(dict.fromkeys(found))
        return self._points[expression]

    def _mended(self, expression: sp.Expr, point: Point, settled: frozenset[Point]) -> sp.Expr | None:
        if not (expression.is_Add or expression.is_Mul):
            return None
        series = self._series.setdefault(point, Series(point))
        try:
            if expression.is_Add:
                inside = [term for term in expression.args if series.order(term) < 0]
            else:
                inside = [factor for factor in expression.args if series.order(factor)]
                if all(series.order(factor) > 0 for factor in inside):
                    return None
            core = expression.func(*inside)
            if not inside or series.order(core) < 0:
                return None
            near = series.cancelled(core)
        except Irregular:
            return None
        outside = expression.func(*(part for part in expression.args if part not in inside))
        mended = self._either(near, self.rewrite(core, settled), settled)
        return expression.func(self.rewrite(outside, settled - {point}), mended)

    def _either(self, near: sp.Expr, far: sp.Expr, settled: frozenset[Point] = frozenset()) -> sp.Expr:
        tails = [part for part in subexpressions(near) if isinstance(part, Tail)]
        reach = sp.Add(*dict.fromkeys(tail.reach() for tail in tails))
        structure, limit, terms = self._closed_in, sp.S.One, None
        if structure and structure.kind(reach) and structure.kind(far) < Kind.OTHER:
            # As in (exp(a x) - 1) / a. The series has closed-form moments too, but must be short.
            limit, terms = _SHORT_REACH, _FEW_TERMS
        condition = sp.Lt(Tail.written_out(reach), limit, evaluate=False)
        near = self.rewrite(Tail.written_out(near, terms), settled)
        return piecewise([(near, condition), (far, sp.true)], Removable) if tails else near


def _is_mended_sinc(expression: sp.Basic) -> bool:
    """As `turn` writes it: sin(√s) / √s, with another form for a small s."""
    if not (isinstance(expression, sp.Piecewise) and isinstance(small := expression.args[0].cond, sp.Lt)):
        return False
    root = sp.sqrt(small.lhs)
    return bool(small.rhs.is_positive) and expression.args[1:] == ((sp.sin(root) / root, True),)


def _zeros(denominator: sp.Expr) -> Iterator[Point]:
    """Points at which it may vanish. The series tell whether it does."""
    if next(islice(subexpressions(denominator), 60, None), None) is not None:
        return
    if denominator.as_coeff_Add()[0] > 0 and denominator.is_positive:
        return
    is_plain = denominator.is_Add and denominator.is_polynomial() and sp.total_degree(denominator) <= 6
    solved = list(_roots(sp.factor(denominator) if is_plain else denominator))
    yield from solved
    if not solved and denominator.is_Add:
        yield Point(denominator, sp.S.Zero, squared=True)
    if denominator.func in (sp.Abs, sp.Min, sp.Max, sp.Piecewise):
        yield Point(denominator, sp.S.Zero)
    for part in subexpressions(denominator):
        if isinstance(part, sp.log):
            yield from _roots(part.args[0] - 1)
        elif isinstance(part, sp.exp) and not (ratio := _level(denominator, part)).free_symbols:
            yield from _roots(part.args[0] - sp.log(ratio)) if ratio.is_positive else ()
        elif part.is_Function and len(part.args) == 1:
            yield from _roots(part.args[0])
        elif part.is_Pow and not part.exp.is_Number:
            yield from (*_roots(part.exp), *_roots(part.base - 1))
        elif part.is_Symbol and not solved:
            yield from (Point(part, sp.S.Zero), Point(part, sp.S.One))


def _level(denominator: sp.Expr, part: sp.Expr) -> sp.Expr:
    """The value of the part at which the denominator vanishes, if it is linear in it."""
    at_zero, at_one = (denominator.xreplace({part: value}) for value in (sp.S.Zero, sp.S.One))
    return at_zero / (at_zero - at_one)


def _roots(expression: sp.Expr) -> Iterator[Point]:
    """The zero of each factor, solved for a symbol in which it is linear."""
    for power in sp.Mul.make_args(expression):
        factor = power.base if power.is_Pow and power.exp.is_positive else power
        for symbol in sorted(symbols_in(factor), key=sp.default_sort_key):
            structure = Structure([symbol])
            if structure.kind(factor) is Kind.AFFINE:
                slopes, offset = structure.affine_parts(factor)
                root = -offset / slopes[0] if slopes else sp.nan
                if slopes and (slopes[0].is_number or sp.denom(root).is_number):
                    yield Point(symbol, root)
                    break
