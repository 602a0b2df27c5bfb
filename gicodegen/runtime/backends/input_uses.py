"""Which parts of a model use which inputs, so that an input may be empty in a row that does without it.

An empty input stays NaN. The drivers leave out the readings that are missing, and whatever else it
reaches is not finite, which they report.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gicodegen.package.manifest import Manifest
from gicodegen.runtime.backends.vectorised.context import Context, in_modes
from gicodegen.runtime.backends.vectorised.moments import Function
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics.linalg import diagonal

TRIALS = 64


class Use(NamedTuple):
    """Where one input enters f or h."""

    outputs: np.ndarray
    covariance: np.ndarray
    """The entries of Q or R."""


class InputUses:
    def __init__(self, module: ModuleType, plan: Plan) -> None:
        self._manifest = manifest = plan.manifest
        params = np.tile([param.default for param in manifest.params], (TRIALS, 1))
        with np.errstate(all="ignore"):
            model = Context(module, plan, params, None, None)
            self._f, self._h = (_find_uses(part.function, model.c, manifest) for part in (model.f, model.h))
            if model.u:
                _add_distributions(self._h, model, _find_uses(model.u, model.c, manifest))

    def unknown_readings(self, inputs: np.ndarray) -> np.ndarray:
        """For (rows, inputs), the (rows, m) readings whose distribution an empty input leaves open."""
        return np.isnan(inputs) @ np.array([use.outputs | diagonal(use.covariance) for use in self._h])

    def require(self, problem: Problem) -> None:
        moves = np.arange(problem.rows) >= (0 if problem.predict_first else 1)
        own_Q, own_R = problem.Q is None, problem.R is None
        self.require_rows(problem.y, problem.inputs, moves, own_Q, own_R, problem.labels)

    def require_rows(
        self,
        y: np.ndarray,
        inputs: np.ndarray,
        moves: np.ndarray | bool,
        own_Q: bool,
        own_R: bool,
        labels: Sequence | None = None,
        first_row: int = 0,
    ) -> None:
        """Refuse the first empty input that is needed. `moves` says into which rows there is a step."""
        present, empty = ~np.isnan(y), np.isnan(inputs)
        lacking = np.zeros((*y.shape[:2], inputs.shape[2], 2), dtype=bool)
        for column in np.flatnonzero(empty.any(axis=(0, 1))).tolist():
            f, h = self._f[column], self._h[column]
            by_step = moves & (f.outputs.any() or (own_Q and f.covariance.any()))
            by_reading = (present & (h.outputs | (present @ h.covariance & own_R))).any(axis=2)
            lacking[:, :, column, 0] = empty[:, :, column] & by_step
            lacking[:, :, column, 1] = empty[:, :, column] & by_reading
        if lacking.any():
            series, (row, column, of_reading) = checks.first_where(lacking, labels)
            reason = (
                "a reading of this row needs it. Fill it in, or leave that reading empty too"
                if of_reading
                else "the step into this row needs it. Fill it in"
            )
            name = self._manifest.inputs[column]
            raise checks.at_row(
                first_row + row, f"the input {name!r} is missing, and {reason}.", series, name
            )


def _add_distributions(of_h: list[Use], model: Context, of_u: list[Use]) -> None:
    """A reading with a distribution uses what its latents and its own terms do."""
    rows = np.random.default_rng(0).uniform(0.1, 2, (TRIALS, len(of_h) + 3))
    modes = np.arange(TRIALS) % model.plan.manifest.mode_count
    for reading in model.readings:
        root = np.zeros((TRIALS, len(reading.of.latents), len(reading.of.latents)))
        at_first, *emptied = (
            np.isnan(
                reading.at_row(
                    model.c,
                    in_modes(
                        model.plan.manifest, np.where(np.arange(rows.shape[1]) == column, np.nan, rows), modes
                    ),
                    np.ones(TRIALS),
                    root[:, 0],
                    root,
                ).t
            )
            for column in range(-1, len(of_h))
        )
        for use, latents, after in zip(of_h, of_u, emptied, strict=True):
            use.outputs[reading.of.sensor] = (after & ~at_first).any() or latents.outputs[
                list(reading.of.latents)
            ].any()


def _find_uses(function: Function, c: np.ndarray, manifest: Manifest) -> list[Use]:
    """See what turns NaN with each input, at points that are spread so as to reach many branches."""
    generator, plan, inputs = np.random.default_rng(0), function.plan, len(manifest.inputs)
    values = generator.normal(0.5, 1, (TRIALS, inputs + 3 + plan.variables))
    values[::2] = np.abs(values[::2])
    values[::3] = np.round(2 * values[::3])
    values *= np.resize([1, 1, 0.1, 1, 1000], (TRIALS, 1))
    rows, points = np.hsplit(values, [inputs + 3])

    def undefined(rows: np.ndarray) -> list[np.ndarray]:
        terms = function.terms(c, in_modes(manifest, rows, np.arange(TRIALS) % manifest.mode_count))
        outputs = function.at_points("point", terms, points[:, None])[:, 0]
        return [np.isnan(part) for part in (outputs, *function.noise(terms))]

    def use_of(column: int) -> Use:
        emptied = undefined(np.where(np.arange(inputs + 3) == column, np.nan, rows))
        # What is undefined at every trial may use anything.
        outputs, covariance, noises = (
            (after & ~before).any(axis=0) | before.all(axis=0)
            for after, before in zip(emptied, at_first, strict=True)
        )
        by_noise = plan.noise_pattern @ noises
        return Use(outputs | by_noise, covariance | covariance.T)

    at_first = undefined(rows)
    return [use_of(column) for column in range(inputs)]
