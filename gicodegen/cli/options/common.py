"""Arguments and options that several commands take, and the parsing of their text."""

from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import gicodegen
from gicodegen.common.atomic import check_destination
from gicodegen.errors import DataError
from gicodegen.tables import INPUT_FORMATS, OUTPUT_FORMATS

SECTIONS = ("Arguments", "Fit", "Run", "Output", "Model and method", "Time", "Data file")
ARGUMENTS, FIT, RUN, OUTPUT, MODEL, TIME, FILE = SECTIONS
"""The sections of the help, in order."""


@dataclass(frozen=True)
class Option:
    """What a parameter's annotation says of it, beside its type. Its flag is the parameter's name."""

    section: str
    metavar: str | None
    help: str
    short_flag: str | None = None
    least: int | None = None
    most: int | None = None


ModelPath = Annotated[
    Path, Option(ARGUMENTS, "MODEL", "A model file, which is executed, or a built package.")
]
ModelFile = Annotated[Path, Option(ARGUMENTS, "MODEL", "A Python file that defines a Model. It is executed.")]
DataPath = Annotated[Path, Option(ARGUMENTS, "DATA", f"A {INPUT_FORMATS} file; - for standard input.")]
TablePath = Annotated[
    Path | None,
    Option(OUTPUT, "FILE", f"A {OUTPUT_FORMATS} file. Default: CSV on standard output.", "-o"),
]
HeldNames = Annotated[
    list[str] | None, Option(FILE, "NAMES", "Measurements or sensors whose repeated value is to count once.")
]
Threads = Annotated[int | None, Option(RUN, "N", "Cores to use for many series. Default: all.", least=1)]


@dataclass
class ParamOptions:
    param: Annotated[
        list[str] | None, Option(MODEL, "NAME=VALUE", "A param's value, such as A=90. Repeat for more.")
    ] = None
    params: Annotated[Path | None, Option(MODEL, "FILE", "The params of a saved fit. --param wins.")] = None

    def __post_init__(self) -> None:
        """Reads both now, so that a slip is refused before the model is compiled."""
        path = self.params
        if path and "=" in path.name and not path.exists():
            raise DataError(
                f"--params reads a saved fit, and there is no file {path}. For a value, use --param."
            )
        self._fit = None if path is None else gicodegen.Fit.load(path)
        given = assignments(self.param, "--param", "A=90")
        self._given = {name: number(text, f"--param {name}") for name, text in given.items()}

    def values(self, known: Collection[str]) -> dict[str, float]:
        """`known` names the model's params."""
        if self._fit and (strange := [name for name in self._fit.params if name not in known]):
            raise DataError(
                f"{self.params} is a fit of {self._fit.model!r}, and this model has no param {strange[0]!r}."
            )
        return {**(self._fit.params if self._fit else {}), **self._given}


def assignments(texts: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated flag."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise DataError(f"{flag} takes a name and a value, as in {flag} {example}, not {text!r}.")
        if name in pairs:
            raise DataError(f"{flag} gives {name!r} twice. Keep one.")
        pairs[name] = value
    return pairs


def names_in(texts: Iterable[str] | None, known: Container[str]) -> list[str]:
    """Of a repeated flag, with commas between them. A known name such as a_{1,2} is not split."""
    parts = (part for text in texts or () for part in ([text] if text in known else text.split(",")))
    return [part if part in known else part.strip() for part in parts if part.strip()]


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{flag} needs a number, such as 0.5 or 1e-3, not {text!r}.") from None


def numbers(text: str | None, flag: str) -> list[float] | None:
    """Numbers with commas between them."""
    return None if text is None else [number(part, flag) for part in text.split(",")]


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before the work: refuse a file that cannot be written, or that is an input or another output."""
    taken = [path for path in inputs if path is not None and str(path) != "-"]
    for path in outputs:
        if path is None or str(path) == "-":
            continue
        check_destination(path)
        for other in taken:
            if _would_replace(path, other):
                raise DataError(f"cannot write {path}: this command also uses {other}. Choose another name.")
        taken.append(path)


def _would_replace(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return path.resolve() == other.resolve()
