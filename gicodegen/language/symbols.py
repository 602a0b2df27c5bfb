"""Matrix entries, `Indexed` and functions of time may stand for symbols. The compiler sees plain ones."""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from gicodegen.common.symbol_names import entries_of, name_of, shape_of
from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.expressions import brief, subexpressions


class Symbols:
    """Declare first. `plain` then rewrites whatever holds the things declared."""

    def __init__(self, covariances: Iterable[object]) -> None:
        self._symmetric = {_matrix_symbol(matrix) for matrix in covariances}
        self._plain: dict[sp.Basic, sp.Symbol] = {}
        self._written: dict[str, sp.Basic] = {}
        self.clocks: set[sp.Symbol] = set()
        """What the declared functions are functions of."""

    def declare(self, written: object, where: str) -> sp.Symbol:
        if not _stands_for_symbol(written):
            symbol = checks.as_symbol(written, where)
            self._refuse_namesake(symbol)
            return symbol
        assert isinstance(written, sp.Expr)
        named = written
        if isinstance(written, MatrixElement) and written.parent in self._symmetric:
            named = written.parent[max(written.i, written.j), min(written.i, written.j)]
        symbol = sp.Symbol(name_of(named), **({"positive": True} if written.is_positive else {}))
        if (other := self._written.setdefault(symbol.name, named)) != named:
            raise _same_name(other, named)
        if isinstance(written, AppliedUndef | sp.Derivative):
            self.clocks |= written.free_symbols
        self._plain[written] = symbol
        return symbol

    def declare_list(self, value: object, where: str) -> tuple[sp.Symbol, ...]:
        return tuple(self.declare(entry, where) for entry in flat(() if value is None else value, where))

    def declare_keys(self, value: object, where: str, example: str) -> dict[sp.Symbol, object]:
        """A whole matrix takes a value for each entry, or one for all."""
        if value is not None and not isinstance(value, Mapping):
            raise ModelError(f"{where} must be a dict such as {example}, not a {type(value).__name__}.")
        found: dict[sp.Symbol, object] = {}
        for key, given in (value or {}).items():
            for entry, item in zip(entries_of(key), _by_entry(key, given, where), strict=True):
                if found.setdefault(self.declare(entry, where), item) not in (item,):
                    raise ModelError(f"{where} gives {entry} two values. A covariance is symmetric.")
        return found

    def plain(self, value: object) -> object:
        """An expression, a matrix, or lists of them."""
        if isinstance(value, sp.MatrixExpr) and not isinstance(value, sp.MatrixBase):
            value = _explicit(value)
        if not self._plain:
            return value
        if isinstance(value, sp.MatrixBase):
            return value.applyfunc(self.plain)
        if isinstance(value, sp.NDimArray) or (isinstance(value, np.ndarray) and value.dtype == object):
            return self.plain(value.tolist())
        if isinstance(value, list | tuple | sp.Tuple):
            return [self.plain(entry) for entry in value]
        return self._plain_expression(value) if isinstance(value, sp.Expr) else value

    def vector(self, value: object, where: str) -> list[object]:
        return [self.plain(entry) for entry in flat(value, where)]

    def _plain_expression(self, expression: sp.Expr) -> sp.Expr:
        unevaluated = (sp.MatrixExpr, sp.Sum, sp.Product, sp.Derivative)
        if expression not in self._plain and expression.has(*unevaluated):
            expression = _written_out(expression)
        for part in subexpressions(expression):
            if isinstance(part, sp.Symbol) and not _is_label(part, expression):
                self._refuse_namesake(part)
            elif isinstance(part, MatrixElement | sp.Indexed | sp.Derivative) and part not in self._plain:
                raise ModelError(
                    f"the model uses {brief(part)}, which is not declared. "
                    "List it in states, params, inputs or noises."
                )
        return expression.xreplace(self._plain)

    def _refuse_namesake(self, symbol: sp.Symbol) -> None:
        if (other := self._written.setdefault(symbol.name, symbol)).is_Symbol and other not in self._plain:
            return  # Two plain symbols of one name are refused later.
        raise _same_name(other, symbol)


def flat(value: object, where: str) -> list[object]:
    """The entries of a list, in which a whole matrix counts for its own entries."""
    entries: list[object] = []
    is_whole = isinstance(value, sp.MatrixExpr | sp.IndexedBase) and not isinstance(value, sp.MatrixBase)
    for item in [value] if is_whole else checks.as_list(value, where):
        if isinstance(item, sp.MatrixExpr | sp.IndexedBase) and not shape_of(item):
            raise ModelError(f"{where} holds {item}, whose size is not known. Give it a shape in numbers.")
        entries.extend(entries_of(_explicit(item) if isinstance(item, sp.MatrixExpr) else item))
    return entries


def _matrix_symbol(value: object) -> sp.MatrixSymbol | None:
    """The one that a value is, whole or written out entry by entry."""
    if isinstance(value, sp.MatrixBase) and len(value) and isinstance(corner := value[0, 0], MatrixElement):
        return corner.parent if list(value) == list(entries_of(corner.parent)) else None
    return value if isinstance(value, sp.MatrixSymbol) else None


def _stands_for_symbol(value: object) -> bool:
    if isinstance(value, MatrixElement):
        return isinstance(value.parent, sp.MatrixSymbol) and value.i.is_Integer and value.j.is_Integer
    if isinstance(value, sp.Derivative):
        return isinstance(value.expr, AppliedUndef) and _stands_for_symbol(value.expr)
    if isinstance(value, AppliedUndef):
        return len(value.args) == 1 and value.args[0].is_Symbol
    return isinstance(value, sp.Indexed)


def _is_label(symbol: sp.Symbol, expression: sp.Expr) -> bool:
    """sympy keeps the x of x[0] as a symbol."""
    return any(base.label == symbol for base in expression.atoms(sp.IndexedBase))


def _written_out(expression: sp.Basic) -> sp.Basic:
    """With matrix algebra, sums and derivatives carried out."""
    matrices = [matrix for matrix in expression.atoms(sp.MatrixSymbol) if shape_of(matrix)]
    if all(isinstance(part.parent, sp.MatrixSymbol) for part in expression.atoms(MatrixElement)) and not (
        expression.is_Matrix or expression.has(sp.Trace, sp.Determinant)
    ):
        return expression.doit() if expression.has(sp.Sum, sp.Product, sp.Derivative) else expression
    return expression.xreplace({matrix: matrix.as_explicit() for matrix in matrices}).doit()


def _explicit(matrix: sp.MatrixExpr) -> sp.MatrixBase:
    if not shape_of(matrix):
        raise ModelError(f"the size of {matrix} is not known. Give it a shape in numbers.")
    return matrix if isinstance(matrix, sp.MatrixBase) else _written_out(matrix).as_explicit()


def _by_entry(key: object, value: object, where: str) -> list[object]:
    if not (shape := shape_of(key)):
        return [value]
    array = np.array(_explicit(value) if isinstance(value, sp.MatrixExpr) else value, dtype=object)
    if array.ndim and array.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ModelError(f"{where} gives {key} a value of shape {array.shape}, but it must be {shape}.")
    return np.resize(array, shape).ravel().tolist()


def _same_name(first: sp.Basic, second: sp.Basic) -> ModelError:
    return ModelError(f"{first} and {second} would both be called {name_of(second)!r}. Rename one of them.")
