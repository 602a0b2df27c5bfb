"""Each back end's spelling of expressions and arguments. Statements are laid out by its templates."""

from typing import ClassVar

from gicodegen.compiler.program.statements import (
    Argument,
    Assign,
    Call,
    Element,
    Expression,
    Literal,
    Operation,
    Type,
    Variable,
)

_SUM, _PRODUCT, _SIGN, _ATOM = range(4)


class Printer:
    """Infix notation as Python and C share it. Brackets keep the order of operations, and so the rounding."""

    def expression(self, value: Expression) -> str:
        match value:
            case Literal(number):
                return self.literal(number)
            case Variable(name):
                return name
            case Element(array, index):
                return f"{array}[{index}]"
            case Call(function, operands):
                return f"{self.function(function)}({', '.join(map(self.expression, operands))})"
        if len(value.operands) == 1:
            (operand,) = value.operands
            # -(a * b) is (-a) * b to the bit, but two signs in a row would read as C's decrement.
            text = self._bracketed(operand, _PRODUCT)
            return f"-({text})" if text.startswith("-") else f"-{text}"
        (left, right), level = value.operands, _precedence(value)
        return f"{self._bracketed(left, level)} {value.operator} {self._bracketed(right, level + 1)}"

    def assignment(self, statement: Assign) -> str:
        return f"{self.expression(statement.target)} = {self.expression(statement.value)}"

    def _bracketed(self, value: Expression, least: int) -> str:
        text = self.expression(value)
        return text if _precedence(value) >= least else f"({text})"

    def literal(self, number: float) -> str:
        return repr(number).replace("e+", "e")

    def function(self, name: str) -> str:
        return name

    def argument(self, argument: Argument) -> str:
        return argument.name


class CythonPrinter(Printer):
    TYPES: ClassVar = {
        Type.READ: "const real*",
        Type.WRITTEN: "real*",
        Type.INDICES: "const int*",
        Type.COUNT: "int",
    }

    def literal(self, number: float) -> str:
        return f"constant({super().literal(number)})"

    def argument(self, argument: Argument) -> str:
        return f"{self.TYPES[argument.type]} {argument.name}"


def _precedence(value: Expression) -> int:
    if not isinstance(value, Operation):
        return _ATOM
    if len(value.operands) == 1:
        return _PRODUCT if _precedence(value.operands[0]) == _PRODUCT else _SIGN
    return _SUM if value.operator in "+-" else _PRODUCT
