"""Draw from the model itself. The method changes no draw, and the back end a drift's only by rounding."""

from typing import NamedTuple, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.common.lazy import cached_property
from gicodegen.errors import DataError
from gicodegen.package.manifest import Settings
from gicodegen.runtime.algorithms.constrained import held_draw, held_start
from gicodegen.runtime.algorithms.distributions.given_state import Known, draw
from gicodegen.runtime.algorithms.mixture.draws import choose
from gicodegen.runtime.algorithms.simulation.compiled_chain import compiled_chain
from gicodegen.runtime.algorithms.simulation.crossings import Cross, crossing_for
from gicodegen.runtime.algorithms.trajectories import generator
from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.bounds.values import cut_values
from gicodegen.runtime.backends.vectorised.context import ROW_GAP, ROW_TIME, Context, in_modes, rows_of
from gicodegen.runtime.backends.vectorised.drift import refuse_long_gaps
from gicodegen.runtime.backends.vectorised.moments import Function, Terms
from gicodegen.runtime.backends.vectorised.steps import moved, wrap_states
from gicodegen.runtime.data import limits
from gicodegen.runtime.data.accepted import Other, RowConditions, Seed
from gicodegen.runtime.data.mixtures import NO_MODE, Components
from gicodegen.runtime.data.problem import Problem, with_conditions
from gicodegen.runtime.data.rotations import given_state, outside, show_readings
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.method.diffuse import listed
from gicodegen.runtime.method.plan import Plan, make_plan
from gicodegen.runtime.numerics import rotations
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.linalg import cholesky, diagonal, root, times
from gicodegen.runtime.results.failures import Failure, describe_draw

LEAST_CHOSEN_STEPS, MOST_STIFF_STEPS = 8, 16
"""Over a gap of a nonlinear drift without max_step, since each step is drawn from a Gaussian. Most of the
integrator's steps on a stiff drift serve its fast modes, which every step of a draw starts anew."""
PRIOR_ATTEMPTS = 200


class _Pair(NamedTuple):
    states: np.ndarray
    y: np.ndarray


class Simulation(_Pair):
    """It unpacks as (states, y)."""

    modes: np.ndarray | Other = None
    """(T,): each row's mode, if the model has any."""

    def in_modes(self, modes: np.ndarray | None) -> Self:
        self.modes = modes
        return self

    def first_run(self) -> "Simulation":
        return Simulation(self.states[0], self.y[0]).in_modes(None if self.modes is None else self.modes[0])


def simulate(
    engine: Engine,
    steps: int,
    runs: int | None,
    seed: Seed,
    start: ArrayLike | None,
    **conditions: Unpack[RowConditions],
) -> tuple[Simulation, dict[int, Failure]]:
    """Always with an axis of runs. A run that failed is NaN from its failure on."""
    manifest, n, m = engine.manifest, len(engine.manifest.states), len(engine.manifest.measurements)
    runs = None if runs is None else limits.count(runs, "runs")
    steps = limits.count(steps, "steps")
    limits.check_room(steps * (runs or 1), n + m, "steps times runs")
    y = np.empty((runs or 1, steps, m))
    problem = with_conditions(manifest, y, range(runs) if runs else None, runs, **conditions)
    start = None if start is None else given_state(manifest, start, "start", runs)
    if problem.diffuse is not None and start is None:
        name = manifest.states[listed(problem.diffuse)[0]]
        raise DataError(
            f"P0 is infinite for {name!r}, so no first state can be drawn. "
            "Pass start= (--start), or a finite P0.",
            name=name,
        )
    for bound in manifest.bounds:
        if start is not None and (start[:, bound.state] != start[:, bound.state].clip(*bound.ends)).any():
            name = manifest.states[bound.state]
            raise DataError(f"start puts {name!r} outside its bounds {bound.ends}.", name=name)
    plan = make_plan(manifest, Settings(method="gi" if manifest.continuous else "ekf"))
    with np.errstate(all="ignore"):
        simulator = _Simulator(engine, plan, problem, generator(seed))
        states = outside(manifest, simulator.run(start))
        show_readings(manifest, y)
    records = simulator.model.status.records
    failures = {int(run): describe_draw(plan, records[run]) for run in np.flatnonzero(records[:, 0])}
    for run, failure in failures.items():
        states[run, failure.row :] = y[run, failure.row :] = np.nan
    return Simulation(states, y).in_modes(simulator.modes if manifest.modes else None), failures


class _Simulator:
    """Only the chain of states is a loop. All else takes a block of rows at once, as if they were series."""

    def __init__(self, engine: Engine, plan: Plan, problem: Problem, rng: "np.random.Generator") -> None:
        self.module, self.plan, self.problem, self.rng = engine.package.numpy_module, plan, problem, rng
        self.given, self.model = Given.of(problem), self._context(1)
        self.engine, self.modes = engine, self._draw_modes()

    @cached_property
    def _cross(self) -> Cross:
        return crossing_for(self.engine, self.model, self.given)

    def _context(self, rows: int) -> Context:
        """For `rows` rows of every run, row by row."""
        runs = np.tile(np.arange(self.problem.series), rows)
        return Context(self.module, self.plan, *self.problem.params_and_noise(runs))

    def _draw_modes(self) -> np.ndarray:
        """(runs, rows)"""
        (runs, rows, _), chances = self.problem.y.shape, self.model.chances()
        if not self.plan.manifest.modes:
            return np.broadcast_to(0, (runs, rows))
        modes, mode = np.empty((runs, rows), dtype=int), np.full(runs, NO_MODE)
        for r in range(rows):
            mode = modes[:, r] = choose(chances[np.arange(runs), mode + 1], self.rng)
        return modes

    def _rows(self, rows: np.ndarray, after_step: bool) -> np.ndarray:
        """(rows, runs, entries)"""
        known = rows_of(self.given, rows, after_step).swapaxes(0, 1)
        return in_modes(self.plan.manifest, known, self.modes[:, rows].T)

    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        problem, runs = self.problem, np.arange(self.problem.series)
        if problem.prior is None:
            return self.model.prior(problem.m0, problem.P0)
        c = Components.unpack(problem.prior[runs % len(problem.prior)], len(problem.manifest.states))
        chosen = choose(c.weights, self.rng)
        return c.means[runs, chosen], c.spreads[runs, chosen]

    def run(self, start: np.ndarray | None) -> np.ndarray:
        problem = self.problem
        runs, rows, m = problem.y.shape
        x = self._draw_prior(*self._prior())
        if self.model.constraints and start is not None:
            start = held_start(self.model, start)
        states = np.empty((rows, *x.shape))
        first = 0 if problem.predict_first and start is None else 1
        states[0] = x if start is None else start
        length = max(1, 2**20 // (runs * max(m, x.shape[1]) ** 2))
        advance = self._held if self.model.constraints else self._advance
        for at in range(0, rows, length):
            moves, stop = max(at, first), min(at + length, rows)
            if moves < stop:
                states[moves:stop] = advance(states[moves - 1] if moves else x, np.arange(moves, stop))
            problem.y[:, at:stop] = self._measure(states[at:stop], np.arange(at, stop)).swapaxes(0, 1)
        return np.ascontiguousarray(wrap_states(self.plan, states).swapaxes(0, 1))

    def _advance(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return (self._drift if self.plan.manifest.continuous else self._step)(x, rows)

    def _held(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        states = np.empty((len(rows), *x.shape))
        for i, r in enumerate(rows.tolist()):
            drawn, self.model.status.now = self._advance(x, rows[i : i + 1])[0], r
            states[i] = x = held_draw(self.model, rows_of(self.given, r, after_step=False), x, drawn)
        return states

    def _draw(self, mean: np.ndarray | float, P: np.ndarray, repeats: int = 1) -> np.ndarray:
        """One draw for each covariance, or `repeats` rounds of them."""
        L, z = cholesky(P), self.rng.standard_normal((repeats, *P.shape[:2]))
        is_diagonal = np.count_nonzero(L) == np.count_nonzero(diagonal(L))
        return mean + (diagonal(L) * z if is_diagonal else times(L, z)).reshape(-1, P.shape[1])

    def _draw_state(self, mean: np.ndarray, P: np.ndarray) -> np.ndarray:
        x, manifest = moved(self.plan, mean, self._draw(0.0, P)), self.plan.manifest
        return cut_values(manifest, x, mean, root(diagonal(P))) if manifest.bounds else x

    def _draw_prior(self, mean: np.ndarray, P: np.ndarray) -> np.ndarray:
        """Drawing again, unlike cutting each state by itself, keeps the states' correlations right."""
        x, manifest = moved(self.plan, mean, self._draw(0.0, P)), self.plan.manifest
        if constraints := self.model.constraints:
            return constraints.meet(x, constraints.metric_of(P, is_prior=True))[0]
        for attempt in range(PRIOR_ATTEMPTS if manifest.bounds else 0, 0, -1):
            if not (outside := (cut_values(manifest, x, x, 0 * x) != x).any(axis=1)).any():
                break
            x[outside] = (self._draw if attempt > 1 else self._draw_state)(mean[outside], P[outside])
        return x

    def _noises(self, name: str, rows: np.ndarray) -> tuple[Terms, np.ndarray, np.ndarray, np.ndarray]:
        """For f or h, row by row for every run: its terms, its own noises, the added one and Q or R."""
        runs, part, known = self.problem.series, getattr(self.model, name), self._rows(rows, name == "h")
        known = known.reshape(len(rows) * runs, -1)
        if part.function.plan.function.noise_varies:
            model = self._context(len(rows))
            part = getattr(model, name)
            terms, variances, covariance = part.terms(known), part.noise_variances, part.covariance
            self._blame(model.status.failed.reshape(len(rows), runs, 1), part.fault, rows)
        else:
            c, variances, covariance = (
                _each_row(array, len(rows))
                for array in (self.model.c.T, part.noise_variances, part.covariance)
            )
            terms = part.function.terms(c.T, known)
        own = root(variances) * self.rng.standard_normal(variances.shape)
        return (
            terms,
            own,
            self._draw(0.0, part.covariance, len(covariance) // len(part.covariance)),
            covariance,
        )

    def _step(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        terms, own, added, Q = self._noises("f", rows)
        is_plain = not (self.plan.manifest.bounds or self.plan.manifest.rotations or self.model.constraints)
        states = (
            compiled_chain(self.engine, self.model, self.given, x, terms, own, added) if is_plain else None
        )
        if states is None:
            states = self._chain(x, terms, own, added, Q)
        self._blame(~np.isfinite(states), Fault.F_NOT_FINITE, rows)
        return states

    def _chain(
        self, x: np.ndarray, terms: Terms, own: np.ndarray, added: np.ndarray, Q: np.ndarray
    ) -> np.ndarray:
        (runs, n), rows = x.shape, len(added) // len(x)

        def by_row(array: np.ndarray) -> np.ndarray:
            # With one run the generated function gets scalars, on which NumPy is ten times quicker.
            shaped = np.ascontiguousarray(array.reshape(rows, runs, array.shape[1]).swapaxes(1, 2))
            return shaped[..., 0] if runs == 1 else shaped

        t, z, states = by_row(terms.t.T), by_row(np.hstack([np.zeros_like(added), own])), by_row(added)
        c, previous = (self.model.c[:, 0], x[0]) if runs == 1 else (self.model.c, x.T)
        value, outputs, f_point = np.zeros_like(previous), np.arange(n), self.module.f_point
        manifest, deviations = self.plan.manifest, by_row(root(diagonal(Q)))
        for row_t, row_z, state, deviation in zip(t, z, states, deviations, strict=True):
            row_z[:n] = previous
            f_point(c, row_t, row_z, outputs, n, value)
            if manifest.rotations:
                state[:] = moved(self.plan, value.T, state.T).T
            else:
                state += value
            if manifest.bounds:
                state[:] = cut_values(manifest, state.T, value.T, deviation.T).T
            previous = state
        return states.reshape(rows, n, runs).swapaxes(1, 2)

    def _drift(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each step is a draw from the Gaussian that the moment equations give for a start known exactly."""
        model, manifest = self.model, self.plan.manifest
        states = np.empty((len(rows), *x.shape))
        linear = all(output.affine for output in manifest.f.outputs) and not manifest.f.diffusion
        for i, row in enumerate(self._rows(rows, after_step=False)):
            model.status.now = rows[i]
            x = self._draw_across(row, x) if linear else self._draw_in_steps(row, x)
            states[i] = x
            model.status.fail_where(~np.isfinite(x), Fault.F_NOT_FINITE, np.arange(x.shape[1]))
        return states

    def _draw_across(self, row: np.ndarray, x: np.ndarray) -> np.ndarray:
        end = self._cross(row, x)
        return self._draw_state(end.mean, end.covariance)

    def _draw_in_steps(self, row: np.ndarray, x: np.ndarray) -> np.ndarray:
        model, max_step = self.model, self.plan.manifest.max_step
        if max_step:
            refuse_long_gaps(model, row)
            steps = np.ceil(row[:, ROW_GAP] / max_step * (1 - 1e-9))
        else:
            effort = self._cross(row, x)
            steps = np.clip(
                effort.steps, LEAST_CHOSEN_STEPS, np.where(effort.stiff, MOST_STIFF_STEPS, np.inf)
            )
        steps = np.where(model.status.failed | (row[:, ROW_GAP] == 0), 0, steps)
        start, gap = row[:, ROW_TIME].copy(), row[:, ROW_GAP] / np.maximum(steps, 1)
        for done in range(int(steps.max())):
            row[:, ROW_TIME], row[:, ROW_GAP] = start + gap * np.minimum(done, steps), gap * (done < steps)
            x = self._draw_across(row, x)
        return x

    def _measure(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        terms, own, added, _ = self._noises("h", rows)
        z = np.hstack([states.reshape(len(added), -1), own])
        expected = self.model.h.function.at_points("point", terms, z[:, None])[:, 0]
        y = rotations.moved(expected, added, self.plan.h.rotations)
        if self.model.u:
            self._draw_distributions(self.model.u, terms.c, states.reshape(len(y), -1), rows, y)
        y = y.reshape(*states.shape[:2], -1)
        self._blame(~np.isfinite(y), Fault.H_NOT_FINITE, rows)
        return wrap(y, self.plan.h.period)

    def _draw_distributions(
        self, u: Function, c: np.ndarray, x: np.ndarray, rows: np.ndarray, y: np.ndarray
    ) -> None:
        """Replace the means that h gave for these readings."""
        row = self._rows(rows, after_step=True).reshape(len(x), -1)
        variances = u.noise(terms := u.terms(c, row))[1]
        z = np.hstack([x, np.sqrt(variances) * self.rng.standard_normal(variances.shape)])
        latents, invalid = u.at_points("point", terms, z[:, None])[:, 0], np.zeros(y.shape, dtype=bool)
        for each in self.model.readings:
            i = each.of.sensor
            known = Known(each, c, row, latents[:, each.of.latents])
            y[:, i], invalid[:, i] = draw(known, self.rng), ~known.arguments()[2]
        self._blame(invalid.reshape(len(rows), self.problem.series, -1), Fault.BAD_ARGUMENT, rows)

    def _blame(self, bad: np.ndarray, fault: Fault, rows: np.ndarray) -> None:
        """Record each run's first bad (row, run, output), unless it has a fault by that row."""
        status = self.model.status
        for run in np.flatnonzero(bad.any(axis=(0, 2))) if bad.any() else ():
            at, output = np.argwhere(bad[:, run])[0]
            if not status.failed[run] or rows[at] < status.records[run, 1]:
                status.records[run, :3], status.failed[run] = (fault, rows[at], output), True


def _each_row(by_run: np.ndarray, rows: int) -> np.ndarray:
    """With one run it takes no memory."""
    return np.broadcast_to(by_run, (rows, *by_run.shape)).reshape(rows * len(by_run), *by_run.shape[1:])
