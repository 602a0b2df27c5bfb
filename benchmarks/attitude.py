"""Attitude on measured inertial trials, against VQF

The trials are the Parquet files in the folder `imu` of GICODEGEN_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import vqf

import gicodegen
from benchmarks import magnets, workloads
from benchmarks.measure import at_most, header, row, seconds

DISTURBANCES = {
    "a magnet on the body": (magnets.attached, 30),
    "a magnet nearby": (magnets.stationary, 20),
    "an uneven field": (magnets.office, 3),
}


def error(trial: pl.DataFrame, estimate: np.ndarray) -> float:
    """The RMS of the whole angle in degrees, over the rows that move and have a truth."""
    truth = trial[magnets.TRUTH].to_numpy()
    scored = trial["moving"].to_numpy() & np.isfinite(truth).all(axis=1)
    angles = 2 * np.arccos(np.abs(np.sum(truth * estimate[:, :4], axis=1))[scored].clip(max=1))
    return float(np.degrees(np.sqrt(np.mean(angles**2))))


def contenders(estimator: gicodegen.Estimator, trial: pl.DataFrame) -> dict:
    readings = [
        np.ascontiguousarray(trial[[f"{name}_{axis}" for axis in "xyz"]].to_numpy(), float)
        for name in ("gyr", "acc", "mag")
    ]
    gap, blind = float(np.diff(trial["t"]).mean()), trial.drop(*magnets.TRUTH, "moving")
    return {
        "filter": lambda: estimator.filter(blind, times="t", covariances="none").means,
        "live VQF": lambda: vqf.VQF(gap).updateBatch(*readings)["quat9D"],
        "smoother": lambda: estimator.smooth(blind, times="t", covariances="none").means,
        "offline VQF": lambda: vqf.offlineVQF(*readings, gap)["quat9D"],
    }


def errors(estimator: gicodegen.Estimator, trial: pl.DataFrame) -> list[float]:
    return [error(trial, run()) for run in contenders(estimator, trial).values()]


def main() -> None:
    paths = sorted(Path(os.environ.get("GICODEGEN_DATA", "."), "imu").glob("*.parquet"))
    if not paths:
        print("Skipped: set GICODEGEN_DATA to the folder of the measured data.")
        return
    warnings.simplefilter("ignore", gicodegen.InnovationWarning)
    estimator = gicodegen.build(workloads.example("imu"), backend="cython")
    trials = list(map(pl.read_parquet, paths))
    header("error in degrees", *contenders(estimator, trials[0]))
    found = [errors(estimator, trial) for trial in trials]
    for name, values in zip(
        [*(path.stem for path in paths), "mean"], [*found, np.mean(found, axis=0)], strict=True
    ):
        row(name, *(f"{value:.2f}" for value in values))
    for name, (disturb, size) in DISTURBANCES.items():
        disturbed = [errors(estimator, disturb(trial, size, 100 + k)) for k, trial in enumerate(trials)]
        row(f"mean with {name}, simulated", *(f"{value:.2f}" for value in np.mean(disturbed, axis=0)))
    times = seconds(contenders(estimator, trials[0]))
    row("µs a row", *(f"{1e6 * time / len(trials[0]):.2f}" for time in times.values()))
    print("\nThe filter's time over live VQF's:", at_most(times["filter"] / times["live VQF"], 5))
