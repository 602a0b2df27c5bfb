"""C's spelling of the model's functions."""

import re
from dataclasses import dataclass

import numpy as np

from gicodegen.compiler.emit.printers import Printer
from gicodegen.compiler.program.statements import Argument, Type
from gicodegen.errors import ModelError
from gicodegen.export.c_text import outside_comments

_TYPES = {Type.READ: "const real *", Type.WRITTEN: "real *", Type.INDICES: "const int *", Type.COUNT: "int "}
_DOUBLE = re.compile(r"(?<![\w.])(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])")
_SMALLEST_FLOAT, _LARGEST_FLOAT = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class CPrinter(Printer):
    float32: bool

    def check(self, number: float, what: str) -> None:
        """Refuse a number that would become infinite, or lose its digits on the way to zero."""
        if self.float32 and number and not _SMALLEST_FLOAT <= abs(number) <= _LARGEST_FLOAT:
            raise ModelError(
                f"--float32 cannot hold {what}, {number:g}: a float lies between {_SMALLEST_FLOAT:.1e} and "
                f"{_LARGEST_FLOAT:.1e} in size. Write the model in other units, or export it in double."
            )

    def literal(self, number: float) -> str:
        self.check(number, "a constant of the model's moments")
        return _as_float(number) if self.float32 else super().literal(number)

    def in_precision(self, text: str) -> str:
        """The driver and its tables, whose literals are written as doubles."""
        if not self.float32:
            return text
        return outside_comments(
            lambda code: _DOUBLE.sub(lambda match: _as_float(float(match[0])), code), text
        )

    def function(self, name: str) -> str:
        return f"gi_{name}"

    def argument(self, argument: Argument) -> str:
        return _TYPES[argument.type] + argument.name


def _as_float(number: float) -> str:
    return f"{np.float32(number)!s}f".replace("e+", "e")
