"""The kinds of work that a back end does: what each is given, and the arrays in which it leaves its results.

A job is a tree of records. The C driver gets a struct with the same names, from `native/structs.py`.

Each array is float64 and led by an axis of contiguous series, which in an input may have length 1.
The shapes below leave that axis out. State 0 is the prior's and state r + 1 that of row r. A packed state
is a mean followed by the form's own spread: a covariance, or a factor of one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np

from gicodegen.runtime.backends.faults import no_faults
from gicodegen.runtime.backends.tally import FIELDS
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.mixtures import packed_size
from gicodegen.runtime.data.problem import Problem, needs_time
from gicodegen.runtime.method.mixing import Room


class Values(NamedTuple):
    """All but the params replace the model's own, unless they are None."""

    params: Floats
    m0: Floats | None = None
    P0: Floats | None = None
    Q: Floats | None = None
    R: Floats | None = None
    start: Floats | None = None
    """A packed state, in place of the prior."""
    diffuse: Floats | None = None  # (n,)
    """1 where the prior's variance is infinite, for which P0 holds zero. With this, `start` and `end` go on
    after the spread: with an `Unknown`, and a flag for each state that is undetermined."""


class Mixing(NamedTuple):
    """What a job needs to carry a mixture. Its packed state is then that of `Components`."""

    components: int
    room: Room
    rules: Floats  # (quartets, ...): each a packed `SplitRule`
    prior: Floats | None = None  # packed, with covariances in either form
    schedule: Floats | None = None
    """(T, 3): each row's step, whether it moves, and whether its mode may switch."""


class Given(NamedTuple):
    """What every job starts from."""

    series: int
    rows: int
    first_step: int
    """The value of `step` at state 0."""
    predict_first: bool
    gate: float
    """The largest squared innovation, in variances, that is accepted. Zero accepts all."""
    y: Floats  # (T, m)
    inputs: Floats  # (T, inputs)
    times: Floats | None  # (T + 1,)
    gaps: Floats | None  # (T,)
    values: Values
    stagger: int = 0
    """How many steps each series starts after the one before. Only the compiled driver reads it."""
    recover: int = 0
    """The rejections in a row after which the gate opens. Zero keeps it shut."""
    mixing: Mixing | None = None

    @classmethod
    def of(cls, problem: Problem, gate: float = 0.0, recover: int = 0) -> Self:
        timeline = problem.timeline if needs_time(problem.manifest) else None
        times, gaps = (timeline.times, timeline.gaps) if timeline else (None, None)
        values = Values(
            problem.params, problem.m0, problem.P0, problem.Q, problem.R, problem.start, problem.diffuse
        )
        counts = problem.series, problem.rows, problem.first_step, problem.predict_first
        return cls(*counts, gate, problem.y, problem.inputs, times, gaps, values, recover=recover)

    def with_params(self, params: Floats) -> Self:
        return self._replace(values=self.values._replace(params=params))


class Totals(NamedTuple):
    log_likelihood: Floats  # ()
    end: Floats  # the last state, packed
    tallies: Floats  # (m, fields): sums over the innovations, see `Tally`


class Track(NamedTuple):
    means: Floats  # (T, n)
    covariances: Floats | None = None  # (T, n, n)
    variances: Floats | None = None  # (T, n)


class Innovations(NamedTuple):
    """Where a reading is missing, the arrays keep what they held."""

    values: Floats  # (T, m)
    variances: Floats  # (T, m)
    nis: Floats | None = None  # (T,)
    covariances: Floats | None = None  # (T, m, m)


class Anchors(NamedTuple):
    """Distributions to linearise about, in place of the running estimate."""

    means: Floats  # (T + 1, n)
    covariances: Floats  # (T + 1, n, n)


class Sites(NamedTuple):
    """Gaussian stand-ins for the readings with a distribution, which are then missing from `y`.

    Each latent has a factor exp(slope d − precision d² / 2), where d = direction · (x − centre).
    """

    centres: Floats  # (T, n)
    factors: Floats  # (T, latents, n + 2): the direction, the slope and the precision
    precisions_used: Floats  # (T, latents): a negative one is cut back if the filter cannot bear it


class SmootherJob(NamedTuple):
    """Filter, and with `smooth` go back again. What is None is not wanted."""

    given: Given
    faults: Floats
    totals: Totals
    smooth: bool = False
    track: Track | None = None
    innovations: Innovations | None = None
    rejected: Floats | None = None  # (T, m)
    backward_steps: Floats | None = None  # (T, 3n + 2n²): from each row to the state before it
    beginning: Floats | None = None  # the smoothed state 0, packed
    about: Anchors | None = None
    earlier_tallies: Floats | None = None  # what the tallies start from, in place of zeros
    passes: int = 1  # of each update, at most
    ending: Floats | None = None  # the smoothed last state, packed, unless it is NaN; only when compiled
    sites: Sites | None = None  # only with `about`
    spans: Floats | None = None
    """(3,), only when compiled: a series' first row, its first time and its length, the longest series first.

    The arrays by row are then led by one axis of all the rows, and `given.rows` is the greatest length.
    """
    unknowns: Floats | None = None  # (T, n, n): B of `Unknown`. The track then holds only the finite parts.
    earlier_runs: Floats | None = None  # (m,): what a gate that recovers starts from, see `GateMemory`
    runs: Floats | None = None  # the same after the last row

    @classmethod
    def for_totals(cls, given: Given, states: int) -> Self:
        series, sensors = given.series, given.y.shape[2]
        size = (states + states**2) + (given.values.diffuse is not None) * (states + 2 * states**2)
        end, tallies = np.empty((series, size)), np.zeros((series, sensors, FIELDS))
        return cls(given, no_faults(series), Totals(np.empty(series), end, tallies))


class MixtureJob(NamedTuple):
    """As a `SmootherJob`, with `given.mixing`. The track and the innovations are the whole mixture's."""

    given: Given
    faults: Floats
    totals: Totals
    smooth: bool = False
    track: Track | None = None
    innovations: Innovations | None = None
    rejected: Floats | None = None  # (T, m)
    mixtures: Floats | None = None  # (T, K, packed), with covariances in either form
    mode_probabilities: Floats | None = None  # (T, modes)
    pieces: Floats | None = None  # (T, pieces, ...): an earlier mode, a predicted component, its step back
    earlier_tallies: Floats | None = None

    @classmethod
    def for_totals(cls, given: Given, states: int) -> Self:
        assert given.mixing
        _, faults, totals, *_ = SmootherJob.for_totals(given, states)
        end = np.empty((given.series, given.mixing.components, packed_size(states)))
        return cls(given, faults, totals._replace(end=end))


def totals_job(given: Given, states: int) -> SmootherJob | MixtureJob:
    return (MixtureJob if given.mixing else SmootherJob).for_totals(given, states)


class GradientJob(NamedTuple):
    """The log-likelihood, and its derivatives by some params."""

    given: Given
    faults: Floats
    free: Floats  # the params' indices, which all series share
    log_likelihood: Floats  # ()
    gradient: Floats  # (free,)
    start_slopes: Floats | None = None  # (free, packed): the derivatives of `start`

    @classmethod
    def of(cls, given: Given, free: list[int]) -> Self:
        series, indices = given.series, np.array([free], dtype=float)
        return cls(given, no_faults(series), indices, np.empty(series), np.empty((series, len(free))))


class MomentsJob(NamedTuple):
    """The moments of f or h at N(m0, P0), with the inputs, time and gap of row 0."""

    given: Given
    faults: Floats
    of_h: bool
    value: Floats
    A: Floats
    Omega: Floats


class ChainJob(NamedTuple):
    """Apply f row after row, and add to `states`, which hold the noise."""

    given: Given
    faults: Floats
    constants: Floats
    terms: Floats  # (T, terms)
    noises: Floats  # (T, those of f's own)
    start: Floats  # (n,)
    states: Floats  # (T, n)


class CrossingJob(NamedTuple):
    """Integrate a drift across one gap from a known state."""

    given: Given
    faults: Floats
    row: Floats  # the inputs, any mode, the step, the time and the gap
    start: Floats  # (n,)
    value: Floats  # (n,)
    Omega: Floats  # (n, n)
    steps: Floats  # ()
    implicit_steps: Floats  # ()


Job: TypeAlias = SmootherJob | MixtureJob | GradientJob | MomentsJob
SimulationJob: TypeAlias = ChainJob | CrossingJob
"""Only the compiled back end has these."""


class Backend(Protocol):
    name: str

    def prepare(self) -> str:
        """Do now what the first run would otherwise have to, and say what that was."""

    def run(self, job: Job, threads: int | None) -> None: ...

    def bind(self, job: SmootherJob | MixtureJob) -> Callable[[int, bool], None]:
        """A quick way to run one small job again and again, given its `first_step` and `predict_first`."""


Record = TypeVar("Record", bound=tuple)
Part = TypeVar("Part", bound=tuple | Floats | None)


def arrays_in(record: tuple) -> Iterator[Floats]:
    for field in record:
        if isinstance(field, np.ndarray):
            yield field
        elif isinstance(field, tuple):
            yield from arrays_in(field)


def changed(part: Part, change: Callable[[Floats], Floats]) -> Part:
    """An array, a record of arrays or None, with `change` applied to each array."""
    if isinstance(part, tuple):
        return type(part)(*(changed(field, change) for field in part))
    return cast(Part, None if part is None else change(part))


def take_series(record: Record, chosen: np.ndarray) -> Record:
    """A copy for the series at the indices `chosen`, which may repeat. What all series share stays shared."""
    fields = list(record)
    for i, field in enumerate(record):
        if isinstance(field, tuple):
            fields[i] = take_series(field, chosen)
        elif isinstance(field, np.ndarray) and len(field) > 1:
            fields[i] = field[chosen]
    if isinstance(record, Given):
        fields[Given._fields.index("series")] = len(chosen)
    return type(record)(*fields)


def put_series(job: Job, chosen: np.ndarray, found: Job) -> None:
    """Take over the results that `found` has for the series `chosen`."""
    for whole, part in zip(arrays_in(job[1:]), arrays_in(found[1:]), strict=True):
        if whole is not part:
            whole[chosen] = part


def segment_length(rows: int, step_bytes: int) -> int:
    """How many rows of backward steps to hold at once. All of them, if that is little; otherwise few enough
    to stay in the processor's cache, since the segments are filtered twice whatever their length."""
    if rows * step_bytes <= 64 << 20:
        return rows
    return max((1 << 19) // step_bytes, int(rows**0.5))
