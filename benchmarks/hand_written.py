"""The exact filter on one long series of Van der Pol, against a hand-written C EKF (ns a row)"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import gicodegen
from benchmarks import measure, workloads

ROWS = 400_000


def main() -> None:
    estimator = gicodegen.build(workloads.example("vanderpol"), backend="cython")
    y, means, covariances = workloads.readings(estimator, ROWS), np.empty((ROWS, 3)), np.empty((ROWS, 3, 3))
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("vanderpol_ekf.c"), Path(folder) / "ekf.so"
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
        )
        by_hand = ctypes.CDLL(str(library)).filter

    def theirs() -> None:
        by_hand(ctypes.c_long(ROWS), y.ctypes, means.ctypes, covariances.ctypes)

    theirs()
    extended = estimator.using(method="ekf").filter(y)
    assert np.abs((means - extended.means) / extended.std).max() < 1e-6
    runs = {"gicodegen": lambda: estimator.filter(y), "on one thread": lambda: estimator.filter(y, threads=1)}
    times = measure.seconds(runs | {"by hand": theirs}, rounds=10)
    measure.header(*times, "ratio")
    ratio = times["gicodegen"] / times["by hand"]
    measure.row(*(f"{1e9 * time / ROWS:.1f}" for time in times.values()), measure.at_most(ratio, 1))
