"""What a generated package says about itself: the compiler writes it, the runtime reads it."""

import json
import math
from dataclasses import asdict, dataclass

from gicodegen.errors import BuildError
from gicodegen.package.records import read_record

INTERFACE = 2
"""The version of the contract in docs/package-format.md. Every earlier one is still read."""

MOST_MODES = 64
MOST_LATENTS = 3
"""Of one reading."""
THREE_AXES = " A rotation has three entries there, for its axes, and not four."

MANIFEST_FILE = "model.json"
CYTHON_FILE = "moments.pyx"
NUMPY_FILE = "moments_numpy.py"


@dataclass(frozen=True)
class Param:
    name: str
    default: float
    positive: bool
    """Its symbol is declared positive, or it is a variance by itself."""
    chance: bool = False
    """It, or 1 minus it, is a chance by itself, so it lies from 0 to 1."""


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
    period: float = math.tau
    """Of an angle."""
    seam: bool = True
    """It may jump as the variables move."""


@dataclass(frozen=True)
class Hazard:
    """A term that is not defined everywhere."""

    term: str
    output: int
    states: tuple[int, ...]
    branching: bool
    """It is a Piecewise whose branches may all fail to apply."""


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
    hazards: tuple[Hazard, ...] = ()
    nonlinear: tuple[int, ...] | None = None
    """The states that enter other than with a coefficient free of variables, or that enter Q."""


@dataclass(frozen=True)
class Forcing:
    """How a drift and its Q depend on the time."""

    switches: int
    switch_paces: int
    paces: int
    varies: bool
    """They change between two switches too."""
    additive: bool
    """If they do, the drift's Jacobian and Q still stay as they are."""


@dataclass(frozen=True)
class Modes:
    """The symbols that switch. A mode is one value of each, numbered with the last changing fastest."""

    symbols: tuple[str, ...]
    sizes: tuple[int, ...]

    @property
    def count(self) -> int:
        return math.prod(self.sizes)


@dataclass(frozen=True)
class Bound:
    """None is an open end."""

    state: int
    lower: float | None
    upper: float | None

    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper


@dataclass(frozen=True)
class Reading:
    """A measurement with a distribution. Reading k has the routines `reading<k>_...`."""

    sensor: int
    families: tuple[str, ...]
    """One for each part of its mixture."""
    discrete: bool
    censored: bool
    latents: tuple[int, ...]
    """The outputs of u, through which alone it depends on the state."""
    located: bool
    """Its parts are normal or Student's, and the last latent only shifts them."""
    concave: bool
    """It has one latent, and a log-likelihood that is concave in it."""
    peaks: int
    """How many values of the last latent are given, near which the likelihood may change abruptly."""
    terms: int

    @property
    def is_scored(self) -> bool:
        """Its distribution function is known."""
        return "LogDensity" not in self.families

    @property
    def has_mean_in_h(self) -> bool:
        return self.is_scored and not self.censored

    @property
    def has_tails(self) -> bool:
        return self.is_scored and not self.located

    @property
    def exact(self) -> bool:
        return self.located and set(self.families) == {"Normal"} and len(self.latents) == 1


@dataclass(frozen=True)
class Distributions:
    u: Function
    """The latents."""
    readings: tuple[Reading, ...]


@dataclass(frozen=True)
class Constraint:
    text: str
    bent: tuple[int, ...]
    """The states in which it is not affine."""


@dataclass(frozen=True)
class Sensor:
    """Measurements that a gate judges together."""

    name: str
    measurements: tuple[int, ...]


@dataclass(frozen=True)
class Rotation:
    """Its three entries of a mean hold modified Rodrigues parameters, and those of a covariance its error."""

    first_axis: int
    """Among the manifest's `states`."""
    parts: tuple[int, int, int, int]
    """Where w, x, y and z stand among the `written_states`."""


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
    forcing: Forcing | None = None
    modes: Modes | None = None
    bounds: tuple[Bound, ...] = ()
    distributions: Distributions | None = None
    diffuse: tuple[int, ...] = ()
    """The states whose prior variance is infinite."""
    sensors: tuple[Sensor, ...] = ()
    rotations: tuple[Rotation, ...] = ()
    rotation_readings: tuple[int, ...] = ()
    """The first of each one's four measurements. The other three outputs of h stand for its axes."""
    written_states: tuple[str, ...] = ()
    """The user's, if there are rotations. `states` has three axes in place of each."""
    constraints: tuple[Constraint, ...] = ()
    fixed_states: tuple[int, ...] = ()
    """With constraints: those that neither f nor Q changes."""
    interface: int = INTERFACE

    @property
    def mode_count(self) -> int:
        return self.modes.count if self.modes else 1

    @property
    def has_rotation(self) -> bool:
        return bool(self.rotations or self.rotation_readings)

    @property
    def shown_states(self) -> tuple[str, ...]:
        return self.written_states or self.states

    @property
    def readings(self) -> tuple[Reading, ...]:
        """Those with a distribution."""
        return self.distributions.readings if self.distributions else ()

    @property
    def plain_sensors(self) -> list[int]:
        others = {reading.sensor for reading in self.readings}
        return [i for i in range(len(self.measurements)) if i not in others]

    @property
    def functions(self) -> tuple[Function, ...]:
        return (self.f, self.h, self.distributions.u) if self.distributions else (self.f, self.h)

    @property
    def first_of_sensor(self) -> list[int]:
        """For each measurement, the first of those that are judged with it."""
        first = {i: min(sensor.measurements) for sensor in self.sensors for i in sensor.measurements}
        return [first.get(i, i) for i in range(len(self.measurements))]

    def ends_of(self, state: int) -> tuple[float, float]:
        return next((bound.ends for bound in self.bounds if bound.state == state), (-math.inf, math.inf))

    def to_json(self) -> str:
        fields = {"generator": "gicodegen", "interface": self.interface, **asdict(self)}
        return json.dumps(fields, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> "Manifest":
        try:
            fields = json.loads(text)
            del fields["generator"]
            check_interface(fields["interface"])
            manifest = read_record(cls, fields)
            manifest._check_agreement()
            return manifest
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise BuildError(
                f"the package's {MANIFEST_FILE} is damaged ({error!r}). Build its model again."
            ) from error

    def _check_agreement(self) -> None:
        """The drivers index arrays by these numbers."""
        n, f, h, modes = len(self.states), self.f, self.h, self.modes
        grouped = [i for sensor in self.sensors for i in sensor.measurements]
        agreements = {
            "states": 0 < n == len(f.outputs) - len(f.diffusion),
            "measurements": 0 < len(self.measurements) == len(h.outputs) and not h.diffusion,
            "diffusion": all(j <= i < n and self.continuous for i, j in f.diffusion),
            "depends_on": all(
                i < n + g.noises for g in self.functions for o in g.outputs for i in o.depends_on
            ),
            "directions": all(
                g.directions <= n + g.noises and (g.directions or not any(o.remainder for o in g.outputs))
                for g in self.functions
            ),
            "hazards": all(
                each.output < len(g.outputs) and max(each.states, default=0) < n
                for g in self.functions
                for each in g.hazards
            ),
            "period": all(output.period > 0 for output in f.outputs + h.outputs),
            "modes": not modes or (len(modes.symbols) == len(modes.sizes) and 1 < modes.count <= MOST_MODES),
            "bounds": all(
                each.state < n and (each.lower is None or each.upper is None or each.lower < each.upper)
                for each in self.bounds
            ),
            "distributions": all(
                each.sensor < len(h.outputs)
                and each.families
                and 0 < len(each.latents) <= MOST_LATENTS
                and each.latents == tuple(range(each.latents[0], each.latents[-1] + 1))
                and max(each.latents) < len(self.functions[-1].outputs)
                for each in self.readings
            ),
            "diffuse": all(i < n for i in self.diffuse),
            "sensors": all(each.measurements for each in self.sensors)
            and len(grouped) == len({i for i in grouped if i < len(h.outputs)}),
            "rotations": len(self.shown_states) == n + len(self.rotations)
            and all(
                each.first_axis + 3 <= n and max(each.parts) < n + len(self.rotations)
                for each in self.rotations
            )
            and all(first + 4 <= len(self.measurements) for first in self.rotation_readings),
            "constraints": all(i < n for each in self.constraints for i in each.bent),
            "max_step": self.max_step is None or self.max_step > 0,
            "form": self.form in ("covariance", "eigen"),
        }
        for field, agrees in agreements.items():
            if not agrees:
                raise ValueError(f"its {field} cannot be right")


def check_interface(version: object) -> None:
    if version not in range(1, INTERFACE + 1):
        raise BuildError(
            f"this package was generated for interface {version}, and this gicodegen reads interfaces 1 to "
            f"{INTERFACE}. Upgrade gicodegen, or run `gicodegen build` on the model again."
        )
