"""Turns what the user typed into sympy objects, or says what is wrong with it."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanAtom

from gicodegen.errors import ModelError
from gicodegen.language.expressions import brief, subexpressions, symbols_in
from gicodegen.language.functions import FUNCTIONS
from gicodegen.language.singularities import with_limits

_CONDITIONS = (sp.Rel, sp.And, sp.Or, sp.Not, sp.ITE, BooleanAtom, ExprCondPair)
_KNOWN = (sp.Symbol, sp.Add, sp.Mul, sp.Pow, *_CONDITIONS, *FUNCTIONS)
_ROUNDING = 1e-12
MOST_OF_EACH = 1000
"""Of states, with any noises, and of measurements."""


def as_list(value: object, where: str) -> list[object]:
    """The entries of a list, an array or a one-column matrix. Anything else is a list of one."""
    if isinstance(value, set | frozenset | Mapping):
        raise ModelError(f"{where} must be a list, whose order counts, not a {type(value).__name__}.")
    if isinstance(value, sp.MatrixBase) or hasattr(value, "__array__"):
        if sum(int(size) > 1 for size in np.shape(value)) > 1:
            raise ModelError(f"{where} must be a list or a single column, but has shape {np.shape(value)}.")
        return list(value) if isinstance(value, sp.MatrixBase) else np.asarray(value).ravel().tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def check_size(count: int, what: str) -> None:
    if count > MOST_OF_EACH:
        raise ModelError(
            f"the model has {count:,} {what}, and the limit is {MOST_OF_EACH:,}: every row works on dense "
            "matrices of that size. Split it into independent models, or use a coarser one."
        )


def as_symbol(value: object, where: str) -> sp.Symbol:
    if not isinstance(value, sp.Symbol):
        raise ModelError(f"{where} takes sympy symbols, and {value!r} is not one. Use sympy.symbols.")
    if not value.name:
        raise ModelError(f"{where} holds a symbol with an empty name. Give it a name.")
    return value


def as_expression(value: object, where: str) -> sp.Expr:
    """A real scalar expression of known functions. Text is refused, for sympy would execute it."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{where} must be a number or a sympy expression, not {value!r}.")
    if any(isinstance(part, sp.re | sp.im | sp.conjugate) for part in subexpressions(expression)):
        # sympy brings these in when it does not know that a symbol is real.
        _refuse_unreal_numbers(expression, where)
        expression = expression.replace(sp.re, sp.Id).replace(sp.conjugate, sp.Id)
        expression = expression.replace(sp.im, lambda _: sp.S.Zero)
    for part in subexpressions(expression):
        if not isinstance(part, _KNOWN) and not part.is_number:
            raise ModelError(
                f"{where} uses {type(part).__name__}, in {brief(part)}, which gicodegen cannot compile. "
                f"Write it with arithmetic, sqrt and {', '.join(f.__name__ for f in FUNCTIONS)}, "
                "evaluate it with .doit(), or pass its values as an input."
            )
    _refuse_unreal_numbers(expression, where)
    return expression


def _refuse_unreal_numbers(expression: sp.Expr, where: str) -> None:
    for part in subexpressions(expression):
        if part.is_number and _real_value(part) is None:
            raise ModelError(
                f"{where} holds {brief(part)}, which is not a finite real number. "
                "Models are real: write a complex quantity as two real ones."
            )


def _real_value(expression: sp.Expr) -> float | None:
    try:
        value = complex(expression)
    except (TypeError, OverflowError):
        return None
    return value.real if cmath.isfinite(value) and not value.imag else None


def as_number(value: object, where: str) -> float:
    number = _real_value(as_expression(value, where))
    if number is None:
        raise ModelError(f"{where} must be a number, not {value!r}.")
    return number


def as_vector(value: object, where: str, size: int) -> tuple[sp.Expr, ...]:
    entries = as_list(value, where)
    if len(entries) != size:
        raise ModelError(f"{where} needs one entry for each of the {size} states, but has {len(entries)}.")
    return tuple(as_expression(entry, f"{where}[{i}]") for i, entry in enumerate(entries))


def as_rows(value: object, where: str) -> list[list[object]]:
    if isinstance(value, sp.MatrixBase):
        value = value.tolist()
    elif hasattr(value, "__array__"):  # Iterating over a data frame would give its labels.
        value = np.asarray(value).tolist()
    return [as_list(row, where) for row in as_list(value, where)]


def as_covariance(
    value: object, where: str, size: int, hint: str = "", may_be_infinite: bool = False
) -> sp.ImmutableSparseMatrix:
    """From a matrix, a list of variances or one variance for all."""
    rows = as_rows(value, where)
    is_single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    if is_single or not isinstance(value, Iterable | sp.MatrixBase):
        rows *= size
    lengths = {len(row) for row in rows}
    if len(rows) != size or lengths not in ({1}, {size}):
        found = f"{len(rows)} rows of length {' or '.join(map(str, sorted(lengths))) or 0}"
        raise ModelError(
            f"{where} must be a {size} × {size} matrix, a list of {size} variances or one variance, "
            f"but has {f'{len(rows)} entries' if lengths == {1} else found}.{hint}"
        )
    entries = {
        (i, j): sp.oo
        if may_be_infinite and i == j and entry == sp.oo
        else as_expression(entry, f"{where}[{i}, {j}]")
        for i, row in enumerate(rows)
        for j, entry in enumerate(row, start=i if lengths == {1} else 0)
        if not _is_plain_zero(entry)
    }
    entries = {place: entry for place, entry in entries.items() if not entry.is_zero}
    for i, j in entries:
        if i != j and sp.oo in (entries.get((i, i)), entries.get((j, j))):
            raise ModelError(f"{where}[{i}, {j}] must be 0, since a variance beside it is infinite.")
    return _symmetric(entries, where, size)


def _is_plain_zero(entry: object) -> bool:
    """Most of a large matrix, which sympy would be slow to look at."""
    return entry is sp.S.Zero or (type(entry) in (int, float) and entry == 0)


def _symmetric(entries: dict[tuple[int, int], sp.Expr], where: str, size: int) -> sp.ImmutableSparseMatrix:
    """Mirror the lower triangle, which may differ from the upper by rounding or by how it is written."""
    for i, j in sorted({(max(place), min(place)) for place in entries}):
        block = [entries.get(place, sp.S.Zero) for place in ((i, j), (j, i), (i, i), (j, j))]
        if block[0] != block[1] and not _equal_but_for_rounding(block):
            raise ModelError(
                f"{where} is not symmetric: [{i}, {j}] is {brief(block[0])} but [{j}, {i}] is "
                f"{brief(block[1])}. A covariance has the same entry in both places."
            )
        entries[i, j] = entries[j, i] = block[0]
    return sp.ImmutableSparseMatrix(size, size, entries)


def _equal_but_for_rounding(block: list[sp.Expr]) -> bool:
    symbols = sorted(symbols_in(*block), key=str)
    for spacing in (0.31, -0.47, 13.7):
        point = {symbol: sp.Float(spacing * math.sqrt(i + 2)) for i, symbol in enumerate(symbols)}
        lower, upper, first, second = (complex(entry.xreplace(point)) for entry in block)
        if abs(lower - upper) > _ROUNDING * max(abs(lower), math.sqrt(abs(first * second))):
            return False
    return True


def check_semidefinite(matrix: sp.MatrixBase, where: str, defaults: Mapping[sp.Symbol, float]) -> None:
    """Check what the params' defaults settle. Entries that change by row are left to the run."""
    values = np.zeros(matrix.shape)
    for (i, j), entry in matrix.todok().items():
        values[i, j] = value_at_defaults(entry, f"{where}[{i}, {j}]", defaults)
    variances = values.diagonal()
    for i in np.flatnonzero(variances < 0):
        raise ModelError(f"{where} holds the negative variance {variances[i]:g}. Variances are 0 or more.")
    known = np.flatnonzero(~np.isnan(values).any(axis=1))
    values, deviations = values[np.ix_(known, known)], np.sqrt(variances[known])
    scales = np.where(deviations > 0, deviations, 1)
    correlations = values / scales / scales[:, None]
    if values[deviations == 0].any() or (np.linalg.eigvalsh(correlations) < -_ROUNDING * len(known)).any():
        raise ModelError(
            f"{where} is not positive semidefinite, so it is not a covariance. "
            "Its off-diagonal entries are too large for its variances."
        )


def value_at_defaults(entry: sp.Expr, where: str, defaults: Mapping[sp.Symbol, float]) -> float:
    """NaN if the entry depends on more than params."""
    symbols = symbols_in(entry)
    if not symbols <= defaults.keys():
        return math.nan
    value = _real_value(
        with_limits(entry).xreplace({symbol: sp.Float(defaults[symbol]) for symbol in symbols})
    )
    if value is None:
        raise ModelError(f"{where} = {brief(entry)} is not a finite real number at the params' defaults.")
    return value


def roles_of(declared: Mapping[str, Sequence[sp.Symbol]]) -> dict[sp.Symbol, str]:
    """The keyword that declares each symbol. No two may share a name."""
    roles: dict[sp.Symbol, str] = {}
    names: dict[str, sp.Symbol] = {}
    for role, symbols in declared.items():
        for symbol in symbols:
            if symbol in roles:
                places = f"in {role}" if roles[symbol] == role else f"in {roles[symbol]} and in {role}"
                raise ModelError(f"{symbol.name!r} is declared twice, {places}. Declare it once.")
            if names.setdefault(symbol.name, symbol) != symbol:
                raise _print_alike(symbol)
            roles[symbol] = role
    return roles


def check_symbols(
    entries: Iterable[sp.Expr],
    where: str,
    roles: Mapping[sp.Symbol, str],
    allowed: set[str],
    remedy: str = "",
) -> None:
    for symbol in sorted(symbols_in(*entries), key=str):
        if symbol not in roles:
            if any(symbol.name == other.name for other in roles):
                raise _print_alike(symbol)
            raise ModelError(
                f"{where} uses the symbol {symbol.name!r}, which is not declared. "
                "List it in states, params, inputs, noises or modes, or name it as step, time or dt."
            )
        if roles[symbol] not in allowed:
            raise ModelError(f"{where} cannot depend on {symbol.name!r} ({roles[symbol]}). {remedy}")


def _print_alike(symbol: sp.Symbol) -> ModelError:
    return ModelError(
        f"two different symbols print alike, as {symbol.name!r}: they differ in assumptions such as "
        "positive=True, or one is a Dummy. Create the symbol once, or rename one of them."
    )
