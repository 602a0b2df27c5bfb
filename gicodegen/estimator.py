"""The object that users call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.result import GroupedResult, RaggedResult, Result
from gicodegen.runtime.alarms.ragged import report_strung
from gicodegen.runtime.alarms.report import report_failed_series, report_results
from gicodegen.runtime.algorithms.likelihood import likelihood, report_likelihoods
from gicodegen.runtime.algorithms.live.online import Online
from gicodegen.runtime.algorithms.live.rotations import OnlineWithRotations
from gicodegen.runtime.algorithms.moments import Moments, Row, evaluate
from gicodegen.runtime.algorithms.ragged import estimate_ragged
from gicodegen.runtime.algorithms.simulation.simulator import Simulation, simulate
from gicodegen.runtime.algorithms.smoother import Request, estimate_all, gate_patience, gate_threshold
from gicodegen.runtime.algorithms.trajectories import settled_seed
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import (
    ByName,
    Conditions,
    Keys,
    Names,
    Other,
    Overrides,
    Readings,
    RowConditions,
    Seed,
    Stamps,
)
from gicodegen.runtime.data.dataset import as_dataset, read_data, read_dataset
from gicodegen.runtime.data.long_table import LongTable
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.method.plan import SettingChanges, choose_settings
from gicodegen.runtime.results.grouped import assemble

if TYPE_CHECKING:
    from distributed import Client

    from gicodegen.fitting import Fit


class LikelihoodOptions(Conditions, total=False):
    by: Keys | None
    gate: float | None
    recover: int | None
    threads: int | None


class FilterOptions(Conditions, total=False):
    covariances: str
    innovations: bool | str
    gate: float | None
    recover: int | None
    at: Stamps | None
    threads: int | None
    client: "Client | None"
    iterations: int


class SmoothOptions(FilterOptions, total=False):
    damping: float
    lag_one: bool
    draws: int
    seed: Seed


class Estimator:
    """A model with a method and a back end, from `gicodegen.build` or `gicodegen.load`.

    `y` is (T, m), or (T,) for one measurement, or (B, T, m) for a batch; or a data frame or dict with a
    column for each measurement and input. NaN, None or a mask marks a missing reading. A list of
    frames is merged by `times`. With data go:

    - `inputs`: (T, inputs), or a mapping from names to columns
    - `times`: a stamp for each row, or a column's name; `t0`, the prior's; `time_unit` and `stamp_unit`
    - `params`, `m0`, `P0`, `Q`, `R`: in place of the model's own; in a batch they may differ by series
    - `components`: carry a mixture of up to so many Gaussians, at most 1,024. See docs/mixtures.md
    - `prior`: a mixture's (weights, means, covariances), in place of `m0` and `P0`
    - `columns`: a mapping from the model's names to a frame's headers
    - `held`: measurements or sensors whose last value is repeated until the next, and is to count once
    - `by`: a key for each row, or a column's name, which splits a long table into series
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def name(self) -> str:
        return self._engine.manifest.name

    @property
    def states(self) -> tuple[str, ...]:
        return self._engine.manifest.shown_states

    @property
    def axes(self) -> tuple[str, ...]:
        """What Q, P0 and a result's `std` are about: the states, with three axes for a rotation."""
        return self._engine.manifest.states

    @property
    def measurements(self) -> tuple[str, ...]:
        return self._engine.manifest.measurements

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._engine.manifest.inputs

    @property
    def params(self) -> dict[str, float]:
        """The default values."""
        return {param.name: param.default for param in self._engine.manifest.params}

    @property
    def method(self) -> str:
        return self._engine.plan.settings.method

    @property
    def backend(self) -> str:
        """What runs: "cython" or "numpy"."""
        return self._engine.backend.name

    @property
    def exact(self) -> bool:
        """Whether every moment is a closed form."""
        return self._engine.plan.exact

    def using(self, *, backend: str | None = None, **settings: Unpack[SettingChanges]) -> "Estimator":
        """The same model with another `backend`, `square_root`, `method`, or tuning of it."""
        engine = self._engine
        chosen = choose_settings(engine.plan.settings, **settings)
        return Estimator(Engine(engine.package, chosen, backend or engine.wanted_backend))

    @overload
    def filter(self, y: Readings, *, by: Keys, **options: Unpack[FilterOptions]) -> GroupedResult: ...
    @overload
    def filter(self, y: Readings, *, by: None = None, **options: Unpack[FilterOptions]) -> Result: ...
    def filter(
        self,
        y: Readings,
        *,
        by: Keys | None = None,
        covariances: str = "full",
        innovations: bool | str = False,
        gate: float | None = None,
        recover: int | None = None,
        at: Stamps | None = None,
        threads: int | None = None,
        client: "Client | None" = None,
        iterations: int = 1,
        **conditions: Unpack[Conditions],
    ) -> Result | GroupedResult:
        """Estimate each row's state from the readings up to that row. The options are those of `smooth`.

        With `iterations`, each update takes at most that many passes, linearised about the last one's result.
        """
        request = Request(False, covariances, innovations, gate, at, threads, iterations, recover=recover)
        return self._estimate(y, by, request, client, conditions)

    @overload
    def smooth(self, y: Readings, *, by: Keys, **options: Unpack[SmoothOptions]) -> GroupedResult: ...
    @overload
    def smooth(self, y: Readings, *, by: None = None, **options: Unpack[SmoothOptions]) -> Result: ...
    def smooth(
        self,
        y: Readings,
        *,
        by: Keys | None = None,
        covariances: str = "full",
        innovations: bool | str = False,
        gate: float | None = None,
        recover: int | None = None,
        at: Stamps | None = None,
        threads: int | None = None,
        client: "Client | None" = None,
        iterations: int = 1,
        damping: float = 1.0,
        lag_one: bool = False,
        draws: int = 0,
        seed: Seed = None,
        **conditions: Unpack[Conditions],
    ) -> Result | GroupedResult:
        """Estimate each row's state from all the readings. Returns a `Result`, or with `by` one for each key.

        - `covariances`: "full", "diagonal" or "none"; memory follows what is asked for
        - `innovations`: also return them, their covariances (only the variances if "diagonal") and NIS
        - `gate`: reject a reading outside the interval that holds this share of good ones, such as 0.999
        - `recover`: after this many rejections in a row, take a sensor's readings until they fit again
        - `at`: return the estimates at these times instead of the rows'
        - `threads`, `client`: cores for a batch (by default all), or a Dask client to spread it over
        - `iterations`, `damping`: at most this many passes, each linearised about the last one's result
        - `lag_one`: also return the covariances of neighbouring rows
        - `draws`, `seed`: also draw this many whole trajectories
        """
        request = Request(
            True,
            covariances,
            innovations,
            gate,
            at,
            threads,
            iterations,
            damping,
            lag_one,
            draws,
            recover=recover,
        )
        if draws:
            request = replace(request, seed=settled_seed(seed))
        return self._estimate(y, by, request, client, conditions)

    def _estimate(
        self, y: Readings, by: Keys | None, request: Request, client: "Client | None", conditions: Conditions
    ) -> Result | GroupedResult:
        engine = self._engine
        data, origin = read_data(engine.manifest, y, by=by, **conditions)
        if (
            isinstance(data, LongTable)
            and client is None
            and (strung := estimate_ragged(engine, data, request))
        ):
            report_strung(strung)
            return RaggedResult(strung, origin, Result)
        dataset = as_dataset(data, origin, one_by_one=request.at is not None)
        if client is None:
            found = estimate_all(engine, dataset.problems, request)
        else:
            from gicodegen.cluster import estimate_on

            found = estimate_on(client, engine, dataset.problems, request)
        report_results(found)
        return assemble(dataset, found, Result, GroupedResult)

    @overload
    def log_likelihood(
        self, y: Readings, *, gradient: Literal[False] = False, **options: Unpack[LikelihoodOptions]
    ) -> float | Other: ...
    @overload
    def log_likelihood(
        self, y: Readings, *, gradient: Literal[True] | Names, **options: Unpack[LikelihoodOptions]
    ) -> tuple[float | Other, dict[str, float | Other]]: ...
    def log_likelihood(
        self,
        y: Readings,
        *,
        gradient: bool | Names = False,
        by: Keys | None = None,
        gate: float | None = None,
        recover: int | None = None,
        threads: int | None = None,
        **conditions: Unpack[Conditions],
    ) -> object:
        """A number: one for each series of a batch, and the total for a long table.

        With `gradient`, which is True or a list of params, also a dict of its exact derivatives.
        """
        engine, known = self._engine, list(self.params)
        names = known if gradient is True else checks.param_names(engine.manifest, gradient or ())
        threads = None if threads is None else checks.count(threads, "threads")
        threshold, free = gate_threshold(gate), [known.index(name) for name in names]
        dataset = read_dataset(engine.manifest, y, by=by, **conditions)
        patience = gate_patience(engine.manifest, gate, recover)
        found = [
            likelihood(engine, problem, free, threshold, threads, recover=patience)
            for problem in dataset.problems
        ]
        # Other values than the model's own may be an optimiser's trials, which are not meant to fit.
        is_trial = any(conditions.get(name) is not None for name in ("params", "m0", "P0", "Q", "R"))
        report_likelihoods(engine, dataset.problems, found, gate, is_trial)

        columns = np.vstack([np.column_stack([each.values, each.gradient]) for each in found]).T
        is_batch = dataset.table_rows is None and dataset.problems[0].labels is not None
        value, *slopes = columns if is_batch else columns.sum(axis=1).tolist()
        return value if gradient is False else (value, dict(zip(names, slopes, strict=True)))

    def fit(
        self,
        y: Readings,
        *,
        free: Names,
        by: Keys | None = None,
        bounds: ByName[Sequence[float | None]] | None = None,
        threads: int | None = None,
        max_iterations: int = 1000,
        progress: bool | None = None,
        client: "Client | None" = None,
        **conditions: Unpack[Conditions],
    ) -> "Fit":
        """Maximise the likelihood over the params `free`, starting from `params`. See docs/fitting.md."""
        from gicodegen import cluster, fitting

        engine, threads = self._engine, None if threads is None else checks.count(threads, "threads")
        problems = read_dataset(engine.manifest, y, by=by, **conditions).problems
        unknowns = fitting.choose_unknowns(engine.manifest, problems[0].params, free, bounds)
        task = (engine, problems, unknowns.indices, threads)
        objective = fitting.Objective(*task) if client is None else cluster.remote_objective(client, *task)
        return fitting.maximise(objective, unknowns, max_iterations=max_iterations, progress=progress)

    def simulate(
        self,
        steps: int,
        *,
        runs: int | None = None,
        seed: Seed = None,
        start: ArrayLike | None = None,
        **conditions: Unpack[RowConditions],
    ) -> Simulation:
        """Draw (states, y) from the model, led by an axis of `runs` if given. `start` is row 0's state."""
        drawn, failures = simulate(self._engine, steps, runs, seed, start, **conditions)
        labels = None if runs is None else range(runs)
        report_failed_series([(labels, failures)], runs or 1)
        return drawn if runs else drawn.first_run()

    def online(
        self,
        *,
        lag: int = 0,
        gate: float | None = None,
        recover: int | None = None,
        iterations: int = 1,
        held: Names | None = None,
        **overrides: Unpack[Overrides],
    ) -> Online:
        """A filter for live data. With `lag`, it also smooths the last `lag` rows."""
        kind = OnlineWithRotations if self._engine.manifest.rotations else Online
        return kind(self._engine, lag, gate, overrides, iterations, recover, held)

    def f_moments(self, mean: ArrayLike, S: ArrayLike, eigenvalues: ArrayLike, **row: Unpack[Row]) -> Moments:
        """E[f(x)], Cov(f(x)) without Q, and Cov(x, f(x)), for x ~ N(mean, S diag(eigenvalues) Sᵀ).

        Takes `params`, `inputs`, `step`, `time` and `dt`. In a continuous-time model, f is the drift.
        """
        return evaluate(self._engine, False, mean, S, eigenvalues, **row)

    def h_moments(self, mean: ArrayLike, S: ArrayLike, eigenvalues: ArrayLike, **row: Unpack[Row]) -> Moments:
        """As `f_moments`, of h(x) without R."""
        return evaluate(self._engine, True, mean, S, eigenvalues, **row)

    def __repr__(self) -> str:
        states, measurements = ", ".join(self.states), ", ".join(self.measurements)
        return f"<Estimator {self.name}: {states} from {measurements}, by {self.method}>"
