"""The state-space model that the user writes."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy as sp
from numpy.typing import ArrayLike

from gicodegen.common.symbol_names import entries_of, shape_of
from gicodegen.errors import ModelError
from gicodegen.language import checks
from gicodegen.language.angles import find_periods
from gicodegen.language.bounds import read_bounds
from gicodegen.language.constraints import check_constraints, read_constraints
from gicodegen.language.distributions.families import Distribution
from gicodegen.language.distributions.reading import (
    Reading,
    check_reading,
    nominal_variance,
    read_distribution,
)
from gicodegen.language.expressions import Kind, Structure, brief, symbols_in
from gicodegen.language.modes import check_chances, read_chains
from gicodegen.language.rotations.checks import check_rotations
from gicodegen.language.rotations.states import (
    axes_of,
    in_parts,
    rates_by_axis,
    read_rotations,
    readings_in_parts,
)
from gicodegen.language.sensors import read_sensors
from gicodegen.language.symbols import Symbols, flat
from gicodegen.package.manifest import THREE_AXES

Scalar: TypeAlias = sp.Expr | float
Vector: TypeAlias = Scalar | sp.MatrixBase | Iterable[Scalar] | ArrayLike
Matrix: TypeAlias = Vector | Iterable[Vector]

_KNOWN_BY_ROW = {"params", "inputs", "step", "time", "dt", "modes"}


class Definition:
    """x' = f(x) + N(0, Q) and y = h(x) + N(0, R), with x ~ N(m0, P0) at first.

    Args:
        states: The state's symbols. A `MatrixSymbol` or its entries, an `Indexed`, a function of time and
            its derivatives may stand wherever a symbol may.
        f: The next state, one expression for each.
        drift: In place of `f`: dx/dt, with `Q` as the spectral density of the noise.
        h: From column name to expression. A list gets the names y0, y1, ... In place of an expression
            may stand one of `gicodegen.distributions`.
        Q, R, P0: A matrix, a list of variances, or one variance for all. R covers the plain readings.
            In P0, `sp.oo` says that nothing is known of a state.
        m0: The prior mean.
        params: From symbol to default value. A new value never recompiles.
        inputs: Symbols with one known value a row.
        noises: From symbol to variance: zero-mean Gaussian noise that enters `f` or `h` in any way.
        angles: State symbols and measurement names that live on a circle: a list for radians, or a dict
            of their periods. A reading of an angle wraps with it, listed or not.
        modes: From a symbol that takes the values 0, 1, ... to its matrix, whose entry [i][j] is the chance
            of going from i to j. Row r's mode drives the step into row r, and `h` at row r.
        first_mode: The mode of row 0, or each one's chance. By default, the stationary distribution.
        bounds: From a state to the (lower, upper) that it stays inside, with None for an open end.
        constraints: Expressions of the states and params that are zero at every row.
        sensors: From a name to the measurements that a gate accepts or rejects together.
        rotations: Each a `sympy.Quaternion` of four states, of unit length. In Q and P0 it has three entries,
            about the world's axes in radians; so has in R a quaternion that `h` reads.
        step, time: Symbols for the index and the time of the state that an expression is applied to.
        dt: A symbol for the gap that ends at this row.
        predict_first: Row 0 measures the state one step after the prior's. If false, the prior's own.
        max_step: The longest step with which a drift is integrated.
        name: The package's name, by default the stem of the model's file.
    """

    def __init__(
        self,
        *,
        states: Vector | None = None,
        f: Vector | None = None,
        drift: Vector | None = None,
        h: Mapping[str, Vector | Distribution]
        | Vector
        | Distribution
        | Iterable[Scalar | Distribution]
        | None = None,
        Q: Matrix | None = 0,
        R: Matrix | None = None,
        m0: Vector | None = None,
        P0: Matrix | None = None,
        params: Mapping[sp.Expr, Matrix] | None = None,
        inputs: Vector | None = (),
        noises: Mapping[sp.Expr, Matrix] | None = None,
        angles: Iterable[sp.Expr | str] | Mapping[sp.Expr | str, Scalar] | sp.Expr | str | None = (),
        modes: Mapping[sp.Expr, Matrix] | None = None,
        first_mode: Vector | Mapping[sp.Expr, Vector] | None = None,
        bounds: Mapping[sp.Expr, tuple[Scalar | None, Scalar | None]] | None = None,
        constraints: Vector | sp.Eq | Iterable[Vector | sp.Eq] | None = None,
        sensors: Mapping[str, Iterable[str]] | None = None,
        rotations: Iterable[sp.Quaternion] | sp.Quaternion | None = (),
        step: sp.Symbol | None = None,
        time: sp.Symbol | None = None,
        dt: sp.Symbol | None = None,
        predict_first: bool = True,
        max_step: float | None = None,
        name: str | None = None,
    ) -> None:
        required = {"states": states, "h": h, "R": R if _any_plain(h) else 0, "m0": m0, "P0": P0}
        if missing := [keyword for keyword, value in required.items() if value is None]:
            raise ModelError(f"the model needs {', '.join(keyword + '=' for keyword in missing)}.")
        if (f is None) == (drift is None):
            raise ModelError("give exactly one of f (the next state) and drift (the state's rate of change).")
        if predict_first not in (True, False):
            raise ModelError(f"predict_first must be True or False, not {predict_first!r}.")
        if name is not None and not (isinstance(name, str) and name):
            raise ModelError(f"name must be some text, not {name!r}.")
        self.name = name
        self.predict_first = bool(predict_first)
        self.continuous = drift is not None
        self.max_step = _max_step(max_step, self.continuous)

        symbols = Symbols(covariances=(Q, R, P0))
        spread = in_parts if rotations else lambda value: value
        self.states = symbols.declare_list(spread(states), "states")
        if not self.states:
            raise ModelError("states is empty. A model needs at least one state.")
        checks.check_size(n := len(self.states), "states")
        self.rotations = read_rotations(rotations, symbols, self.states)
        self.inputs = symbols.declare_list(inputs, "inputs")
        self.params = _params(symbols.declare_keys(params, "params", "{a: 0.9}"))
        self.step, self.time, self.dt = (
            None if symbol is None else symbols.declare(symbol, keyword)
            for keyword, symbol in (("step", step), ("time", time), ("dt", dt))
        )
        self.noises = {
            symbol: checks.as_expression(symbols.plain(variance), f"the variance of {symbol.name!r}")
            for symbol, variance in symbols.declare_keys(noises, "noises", "{w: 0.1}").items()
        }
        checks.check_size(n + len(self.noises), "states and noises")
        self.modes = read_chains(modes, first_mode, symbols)
        declared = {*self.states, *self.inputs, *self.params, *self.noises, *self.modes, self.step, self.dt}
        if self.time is None and len(symbols.clocks - declared) == 1:
            (self.time,) = symbols.clocks - declared

        h, self.rotation_readings = readings_in_parts(h)
        """Each has four columns of `h`, whose names these are."""
        self.h, self.distributions = _measurements(h, symbols)
        """Of a reading with a distribution, `h` holds the mean."""
        self.f = checks.as_vector(
            symbols.vector(spread(f if drift is None else drift), self._f_keyword), self._f_keyword, n
        )
        """The next state or, if the model is continuous, the drift."""
        size, hint = len(self.axes), THREE_AXES * bool(self.rotations)
        self.Q = checks.as_covariance(symbols.plain(0 if Q is None else Q), "Q", size, hint)
        self.R = self._reading_noise(symbols.plain(R))
        self.P0 = checks.as_covariance(symbols.plain(P0), "P0", size, hint, may_be_infinite=True)
        m0 = spread(m0)
        one_for_all = not (isinstance(m0, Iterable) or shape_of(m0))
        self.m0 = checks.as_vector(symbols.vector([m0] * n if one_for_all else m0, "m0"), "m0", n)
        self.periods = find_periods(_angles(angles, symbols), self.states, self.h)
        self.angles = tuple(self.periods)
        self.bounds = read_bounds(bounds, symbols, self.states, self.angles)
        self.constraints = read_constraints(constraints, symbols)
        self.sensors = read_sensors(sensors, self.h, self.distributions)

        self._check_symbols()
        self._check_values()
        check_rotations(self, self._f_keyword)
        others = {"modes=": self.modes, "bounds=": self.bounds, "rotations=": self.rotations}
        for other in filter(others.get, others if self.constraints else ()):
            raise ModelError(f"constraints= does not combine with {other}. Leave one of them out.")
        check_constraints(self.constraints, self.states, self.angles, self.params)
        self.noises_in_Q = False
        if self.continuous:
            self._move_white_noise_into_Q()

    @property
    def axes(self) -> tuple[sp.Symbol, ...]:
        """What Q and P0 are about: the states, with three axes in place of each rotation."""
        return axes_of(self.states, self.rotations)

    @property
    def diffuse(self) -> tuple[int, ...]:
        """The states whose prior variance is infinite."""
        return tuple(sorted(i for (i, _), entry in self.P0.todok().items() if entry is sp.oo))

    @property
    def finite_P0(self) -> sp.ImmutableSparseMatrix:
        finite = {place: entry for place, entry in self.P0.todok().items() if entry is not sp.oo}
        return sp.ImmutableSparseMatrix(*self.P0.shape, finite)

    @property
    def _f_keyword(self) -> str:
        return "drift" if self.continuous else "f"

    def _reading_noise(self, R: object) -> sp.ImmutableSparseMatrix:
        """A rotation's last three columns stand for its axes. No estimate depends on the first's entry."""
        others = {*self.distributions, *(names[0] for names in self.rotation_readings)}
        if not others:
            return checks.as_covariance(R, "R", len(self.h))
        plain = [i for i, name in enumerate(self.h) if name not in others]
        if R is not None and not plain:
            raise ModelError(
                "R covers the plain readings, and every reading has a distribution. Leave it out."
            )
        where = "R, for the plain readings," if self.distributions else "R"
        hint = THREE_AXES * bool(self.rotation_readings)
        given = checks.as_covariance(R, where, len(plain), hint).todok() if plain else {}
        entries = {(plain[i], plain[j]): entry for (i, j), entry in given.items()}
        for i, name in enumerate(self.h):
            if name in self.distributions:
                entries[i, i] = nominal_variance(self.distributions[name], self.params)
            elif name in others:
                entries[i, i] = sp.S.One
        return sp.ImmutableSparseMatrix(len(self.h), len(self.h), entries)

    def _check_symbols(self) -> None:
        clock = {"step": self.step, "time": self.time, "dt": self.dt}
        roles = checks.roles_of(
            {
                "states": self.states,
                "params": tuple(self.params),
                "inputs": self.inputs,
                "noises": tuple(self.noises),
                "modes": tuple(self.modes),
                **{keyword: (symbol,) for keyword, symbol in clock.items() if symbol is not None},
            }
        )
        anything = _KNOWN_BY_ROW | {"states", "noises"}
        checks.check_symbols(self.f, self._f_keyword, roles, anything)
        for name, reading in self.distributions.items():
            check_reading(reading, f"h[{name!r}]", roles, self.params)
        checks.check_symbols(self.h.values(), "h", roles, anything)
        checks.check_symbols(
            self.constraints,
            "a constraint",
            roles,
            {"states", "params"},
            "It may use only states and params.",
        )
        remedy = "For noise whose size depends on the state, declare a symbol in `noises` and multiply it in."
        in_Q = _KNOWN_BY_ROW | ({"states"} if self.continuous else set())
        checks.check_symbols(self.Q.values(), "Q", roles, in_Q, remedy)
        checks.check_symbols(self.R.values(), "R", roles, _KNOWN_BY_ROW, remedy)
        checks.check_symbols(self.noises.values(), "the variance of a noise", roles, _KNOWN_BY_ROW, remedy)
        for where, entries in (("m0", self.m0), ("P0", self.P0.values())):
            checks.check_symbols(entries, where, roles, {"params"}, "The prior may use only params.")
        for chain in self.modes.values():
            checks.check_symbols(
                chain.chances, "a mode's chance", roles, {"params"}, "It may use only params."
            )

        in_h = symbols_in(*(g for name, g in self.h.items() if name not in self.distributions))
        for name, reading in self.distributions.items():
            if shared := [noise.name for noise in self.noises if noise in in_h & reading.symbols]:
                raise ModelError(
                    f"the noise {shared[0]!r} enters h[{name!r}] and another reading, but one with a "
                    "distribution must be independent of the others. Carry the noise as a state."
                )
            in_h |= reading.symbols
        in_both = symbols_in(*self.f) & in_h
        if shared := [noise.name for noise in self.noises if noise in in_both]:
            raise ModelError(
                f"the noise {shared[0]!r} enters both {self._f_keyword} and h, whose noises must be "
                "independent. Use two symbols, or carry the noise as a state."
            )
        if clashes := [symbol.name for symbol in self.inputs if symbol.name in self.h]:
            raise ModelError(f"{clashes[0]!r} names both an input and a measurement. Rename one column.")

    def _check_values(self) -> None:
        for where, matrix in (("Q", self.Q), ("R", self.R), ("P0", self.finite_P0)):
            checks.check_semidefinite(matrix, where, self.params)
        for noise, variance in self.noises.items():
            checks.check_semidefinite(sp.Matrix([variance]), f"noises[{noise.name!r}]", self.params)
        for i, entry in enumerate(self.m0):
            checks.value_at_defaults(entry, f"m0[{i}]", self.params)
        for symbol, chain in self.modes.items():
            check_chances(symbol, chain, self.params)

    def _move_white_noise_into_Q(self) -> None:
        """dx = a dt + B dW in Itô's sense: the drift keeps a, and Q gains B q Bᵀ."""
        structure = Structure(self.noises)
        for entry in self.f:
            if structure.kind(entry) > Kind.AFFINE:
                raise ModelError(
                    f"the drift {brief(entry)} is not linear in its noises. White noise can only be scaled "
                    "and added; carry any other noise as a state."
                )
        parts = [structure.affine_parts(entry) for entry in self.f]
        slopes = {(i, j): slope for i, part in enumerate(parts) for j, slope in part.slopes.items()}
        self.noises_in_Q = bool(slopes)
        if slopes:
            B = sp.ImmutableSparseMatrix(len(parts), len(self.noises), slopes)
            B = rates_by_axis(self.states, self.rotations) * B if self.rotations else B
            self.Q = sp.ImmutableSparseMatrix(self.Q + B * sp.diag(*self.noises.values()) * B.T)
        self.f = tuple(part.offset for part in parts)

    def __repr__(self) -> str:
        return f"<Model {self.name or 'model'!r}: states {list(self.states)}, measurements {list(self.h)}>"

    def _repr_latex_(self) -> str:
        def column(entries: Iterable[sp.Expr | str]) -> str:
            return r"\begin{bmatrix}" + r" \\ ".join(map(sp.latex, entries)) + r"\end{bmatrix}"

        x = column(self.states)
        lines = [
            (rf"\frac{{d}}{{dt}} {x}" if self.continuous else f"{x}_{{+}}")
            + rf" &= {column(self.f)} + \mathcal{{N}}\left(0, {sp.latex(self.Q)}\right)",
            rf"{column(self.h)} &= {column(self.h.values())}"
            rf" + \mathcal{{N}}\left(0, {sp.latex(self.R)}\right)",
            rf"{x}_0 &\sim \mathcal{{N}}\left({column(self.m0)}, {sp.latex(self.P0)}\right)",
            *(f"0 &= {sp.latex(constraint)}" for constraint in self.constraints),
            *(rf"{sp.latex(w)} &\sim \mathcal{{N}}(0, {sp.latex(q)})" for w, q in self._explicit_noises()),
            *(
                rf"\Pr({sp.latex(s)}_{{+}} \mid {sp.latex(s)}) &= {sp.latex(sp.Matrix(chain.transition))}"
                for s, chain in self.modes.items()
            ),
            *(f"{sp.latex(symbol)} &= {sp.latex(sp.Float(v, 6))}" for symbol, v in self.params.items()),
        ]
        return aligned_latex(lines)

    def _explicit_noises(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        used = symbols_in(*self.f, *self.h.values())
        return [(noise, variance) for noise, variance in self.noises.items() if noise in used]


def aligned_latex(lines: Iterable[str]) -> str:
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _angles(angles: object, symbols: Symbols) -> object:
    if isinstance(angles, Mapping):
        return {symbols.plain(entry): turn for key, turn in angles.items() for entry in entries_of(key)}
    if isinstance(angles, set | frozenset):
        angles = sorted(angles, key=str)
    return symbols.vector(() if angles is None else angles, "angles")


def _params(params: Mapping[sp.Symbol, object]) -> dict[sp.Symbol, float]:
    defaults = {}
    for symbol, value in params.items():
        defaults[symbol] = checks.as_number(value, f"the default of {symbol.name!r}")
        if symbol.is_positive and defaults[symbol] <= 0:
            raise ModelError(f"{symbol.name!r} is declared positive, but its default is {value}.")
    return defaults


def _any_plain(h: object) -> bool:
    entries = h.values() if isinstance(h, Mapping) else h if isinstance(h, list | tuple) else [h]
    return not all(isinstance(entry, Distribution) for entry in entries)


def _measurements(h: object, symbols: Symbols) -> tuple[dict[str, sp.Expr], dict[str, Reading]]:
    if not isinstance(h, Mapping):
        h = {f"y{i}": entry for i, entry in enumerate(flat(h, "h"))}
    if not h:
        raise ModelError("h is empty. A model needs at least one measurement.")
    for name in h:
        if not (isinstance(name, str) and name):
            raise ModelError(f"the keys of h are column names, and {name!r} is not one. Write it as text.")
    readings: dict[str, object] = {}
    for name, written in h.items():
        entries = flat(written, "h") if shape_of(written) else [written]
        names = [str(name)] if len(entries) == 1 else [f"{name}_{i}" for i in range(len(entries))]
        if len(names) > 1 and (taken := h.keys() & names):
            raise ModelError(f"an entry of h[{name!r}] is called {min(taken)!r}, as another is. Rename one.")
        readings.update(zip(names, entries, strict=True))
    checks.check_size(len(readings), "measurements")
    means, distributions = {}, {}
    for name, g in readings.items():
        if isinstance(g, Distribution):
            distributions[name] = read_distribution(g, f"h[{name!r}]", symbols)
            means[name] = distributions[name].mean
        else:
            means[name] = checks.as_expression(symbols.plain(g), f"h[{name!r}]")
    return means, distributions


def _max_step(value: object, continuous: bool) -> float | None:
    if value is None:
        return None
    if not continuous:
        raise ModelError("max_step is the longest step of a drift, and this model has f. Leave it out.")
    if (max_step := checks.as_number(value, "max_step")) <= 0:
        raise ModelError(f"max_step must be above 0, not {value}.")
    return max_step
