"""Simulate the logs of a drone that flies a figure of eight, and has no GNSS from 100 s to 130 s.

Usage: python examples/strapdown_flight.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

OUTAGE = (100, 130)
GAP, ROWS_A_FIX, ROWS = 0.01, 100, 20_000


def position(t: np.ndarray) -> np.ndarray:
    return np.column_stack([200 * np.sin(t / 15), 80 * np.sin(t / 7.5), 30 + 10 * np.sin(t / 9)])


def attitude(t: np.ndarray) -> Rotation:
    return Rotation.from_euler(
        "xyz", np.column_stack([0.3 * np.sin(t / 3), 0.2 * np.sin(t / 4), 0.1 + t / 10])
    )


def fly(seed: int = 0) -> dict[str, pl.DataFrame]:
    """Each inertial reading is of the gap that ends at its stamp."""
    rng, t = np.random.default_rng(seed), GAP * np.arange(ROWS)
    middle = t - GAP / 2
    acceleration = (position(middle + GAP) - 2 * position(middle) + position(middle - GAP)) / GAP**2
    gyr = (attitude(t - GAP).inv() * attitude(t)).as_rotvec() / GAP
    acc = attitude(middle).apply(acceleration + np.array([0, 0, 9.81]), inverse=True)
    gyr += rng.normal(0, 0.005, 3) + rng.normal(0, 1e-3 / GAP**0.5, gyr.shape)
    acc += rng.normal(0, 0.1, 3) + rng.normal(0, 1e-2 / GAP**0.5, acc.shape)

    fixed = t[::ROWS_A_FIX]
    fixed = fixed[(fixed < OUTAGE[0]) | (fixed >= OUTAGE[1])]
    fixes = position(fixed) + rng.normal(0, [1.5, 1.5, 3], (len(fixed), 3))

    def table(columns: str, *values: np.ndarray) -> pl.DataFrame:
        return pl.from_numpy(np.column_stack(values), columns.split())

    return {
        "imu": table("t gyr_x gyr_y gyr_z acc_x acc_y acc_z", t, gyr, acc),
        "gnss": table("t gnss_east gnss_north gnss_up", fixed, fixes),
        "truth": table("t east north up", t, position(t)),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for name, log in fly().items():
        log.write_csv(Path(sys.argv[1], f"{name}.csv"))
