"""What a generated package says about itself: the compiler writes it, the runtime reads it."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from gicodegen.errors import BuildError

INTERFACE = 1
"""The version of the contract in docs/package-format.md."""

MANIFEST_FILE = "model.json"
CYTHON_FILE = "moments.pyx"
NUMPY_FILE = "moments_numpy.py"


@dataclass(frozen=True)
class Param:
    name: str
    default: float
    positive: bool
    """Its symbol is declared positive, or it is a variance by itself."""


@dataclass(frozen=True)
class Output:
    """One component of f or h."""

    name: str
    exact: bool
    """Its moments are a closed form, with neither quadrature nor a Taylor series."""
    affine: bool
    angle: bool
    remainder: bool
    """Part of it is left to quadrature."""
    depends_on: tuple[int, ...]
    """The columns of A that are not known to be zero: states first, then noises."""


@dataclass(frozen=True)
class Function:
    """The shape of f (or the drift) or of h."""

    outputs: tuple[Output, ...]
    noises: int
    terms: int
    directions: int
    """How many linear combinations of the variables the remainder depends on."""
    coupled: bool
    """There is a remainder, and the exact part is not affine."""
    noise_varies: bool
    """Q or R, or the variance of a noise, changes from row to row."""
    noise_diagonal: bool
    diffusion: tuple[tuple[int, int], ...] = ()
    """The entries (i >= j) of Q that depend on the state. They are the outputs after the drift's own."""


@dataclass(frozen=True)
class Settings:
    """How the package is run unless `load` is told otherwise."""

    method: str = "gi"
    square_root: bool = False
    alpha: float | None = None
    beta: float | None = None
    kappa: float | None = None
    order: int | None = None
    """Nodes for each dimension of a Gauss-Hermite rule."""


@dataclass(frozen=True)
class Manifest:
    name: str
    form: str
    fallback: str
    states: tuple[str, ...]
    measurements: tuple[str, ...]
    inputs: tuple[str, ...]
    params: tuple[Param, ...]
    constants: int
    predict_first: bool
    uses_time: bool
    """An expression holds the time or the gap."""
    uses_step: bool
    continuous: bool
    noises_in_Q: bool
    """The drift had white noises, which are now part of Q."""
    max_step: float | None
    f: Function
    h: Function
    settings: Settings

    def to_json(self) -> str:
        fields = {"generator": "gicodegen", "interface": INTERFACE, **asdict(self)}
        return json.dumps(fields, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> "Manifest":
        try:
            fields = _with_tuples(json.loads(text))
            del fields["generator"]
            check_interface(fields.pop("interface"))
            fields["params"] = tuple(Param(**param) for param in fields["params"])
            fields["settings"] = Settings(**fields["settings"])
            for name in "fh":
                outputs = tuple(Output(**output) for output in fields[name]["outputs"])
                fields[name] = Function(**{**fields[name], "outputs": outputs})
            return cls(**fields)
        except (ValueError, KeyError, TypeError) as error:
            raise BuildError(
                f"the package's {MANIFEST_FILE} is damaged ({error!r}). Build its model again."
            ) from error


def check_interface(version: int) -> None:
    if version != INTERFACE:
        raise BuildError(
            f"this package was generated for interface {version}, and this gicodegen reads interface "
            f"{INTERFACE}. Upgrade gicodegen, or run `gicodegen build` on the model again."
        )


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(_with_tuples(item) for item in value)
    return value
