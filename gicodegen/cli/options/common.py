"""Arguments and options that several commands take, and the parsing of their text."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import gicodegen
from gicodegen.common.atomic import check_destination
from gicodegen.errors import DataError

SECTIONS = ("Arguments", "Fit", "Run", "Output", "Model and method", "Time", "Data file")
ARGUMENTS, FIT, RUN, OUTPUT, MODEL, TIME, FILE = SECTIONS
"""The sections of the help, in order."""


@dataclass(frozen=True)
class Described:
    """What a parameter's annotation says of it, beside its type."""

    section: str
    metavar: str | None
    help: str
    flags: tuple[str, ...] = ()
    """By default the parameter's name."""
    least: int | None = None
    most: int | None = None


def option(
    section: str,
    metavar: str | None,
    help: str,
    *flags: str,
    least: int | None = None,
    most: int | None = None,
) -> Described:
    return Described(section, metavar, help, flags, least, most)


def argument(metavar: str, help: str) -> Described:
    return Described(ARGUMENTS, metavar, help)


ModelPath = Annotated[Path, argument("MODEL", "A model file, which is executed, or a built package.")]
DataPath = Annotated[Path, argument("DATA", "A CSV, TSV, Parquet, xlsx or npz file; - for standard input.")]
TablePath = Annotated[
    Path | None,
    option(
        OUTPUT,
        "FILE",
        "A .csv, .tsv, .parquet, .xlsx or .npz file. Default: CSV on standard output.",
        "--out",
        "-o",
    ),
]
Threads = Annotated[int | None, option(RUN, "N", "Cores to use for many series. Default: all.", least=1)]
Seed = Annotated[int | None, option(RUN, "N", "The same seed gives the same draws.", least=0)]
Gate = Annotated[
    float | None,
    option(
        RUN, "P", "Reject readings outside the interval that holds this share of good ones, such as 0.999."
    ),
]


@dataclass(frozen=True)
class ParamOptions:
    param: Annotated[
        list[str] | None, option(MODEL, "NAME=VALUE", "A param's value, such as A=90. Repeat for more.")
    ] = None
    params: Annotated[Path | None, option(MODEL, "FILE", "The params of a saved fit. --param wins.")] = None

    def values(self) -> dict[str, float]:
        saved = {} if self._fit is None else self._fit.params
        given = assignments(self.param, "--param", "A=90")
        return {**saved, **{name: number(text, f"--param {name}") for name, text in given.items()}}

    def refuse_foreign_fit(self, known: Collection[str]) -> None:
        """`known` names the model's params."""
        if self._fit and (strange := [name for name in self._fit.params if name not in known]):
            raise DataError(
                f"{self.params} is a fit of {self._fit.model!r}, and this model has no param {strange[0]!r}."
            )

    @cached_property
    def _fit(self) -> "gicodegen.Fit | None":
        path = self.params
        if path and "=" in path.name and not path.exists():
            raise DataError(
                f"--params reads a saved fit, and there is no file {path}. For a value, use --param."
            )
        return None if path is None else gicodegen.Fit.load(path)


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
