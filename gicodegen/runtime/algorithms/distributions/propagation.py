"""Expectation propagation (Minka, 2001), for the passes of the iterated smoother after the first.

Each reading with a distribution has a Gaussian stand-in, its site. After a pass every site is taken out of
the smoothed state, which leaves what all other readings say: the cavity. The new site is that which gives
cavity times site the mean and covariance of cavity times likelihood.

All of it is worked out on z, the latents' linear part in units that make it standard normal once smoothed.
"""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.jobs import Anchors, Sites, SmootherJob, arrays_in
from gicodegen.runtime.backends.vectorised.readings.cases import Cases, cases_of
from gicodegen.runtime.backends.vectorised.readings.panels import integrate_from
from gicodegen.runtime.backends.vectorised.readings.reading import has_chance
from gicodegen.runtime.backends.vectorised.readings.update import find_latents
from gicodegen.runtime.backends.vectorised.steps import wrap_states
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import times

LEAST_LEFT = 1e-9
"""The share of the smoothed precision that a cavity must keep. Otherwise the site stays in it."""


class _Factor(NamedTuple):
    """exp(slope · z − zᵀ precision z / 2)"""

    slope: np.ndarray
    precision: np.ndarray

    def log_integral(self) -> np.ndarray:
        mean = times(np.linalg.inv(self.precision), self.slope)
        return ((self.slope * mean).sum(axis=1) - np.linalg.slogdet(self.precision)[1]) / 2


class _Proposal(NamedTuple):
    """For one reading, by series and row. z = basis (x − smoothed mean)."""

    basis: np.ndarray
    old: _Factor
    new: _Factor


class Propagation:
    def __init__(self, engine: Engine, first: SmootherJob, smoothed: Anchors, sound: np.ndarray) -> None:
        """From the first pass, which is a true filter. Its innovations and its gate's choice stand."""
        self._engine, self._first = engine, first
        y = first.given.y if first.rejected is None else np.where(first.rejected > 0, np.nan, first.given.y)
        is_plain = np.isin(np.arange(y.shape[2]), engine.manifest.plain_sensors)
        self._given = first.given._replace(y=y, gate=0.0)
        self._plain = self._given._replace(y=np.where(is_plain, y, np.nan))
        self._centres = smoothed.means[:, 1:].copy()
        self._proposals = self._propose(smoothed, None, sound)[0]
        for proposal in self._proposals:
            proposal.old.slope[:], proposal.old.precision[:] = proposal.new

    def with_sites(self, job: SmootherJob, step: np.ndarray) -> SmootherJob:
        """The job of a pass in which each series' sites have gone this share of the way."""
        factors, share = [], step[:, None, None]
        for basis, old, new in self._proposals:
            precisions, axes = np.linalg.eigh(
                old.precision + share[..., None] * (new.precision - old.precision)
            )
            slopes = times(axes.mT, old.slope + share * (new.slope - old.slope))
            factors.append(
                np.concatenate([axes.mT @ basis, slopes[..., None], precisions[..., None]], axis=3)
            )
        joined = np.ascontiguousarray(np.concatenate(factors, axis=2))
        return job._replace(given=self._plain, sites=Sites(self._centres, joined, joined[..., -1].copy()))

    def review(self, job: SmootherJob, smoothed: Anchors, wanted: np.ndarray) -> np.ndarray:
        """Complete a pass's results, and go on from it for the series `wanted`. Returns where it could."""
        proposals, corrections = self._propose(smoothed, job.sites, wanted)
        sound = wanted & np.isfinite(corrections)
        job.totals.log_likelihood[:] += corrections
        first, own = ((each.totals.tallies, each.innovations, each.rejected) for each in (self._first, job))
        for source, target in zip(arrays_in(first), arrays_in(own), strict=True):
            target[:] = source
        for kept, new in zip(arrays_in(tuple(self._proposals)), arrays_in(tuple(proposals)), strict=True):
            kept[sound] = new[sound]
        self._centres[sound] = smoothed.means[sound, 1:]
        return sound

    def _propose(
        self, smoothed: Anchors, sites: Sites | None, wanted: np.ndarray
    ) -> tuple[list[_Proposal], np.ndarray]:
        """Also what each series' log-likelihood lacks, for having had the sites in place of the readings."""
        engine, given = self._engine, self._given
        proposals, corrections = [], np.zeros(given.series)
        for k, reading in enumerate(engine.manifest.readings):
            shape = given.series, given.rows, len(reading.latents)
            old, new = (_Factor(np.zeros(shape), np.zeros((*shape, shape[2]))) for _ in range(2))
            proposals.append(whole := _Proposal(np.zeros((*shape, smoothed.means.shape[2])), old, new))
            present = ~np.isnan(given.y[:, :, reading.sensor]) & wanted[:, None]
            for cases in cases_of(engine.package.numpy_module, engine.plan, given, k, present):
                found, correction = _match(cases, smoothed, sites)
                for target, part in zip(arrays_in(whole), arrays_in(found), strict=True):
                    target[cases.series, cases.rows] = np.nan_to_num(part)
                corrections += np.bincount(cases.series, correction, given.series)
        return proposals, corrections


def _match(cases: Cases, smoothed: Anchors, sites: Sites | None) -> tuple[_Proposal, np.ndarray]:
    own, at = np.array(cases.formulas.of.latents), (cases.series, cases.rows)
    mean, P = (x[:, 1:][at] for x in smoothed)
    value, A, Omega = find_latents(cases.model, cases.row, mean, P, own)
    root, inverse_root = _roots(A @ P @ A.mT)
    basis, identity = inverse_root @ A, np.eye(len(own))

    old, log_height = _Factor(np.zeros_like(value), np.zeros_like(root)), np.zeros(len(mean))
    if sites:
        factors, precisions = sites.factors[at][:, own], sites.precisions_used[at][:, own]
        directions, slopes = factors[:, :, :-2], factors[:, :, -2]
        d = times(directions, wrap_states(cases.model.plan, mean - sites.centres[at]))
        along = basis @ P @ directions.mT
        old = _Factor(times(along, slopes - precisions * d), (along * precisions[:, None]) @ along.mT)
        log_height = (d * (slopes - precisions * d / 2)).sum(axis=1)
    removed = np.linalg.eigvalsh(np.nan_to_num(identity - old.precision))[:, :1] > LEAST_LEFT
    cavity = _Factor(
        np.where(removed, -old.slope, 0), identity - np.where(removed[:, None], old.precision, 0)
    )

    C = np.linalg.inv(cavity.precision)
    centre = times(C, cavity.slope)
    spread, inverse_spread = _roots(root @ C @ root.mT + Omega)
    found = integrate_from(cases.latents(value + times(root, centre), spread))
    gain = C @ root.mT @ inverse_spread.mT
    inverse_root = _roots(C - gain @ gain.mT + gain @ found.covariance @ gain.mT)[1]
    precision = inverse_root.mT @ inverse_root
    new = _Factor(
        times(precision, centre + times(gain, found.mean)) - cavity.slope, precision - cavity.precision
    )

    both = _Factor(cavity.slope + old.slope, cavity.precision + old.precision)
    correction = found.log_mass - (log_height + both.log_integral() - cavity.log_integral())
    sound = has_chance(found.log_mass) & ~found.unresolved
    return _Proposal(basis, old, new), np.where(sound, correction, np.nan)


def _roots(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A triangular root, and its inverse, which is zero along what has no variance."""
    L, D, inverse, _ = linalg.factor(covariance)
    identity = np.broadcast_to(np.eye(L.shape[1]), L.shape)
    return L * np.sqrt(D)[:, None], np.sqrt(inverse)[:, :, None] * linalg.solve_lower(L, identity)
