"""Long logs of Van der Pol: peak memory and time"""

import multiprocessing
import re
import time
from pathlib import Path

import numpy as np

import gicodegen

PACKAGE = Path(__file__).parent.parent / "generated" / "vanderpol"


def resident_bytes(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def run(rows: int, kind: str, square_root: bool) -> tuple[int, int, float]:
    """In a fresh process: the bytes of data and results, the peak above the idle process, and the seconds."""
    estimator = gicodegen.load(PACKAGE, backend="cython", square_root=square_root)

    def work(y: np.ndarray) -> list:
        if kind == "gradient":
            return [np.array(estimator.log_likelihood(y, gradient=True)[0])]
        result = estimator.smooth(y, covariances=kind)
        return (
            [result.means]
            if kind == "none"
            else [result.means, result.covariances if kind == "full" else result.variances]
        )

    # The forcing repeats every 8,000 rows, so a settled stretch of that length can be repeated.
    stretch = estimator.simulate(16_000, seed=0, start=[2.75, 0, 2], Q=[1e-3, 1e-3, 0]).y[8000:]
    work(stretch[:10])
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    idle = resident_bytes("VmRSS")
    y = np.tile(stretch, (rows // 8000, 1))
    start = time.perf_counter()
    results = work(y)
    seconds = time.perf_counter() - start
    return y.nbytes + sum(array.nbytes for array in results), resident_bytes("VmHWM") - idle, seconds


def main() -> None:
    from benchmarks import measure

    measure.header("rows", "asked for", "data and results, MB", "peak / that", "ns a row")
    for rows, kind, square_root, limit in (
        (10**6, "full", False, 2),
        (4 * 10**6, "full", False, 2),
        (10**7, "diagonal", False, 1.5),
        (10**7, "none", False, 1.5),
        (10**6, "full", True, 2),
        (10**6, "gradient", False, 2),
        (10**7, "gradient", False, 2),
    ):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            needed, peak, seconds = pool.apply(run, (rows, kind, square_root))
        asked = kind + ", square root" * square_root
        measure.row(
            f"{rows:,}",
            asked,
            f"{needed / 1e6:.0f}",
            measure.at_most(peak / needed, limit),
            f"{1e9 * seconds / rows:.0f}",
        )
