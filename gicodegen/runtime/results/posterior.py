"""What `filter` and `smooth` return."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest, Modes
from gicodegen.runtime.backends.diffuse.unknown import undetermined
from gicodegen.runtime.backends.vectorised.bounds.values import match_values
from gicodegen.runtime.data.accepted import Floats, Other
from gicodegen.runtime.data.frames import NativeFrame, Origin, add_column, to_frame
from gicodegen.runtime.data.mixtures import Components, GaussianMixture
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.data.rotations import axes_by_state, plain_states
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import root
from gicodegen.runtime.numerics.rotations import deviations_of_parts
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.marginals import Marginal, read_chances

One = TypeVar("One", bound="Posterior")

BY_ROW = (
    *("means", "covariances", "_variances", "rejected", "mode_probabilities", "_mixtures"),
    *("innovations", "innovation_variances", "innovation_covariances", "nis"),
)
_BY_SERIES = (*BY_ROW, "lag_one_covariances", "draws")


@dataclass(frozen=True)
class Convergence:
    """How iterating went. In a batch, each field has an entry for each series."""

    converged: bool | Other
    iterations: int | Other
    """The passes that led to the result."""
    change: float | Other
    """How far the last pass's means and deviations lay from those it started with, in standard deviations."""
    damping: float | Other
    """The share of a step that it had settled on."""


class Run(NamedTuple):
    """Where a result came from. Its arrays keep their axis of series."""

    engine: Engine
    problem: Problem
    smoothed: bool
    end: np.ndarray
    """The last row's state, packed."""
    imprecise_rows: np.ndarray
    tallies: np.ndarray
    gate: float | None
    chosen_rows: np.ndarray | None = None
    """The problem's rows that the result holds, if not all."""
    origin: Origin = Origin()
    iterated: bool = False
    recover: int | None = None

    def undetermined(self) -> tuple[int, list[str]] | None:
        """The first series in which states of a diffuse prior were never determined, and their names."""
        states = self.problem.manifest.states
        if self.problem.diffuse is None or not (flags := undetermined(self.end, len(states))).any():
            return None
        series = int(flags.any(axis=1).argmax())
        return series, [states[i] for i in np.flatnonzero(flags[series])]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """Estimates for T rows of n states and m measurements. In a batch each array is led by an axis of series.

    A field that was not asked for is None. Angles lie within half a turn of zero: in [−π, π) for radians.
    A rotation has four entries in `means` and `draws`, and elsewhere three: see `axes`.
    """

    states: tuple[str, ...]
    measurements: tuple[str, ...]
    times: np.ndarray | Other
    """(T,): the time stamps."""
    means: Floats
    """(T, n)"""
    covariances: Floats | Other
    """(T, n, n)"""
    log_likelihood: float | Other
    failures: dict[int, Failure]
    """The series of a batch that went wrong. What is not known of them is NaN."""
    rejected: NDArray[np.bool_] | Other
    """(T, m): the readings that the gate turned away."""
    innovations: Floats | Other
    """(T, m): each reading minus its prediction, NaN where it is missing."""
    innovation_variances: Floats | Other
    """(T, m)"""
    innovation_covariances: Floats | Other
    """(T, m, m)"""
    nis: Floats | Other
    """(T,): the normalised innovation squared, of the readings that were used."""
    lag_one_covariances: Floats | Other
    """(T − 1, n, n): entry r is Cov(state of row r, state of row r + 1)."""
    draws: Floats | Other
    """(draws, T, n)"""
    convergence: Convergence | None
    mode_probabilities: Floats | Other = None
    """(T, modes), if the model has any."""
    _mixtures: np.ndarray | None = None
    _variances: np.ndarray | None
    _run: Run

    @property
    def axes(self) -> tuple[str, ...]:
        """What `std` and `covariances` are about: the states, but for a rotation the world's three axes."""
        return self._run.engine.manifest.states

    @property
    def variances(self) -> Floats:
        """(T, n)"""
        if self.covariances is not None:
            return self.covariances.diagonal(axis1=-2, axis2=-1)
        if self._variances is None:
            raise DataError("this result has no variances. Ask for covariances='diagonal' or 'full'.")
        return self._variances

    @property
    def std(self) -> Floats:
        """(T, n)"""
        return np.sqrt(self.variances)

    @property
    def mixture(self) -> GaussianMixture:
        """Weights (T, K), means (T, K, n) and covariances (T, K, n, n). Without `components`, K is 1."""
        weights, _, means, covariances = self._components(slice(None))
        return GaussianMixture(weights, means, covariances)

    def quantiles(self, q: ArrayLike) -> Floats:
        """Each state's quantile at the chance `q`, shaped as `means`. A list of them adds an axis in front.

        An angle's lie within half a turn of its mean, and so may pass ±π.
        """
        chances, marginals = read_chances(q), [self._marginal(i) for i in range(len(self.states))]
        found = np.array([[each.quantile(chance) for chance in chances.flat] for each in marginals])
        found, manifest = np.moveaxis(found, 0, -1), self._run.problem.manifest
        if manifest.bounds:
            found = np.array([match_values(manifest, values, self.means, self.std) for values in found])
        return found.reshape(*chances.shape, *self.means.shape)

    def _components(self, rows: np.ndarray | slice) -> Components:
        """With covariances."""
        if self._mixtures is not None:
            return Components.unpack(self._mixtures[..., rows, :, :], len(self.states))
        if self.covariances is None:
            raise DataError("this result has not kept its mixture. Ask for covariances='full'.")
        means, covariances = self.means[..., rows, None, :], self.covariances[..., rows, :, :]
        weights = np.where(np.isnan(means[..., 0]), np.nan, 1.0)
        return Components(weights, 0 * weights, means, covariances[..., None, :, :])

    def _deviations(self, state: int, rows: np.ndarray | slice) -> np.ndarray:
        """Of one of the `states`, though it be a part of a rotation."""
        manifest = self._run.engine.manifest
        for rotation in (each for each in manifest.rotations if state in each.parts):
            if self.covariances is None:
                raise DataError("the spread of a rotation's parts needs covariances='full'.")
            q, axes = (
                self.means[..., rows, :][..., rotation.parts],
                np.s_[rotation.first_axis : rotation.first_axis + 3],
            )
            return deviations_of_parts(q, self.covariances[..., rows, axes, axes])[
                ..., rotation.parts.index(state)
            ]
        return np.sqrt(self.variances[..., rows, axes_by_state(manifest)[state]])

    def _marginal(self, state: int, rows: np.ndarray | slice = np.s_[:]) -> Marginal:
        plan = self._run.engine.plan
        centre, period = (
            self.means[..., rows, state],
            float(plan.f.period[axes_by_state(plan.manifest)[state]]),
        )
        if self._run.problem.components == 1:
            deviations = self._deviations(state, rows)[..., None]
            return Marginal(np.ones_like(deviations), centre[..., None], deviations, centre, period)
        weights, _, means, covariances = self._components(rows)
        return Marginal(weights, means[..., state], root(covariances[..., state, state]), centre, period)

    def series(self, index: int) -> Self:
        """One series of a batch."""
        if self.means.ndim != 3:
            raise DataError("this result is of one series already.")
        if not -len(self.means) <= index < len(self.means):
            raise DataError(f"there is no series {index} among the {len(self.means)} of this batch.")
        index %= len(self.means)
        run, one = self._run, slice(index, index + 1)
        problem = run.problem if run.problem.labels is None else replace(run.problem.take(one), labels=None)
        report = self.convergence and Convergence(*(x[index].item() for x in astuple(self.convergence)))
        return self._as(
            type(self),
            **{name: array[index] for name in _BY_SERIES if (array := getattr(self, name)) is not None},
            times=None if self.times is None else self.times[min(index, len(self.times) - 1)],
            log_likelihood=float(self.log_likelihood[index]),  # type: ignore[index]
            failures={0: self.failures[index]} if index in self.failures else {},
            convergence=report,
            _run=run._replace(
                problem=problem,
                end=run.end[one],
                imprecise_rows=run.imprecise_rows[one],
                tallies=run.tallies[one],
            ),
        )

    def _as(self, kind: type[One], **changes: object) -> One:
        """As `dataclasses.replace`, which would take as long as smoothing a hundred rows."""
        twin = object.__new__(kind)
        vars(twin).update(vars(self), **changes)
        return twin

    def to_frame(self, library: str | None = None) -> NativeFrame:
        """The time, `<state>` and `<state>_std`, in the kind of frame that came in, or else in polars."""
        return to_frame(columns_of(self), self._run.origin, library)

    def _at_rows(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            **{
                name: array[:, rows]
                for name in (*BY_ROW, "times")
                if (array := getattr(self, name)) is not None
            },
            draws=None if self.draws is None else self.draws[:, :, rows],
            _run=self._run._replace(chosen_rows=rows),
        )

    def __repr__(self) -> str:
        *batch, rows, _ = self.means.shape
        size = f"{batch[0]} series of {rows} rows" if batch else f"{rows} rows"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return (
            f"<{'smoothed' if self._run.smoothed else 'filtered'} {', '.join(self.states)}: {size}{failed}>"
        )


def mode_columns(modes: Modes, probabilities: np.ndarray) -> dict[str, np.ndarray]:
    """`<symbol>_<value>_probability`, for each value of each symbol."""
    joint = probabilities.reshape(*probabilities.shape[:-1], *modes.sizes)
    axes = range(-len(modes.sizes), 0)
    return {
        f"{symbol}_{value}_probability": chances
        for symbol, axis in zip(modes.symbols, axes, strict=True)
        for value, chances in enumerate(np.moveaxis(joint.sum(axis=tuple(set(axes) - {axis})), -1, 0))
    }


def state_columns(manifest: Manifest, with_std: bool) -> Iterator[tuple[str, int, bool]]:
    """Each column's header, its index, and whether that is into `std`. A rotation's axes follow its parts."""
    following = {place: [axis] for place, axis in zip(*plain_states(manifest), strict=True)}
    following |= {max(each.parts): [each.first_axis + k for k in range(3)] for each in manifest.rotations}
    for i, name in enumerate(manifest.shown_states):
        yield name, i, False
        yield from ((f"{manifest.states[j]}_std", j, True) for j in following.get(i, ()) if with_std)


def columns_of(result: Posterior) -> dict[str, np.ndarray]:
    """A long table: a batch's series follow one another, with their labels in the first column."""
    origin, shape = result._run.origin, result.means.shape[:-1]
    columns: dict[str, np.ndarray] = {}
    if len(shape) == 2:
        add_column(columns, origin.key_name, np.repeat(np.asarray(result._run.problem.labels), shape[1]))
    if result.times is not None:
        add_column(columns, origin.time_name, np.broadcast_to(result.times, shape).flatten())
    has_variances = result.covariances is not None or result._variances is not None
    for name, i, is_std in state_columns(result._run.engine.manifest, has_variances):
        add_column(
            columns, name, (np.sqrt(result.variances[..., i]) if is_std else result.means[..., i]).flatten()
        )
    if modes := result._run.problem.manifest.modes:
        for name, chances in mode_columns(modes, result.mode_probabilities).items():
            add_column(columns, name, chances.flatten())
    if result.rejected is not None:
        for i, name in enumerate(result.measurements):
            add_column(columns, f"{name}_rejected", result.rejected[..., i].flatten())
    return columns
