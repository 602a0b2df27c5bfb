"""The normal scores of log-densities. They take a table at every node, so the drivers leave them out."""

import numpy as np

from gicodegen.runtime.algorithms.distributions.given_state import Known
from gicodegen.runtime.backends.jobs import SmootherJob, Track
from gicodegen.runtime.backends.vectorised.context import ROW_STEP, rows_of
from gicodegen.runtime.backends.vectorised.forms import form_for
from gicodegen.runtime.backends.vectorised.readings.cases import Cases, cases_of
from gicodegen.runtime.backends.vectorised.readings.panels import integrate_from
from gicodegen.runtime.backends.vectorised.readings.reading import Latents
from gicodegen.runtime.backends.vectorised.readings.scores import find_scores
from gicodegen.runtime.backends.vectorised.readings.update import find_latents
from gicodegen.runtime.backends.vectorised.steps import Gaussian, predict
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics.linalg import cholesky


@np.errstate(all="ignore")
def score_log_densities(engine: Engine, job: SmootherJob) -> None:
    """Fill in their innovations, given the earlier rows. They take no part in `nis` or the covariances."""
    unscored = [(k, each) for k, each in enumerate(engine.manifest.readings) if not each.is_scored]
    if not job.innovations or all(np.isnan(job.given.y[:, :, each.sensor]).all() for _, each in unscored):
        return
    given, (means, covariances) = job.given, _filtered(engine, job)
    form, before = form_for(engine.plan.settings.square_root), rows_of(given, np.arange(given.rows), False)
    for k, reading in unscored:
        present = ~np.isnan(given.y[:, :, reading.sensor]) & (job.faults[:, :1] == 0)
        for cases in cases_of(engine.package.numpy_module, engine.plan, given, k, present):
            at, moves = (cases.series, cases.rows), (cases.rows > 0) | given.predict_first
            x = Gaussian(means[at], form.spread_of(covariances[at]))
            mean, spread = predict(cases.model, before[at], None, x, False)[0]
            P = np.where(moves[:, None, None], form.covariance_of(spread), covariances[at])
            scores = _scores(cases, np.where(moves[:, None], mean, x.mean), P)
            job.innovations.values[(*at, reading.sensor)] = scores
            job.innovations.variances[(*at, reading.sensor)] = np.where(np.isnan(scores), np.nan, 1)


def _filtered(engine: Engine, job: SmootherJob) -> tuple[np.ndarray, np.ndarray]:
    """Every state's mean and covariance, the prior's first."""
    given, n = job.given, len(engine.manifest.states)
    tracks = []
    for part in (given._replace(rows=1, predict_first=False, y=given.y * np.nan), given):
        tracks.append(
            Track(np.empty((given.series, part.rows, n)), np.empty((given.series, part.rows, n, n)))
        )
        engine.backend.run(
            SmootherJob.for_totals(part, n)._replace(track=tracks[-1], passes=job.passes), None
        )
    means, covariances, _ = zip(*tracks, strict=True)
    return np.hstack(means), np.hstack(covariances)


def _scores(cases: Cases, mean: np.ndarray, P: np.ndarray) -> np.ndarray:
    """NaN where the density is not normalised at most nodes."""
    reading = cases.formulas.of
    value, A, Omega = find_latents(cases.model, cases.row, mean, P, np.array(reading.latents))
    latents, unknown = cases.latents(value, cholesky(A @ P @ A.mT + Omega)), np.zeros(len(mean))

    def tails_at(held: Latents) -> np.ndarray:
        tails = np.full((3, len(held.z)), float(reading.discrete))
        for block, known in Known(cases.formulas, held.c, cases.row[held.case], held.u).in_blocks():
            table, y, half = known.table(), cases.y[held.case[block]], reading.discrete / 2
            tails[:2, block] = table.beyond(y - half, -1), table.beyond(y + half, 1)
            np.add.at(unknown, held.case[block], np.where(known.lacks(table), 1, -1))
        return tails

    scores = find_scores(latents, integrate_from(latents), cases.row[:, ROW_STEP], tails_at)
    return np.where(unknown > 0, np.nan, scores.scattered)
