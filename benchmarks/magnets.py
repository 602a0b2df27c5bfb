"""Magnetic disturbances to add to an inertial trial, of kinds that the measured ones lack. All are in µT."""

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

COMPASS = ["mag_x", "mag_y", "mag_z"]
TRUTH = ["true_w", "true_x", "true_y", "true_z"]
COMPASS_LAG = 0.0157
"""Seconds by which the magnetometer trails the truth."""


def attached(trial: pl.DataFrame, size: float, seed: int) -> pl.DataFrame:
    """A magnet is put on the body near the start of its motion, and taken off near the end."""
    rng = np.random.default_rng(seed)
    t = trial["t"].to_numpy()
    first, last = t[trial["moving"].to_numpy()][[0, -1]]
    on = np.tanh((t - first - rng.uniform(-8, 10)) / 0.3) - np.tanh((t - last + rng.uniform(-8, 20)) / 0.3)
    direction = Rotation.random(None, rng).apply([size / 2, 0, 0])
    return _with(trial, on[:, None] * direction)


def stationary(trial: pl.DataFrame, size: float, seed: int) -> pl.DataFrame:
    """A dipole is put 10 cm from where the body rests, and the body passes it now and then."""
    rng = np.random.default_rng(seed)
    place = np.array([0.1, 0, 0]) + _path(trial, rng, seconds=1) * 0.15
    distance = 0.02 + np.linalg.norm(place, axis=1, keepdims=True)
    moment, towards = Rotation.random(None, rng).apply([1, 0, 0]), place / distance
    field = (3 * towards * (towards @ moment)[:, None] - moment) * size * (0.12 / distance) ** 3
    return _with(trial, _seen(trial, field * np.clip(trial["t"].to_numpy() - 15, 0, 1)[:, None]))


def office(trial: pl.DataFrame, size: float, seed: int) -> pl.DataFrame:
    """The field wanders as the body is carried about."""
    return _with(trial, _seen(trial, size * _path(trial, np.random.default_rng(seed), seconds=1.5)))


def _path(trial: pl.DataFrame, rng: np.random.Generator, seconds: float) -> np.ndarray:
    """Smooth noise of unit size, which is zero at rest."""
    rows = seconds / float(np.diff(trial["t"]).mean())
    noise = gaussian_filter1d(rng.standard_normal((len(trial), 3)), rows, axis=0)
    return noise / noise.std() * gaussian_filter1d(trial["moving"].to_numpy() * 1.0, rows / 3)[:, None]


def _seen(trial: pl.DataFrame, field: np.ndarray) -> np.ndarray:
    t, truth = trial["t"].to_numpy(), trial[TRUTH].to_numpy()
    known = np.isfinite(truth).all(axis=1)
    nearest = np.searchsorted(t[known], t - COMPASS_LAG).clip(max=known.sum() - 1)
    return Rotation.from_quat(truth[known][nearest], scalar_first=True).apply(field, inverse=True)


def _with(trial: pl.DataFrame, field: np.ndarray) -> pl.DataFrame:
    return trial.with_columns(trial[name] + field[:, k] for k, name in enumerate(COMPASS))
