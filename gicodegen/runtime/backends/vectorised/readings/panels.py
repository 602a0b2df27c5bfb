"""Prior times any likelihood, one latent within another: find the mode, and go out from it to both sides in
panels whose length follows the error."""

import itertools
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.readings.located import integrate_located
from gicodegen.runtime.backends.vectorised.readings.reading import (
    LOG_ROOT_TAU,
    Latents,
    Tilted,
    as_chance,
    greater,
    has_chance,
    lesser,
)
from gicodegen.runtime.method import panels as rule

_EPSILON = np.finfo(float).eps
_NEIGHBOURS = np.array([0, -4, -3, -2, -1, 1, 2, 3, 4])


class _Landscape(NamedTuple):
    """The integrand's highest point, its rough width there, and the points that no panel may step over."""

    mode: np.ndarray
    top: np.ndarray
    width: np.ndarray
    stops: np.ndarray


def integrate_from(latents: Latents, level: int = 0) -> Tilted:
    """Over this latent and the later ones, with the earlier held."""
    reading = latents.formulas.of
    if reading.located and level + 1 == len(reading.latents):
        return integrate_located(latents)
    if level == len(reading.latents):
        return Tilted.point(latents.z, latents.call("likelihood", 1)[0])
    land, lost = _climb(latents, level, *_survey(latents, level))
    cases = len(lost)
    both = np.arange(cases).repeat(2)
    sides = _march(latents.take(both), level, _Landscape(*(x[both] for x in land)), np.tile([-1, 1], cases))
    found = Tilted(*(x.reshape(cases, 2, *x.shape[1:]) for x in sides)).pooled()
    return found._replace(unresolved=found.unresolved | lost)


def _slices(latents: Latents, level: int, z: np.ndarray) -> Tilted:
    """With this level's z held at each of (cases, points), and its density included."""
    found = integrate_from(latents.held_at(level, z), level + 1)
    found = Tilted(*(x.reshape(*z.shape, *x.shape[1:]) for x in found))
    return found._replace(log_mass=as_chance(found.log_mass - z * z / 2 - LOG_ROOT_TAU))


def _highest(z: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    best = np.arange(len(z)), heights.real.argmax(axis=1)
    return z[best], heights[best]


def _survey(latents: Latents, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Where to start climbing, and the stops."""
    reading, origin = latents.formulas.of, np.zeros_like(latents.z[:, :1])
    peaks = origin[:, :0]
    if reading.peaks and level + 1 == len(reading.latents):
        peaks = (latents.call("peaks", reading.peaks) - latents.u[:, level]).T / latents.root[
            :, level, level, None
        ]
        peaks = np.where(np.abs(peaks.real) < rule.FARTHEST, peaks, 0)
    # They may be the ends of the only stretch that has a chance.
    between = [] if reading.concave else [(a + b) / 2 for a, b in itertools.combinations(peaks.T, 2)]
    trials = np.column_stack([origin, peaks, *between])
    heights = _slices(latents, level, trials).log_mass
    mode, top = _highest(trials, heights)
    if reading.concave:
        return mode, origin[:, :0]
    matters = (np.abs(peaks.real) < 40) | (heights.real[:, 1 : 1 + peaks.shape[1]] > top.real[:, None] - 40)
    return mode, np.hstack([np.where(matters, peaks, 0), origin + rule.PRIOR_STOPS])


def _climb(
    latents: Latents, level: int, mode: np.ndarray, stops: np.ndarray
) -> tuple[_Landscape, np.ndarray]:
    """Move a row of nine points to its highest, stretching or shrinking it, until three are near the top."""
    top, step, width = np.ones((3, len(mode)), mode.dtype)
    active = np.ones(len(mode), dtype=bool)
    for _ in range(rule.MOST_CLIMBS):
        if not len(cases := np.flatnonzero(active)):
            break
        z = mode[cases, None] + step[cases, None] * _NEIGHBOURS
        heights = _slices(latents.take(cases), level, z).log_mass
        mode[cases], top[cases] = _highest(z, heights)
        drop = top[cases] - np.sort(heights, axis=1)[:, -3]
        at_edge = np.abs((mode[cases] - z[:, 0]).real) > 3.5 * step[cases].real
        width[cases] = step[cases] / greater(drop, 0.5) ** 0.5
        active[cases] = at_edge | (drop.real > 2)
        step[cases] *= np.where(at_edge, 4, 0.25)
    return _Landscape(mode, top, width, stops), active


def _to_next_stop(land: _Landscape, z: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """How far it is from z to the next stop in this direction, or infinity."""
    distances = (land.stops - z[:, None]) * direction[:, None]
    ahead = distances.real > 8 * _EPSILON * (np.abs(z.real) + land.width.real)[:, None]
    return np.where(ahead, distances, np.inf).min(axis=1, initial=np.inf)


def _march(latents: Latents, level: int, land: _Landscape, direction: np.ndarray) -> Tilted:
    """One side of each case."""
    total = Tilted.point(latents.z, np.full_like(land.top, rule.NO_CHANCE))
    total.mean[:, level] = land.mode
    z, wanted, active = land.mode.copy(), 2.5 * land.width, has_chance(land.top)
    for _ in range(rule.MOST_PANELS):
        if not len(cases := np.flatnonzero(active)):
            break
        here, sign = _Landscape(*(x[cases] for x in land)), direction[cases]
        so_far = Tilted(*(x[cases] for x in total))
        length = lesser(wanted[cases], _to_next_stop(here, z[cases], sign))
        points = z[cases, None] + (sign * length)[:, None] * rule.NODES
        slices = _slices(latents.take(cases), level, points)
        error, last = _judge(here, so_far, slices, level, length.real[:, None])
        shortest = length.real < 64 * _EPSILON * (np.abs(z[cases].real) + here.width.real)
        accepted = (error < rule.TOLERANCE) | shortest

        parts = Tilted(
            *(np.concatenate([a[:, None], b], axis=1) for a, b in zip(so_far, slices, strict=True))
        )
        weights = np.column_stack([np.ones(len(cases)), length[:, None] * rule.WEIGHTS])
        for whole, part in zip(total, parts.pooled(weights), strict=True):
            whole[cases[accepted]] = part[accepted]
        z[cases[accepted]] += (sign * length)[accepted]
        grown = greater(wanted[cases], length * np.where(error < rule.TOLERANCE / 30, 2, 1.2))
        wanted[cases] = np.where(accepted, grown, 0.4 * length)
        active[cases] = ~(accepted & (last < rule.SPENT) & np.isinf(_to_next_stop(here, z[cases], sign)))
    return total._replace(unresolved=total.unresolved | active)


def _judge(
    land: _Landscape, so_far: Tilted, slices: Tilted, level: int, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A panel's error in the mass or the second moment, and what is left of both at its end."""
    mode, width = land.mode.real, land.width.real
    top = np.maximum(
        slices.log_mass.real.max(axis=1), np.maximum(land.top.real, so_far.log_mass.real - np.log(width))
    )
    heights = np.exp(slices.log_mass.real - top[:, None])
    squares = ((slices.mean[:, :, level].real - mode[:, None]) / width[:, None]) ** 2
    before = np.exp(so_far.log_mass.real - top)
    inertia = (
        before * ((so_far.mean[:, level] - mode) ** 2 + so_far.covariance[:, level, level]).real / width**2
    )
    masses, moments = length * heights, length * heights * squares
    known = np.maximum(before + masses @ rule.WEIGHTS, width * np.exp(land.top.real - top))
    mass_error = np.abs(masses @ rule.ERRORS) / known
    moment_error = np.abs(moments @ rule.ERRORS) / (known + inertia + moments @ rule.WEIGHTS)
    return np.maximum(mass_error, moment_error), heights[:, -1] * (1 + squares[:, -1])
