"""The maximum of a likelihood with small steps in it, as a mixture's has where a split or a merge changes.

A quadratic is fitted to heights and slopes about a standard error apart, over which the steps average out.
"""

from dataclasses import replace

import numpy as np

from gicodegen.fitting.climb import climb
from gicodegen.fitting.curvature import Curvature, guess_spreads, measure_curvature
from gicodegen.fitting.newton import Outlook, look_ahead
from gicodegen.fitting.surface import Point, Surface

CLOSE_ENOUGH = 0.05
"""A step that gains less log-likelihood, and so is within a third of a standard error, is the last."""

_MOST_ROUNDS, _MOST_GROWTH, _LONGEST_STEP = 40, 3.0, 4.0
_POLISHED = 1e-10


def search_rough(
    surface: Surface, point: Point, max_iterations: int
) -> tuple[Point, Curvature, Outlook] | None:
    """The outlook has no gain left. None if no maximum was found."""
    point = climb(surface, point, guess_spreads(point), min(max_iterations, 6 + 2 * len(point.values)))
    frame, rng, calm = np.diag(guess_spreads(point)), np.random.default_rng(0), 0
    for _ in range(min(_MOST_ROUNDS, max_iterations - surface.iterations)):
        if not (points := _points_about(surface, point, frame, rng)):
            frame = frame / _MOST_GROWTH
            continue
        centre, information, noise = _quadratic(point, points, frame)
        curvature = _in_spreads(information, frame, np.any([each.gradient for each in points], axis=0))
        outlook, (sizes, axes) = look_ahead(surface, centre, curvature), np.linalg.eigh(information)
        point = _step(surface, centre, outlook, frame, noise) or point
        surface.count_iteration(point)
        # The frame has settled when the likelihood falls by about a half along each of its columns.
        growth = np.clip(np.abs(sizes) ** -0.5, 1 / _MOST_GROWTH, _MOST_GROWTH)
        calm = calm + 1 if outlook.gain < CLOSE_ENOUGH else 0
        if calm >= (1 if np.abs(np.log(growth)).max() < 0.5 else 3):
            return _polished(surface, point, curvature) or (point, curvature, replace(outlook, gain=0.0))
        frame = frame @ axes * growth
    return None


def _polished(surface: Surface, point: Point, wide: Curvature) -> tuple[Point, Curvature, Outlook] | None:
    """Where nothing was merged or split, the likelihood is smooth after all, and Newton's steps converge."""
    gain = np.inf
    while (outlook := look_ahead(surface, point, wide)).gain > _POLISHED:
        if not (outlook.gain < gain / 3 and (nearer := surface.at(point.values + outlook.steps[0]))):
            return None
        point, gain = nearer, outlook.gain
    near = measure_curvature(surface, point, wide.spreads)
    return point, near if np.allclose(near.spreads, wide.spreads, rtol=0.2, atol=0) else wide, outlook


def _points_about(surface: Surface, point: Point, frame: np.ndarray, rng: np.random.Generator) -> list[Point]:
    """Pairs on turned axes, and none if too many fail. A positive param keeps a fifth of its value."""
    size, floor = len(frame), np.where(surface.unknowns.positive, point.values / 5, -np.inf)
    turns = [np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(max(3, 8 // size))]
    offsets = np.vstack(turns) * rng.uniform(0.8, 1.4, (len(turns) * size, 1)) * np.sqrt(size) @ frame.T
    tried = [surface.at(np.maximum(point.values + offset, floor)) for offset in (*offsets, *-offsets)]
    found = [point, *filter(None, tried)]
    return found if len(found) > 0.7 * len(tried) else []


def _quadratic(point: Point, points: list[Point], frame: np.ndarray) -> tuple[Point, np.ndarray, float]:
    """The point as the quadratic has it, minus its Hessian in the frame, and the scatter of the heights."""
    size, count, inverse = len(frame), len(points), np.linalg.inv(frame)
    z, (i, j) = np.array([each.values - point.values for each in points]) @ inverse.T, np.triu_indices(size)
    each_axis, half = np.eye(size), np.where(i == j, 0.5, 1)
    of_heights = np.column_stack([np.ones(count), z, half * z[:, i] * z[:, j]])
    of_slopes = [
        np.column_stack(
            [np.zeros(count), np.tile(axis, (count, 1)), half * (axis[i] * z[:, j] + axis[j] * z[:, i])]
        )
        for axis in each_axis
    ]
    design = np.vstack([of_heights, *of_slopes])
    heights, slopes = (
        [each.height - point.height for each in points],
        [each.gradient @ frame for each in points],
    )
    seen, weights = np.concatenate([heights, *np.transpose(slopes)]), np.ones(len(design))
    for _ in range(8):
        # The heights, and the slopes along each axis, count by their own scatter. Slopes have heavy tails.
        terms = np.linalg.lstsq(design * weights[:, None], seen * weights)[0]
        misses = np.abs(seen - design @ terms).reshape(-1, count)
        scatter = 1.5 * np.median(misses, axis=1, keepdims=True) + 1e-3
        weights = 1 / np.sqrt(scatter * np.maximum(scatter, misses / 1.5)).ravel()
    information = np.zeros((size, size))
    information[i, j] = information[j, i] = -terms[1 + size :]
    centre = replace(point, height=point.height + terms[0], gradient=terms[1 : 1 + size] @ inverse)
    return centre, information, float(scatter[0, 0])


def _in_spreads(information: np.ndarray, frame: np.ndarray, matters: np.ndarray) -> Curvature:
    inverse = np.linalg.inv(frame) * matters
    information = inverse.T @ information @ inverse
    spreads = np.where(matters, np.abs(information.diagonal()) ** -0.5, 1)
    return Curvature(spreads, information * spreads * spreads[:, None])


def _step(surface: Surface, centre: Point, outlook: Outlook, frame: np.ndarray, noise: float) -> Point | None:
    for step in outlook.steps[-1:]:
        longest = min(1, _LONGEST_STEP * np.sqrt(len(frame)) / np.linalg.norm(np.linalg.solve(frame, step)))
        for share in longest * 0.5 ** np.arange(5):
            trial = surface.at(centre.values + share * step)
            if trial and trial.height > centre.height - 3 * noise - CLOSE_ENOUGH:
                return trial
    return None
