"""A million-row CSV through the command line (s)"""

import compileall
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import polars as pl

import gicodegen
from benchmarks import measure, workloads

ROWS = 1_000_000

# Six columns of full-precision floats, as `smooth` writes.
POLARS_ALONE = """
import sys, polars as pl
table = pl.read_csv(sys.argv[1])
columns = [(pl.col(name) / k).alias(f"{name}{k}") for name in table.columns for k in (3, 7, 11)]
table.select(columns).write_csv(sys.argv[2])
"""


def timed(arguments: list, output: Path, replacing: bool) -> float:
    if not replacing:
        output.unlink(missing_ok=True)
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments, output], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    measure.header(
        "output", "gicodegen smooth", "polars alone", "smoothing alone", "(command − smoothing) / polars"
    )
    # As an installation does, and as was done for polars.
    compileall.compile_dir(Path(gicodegen.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        estimator = gicodegen.build(workloads.example("vanderpol"), out=folder, backend="cython")
        y, log = workloads.readings(estimator, ROWS), folder / "log.csv"
        pl.DataFrame(y, schema=estimator.measurements).write_csv(log)
        ours, theirs = folder / "ours.csv", folder / "theirs.csv"

        def one_round(replacing: bool) -> list[float]:
            return [
                timed(["-m", "gicodegen", "smooth", folder / "vanderpol", log, "-o"], ours, replacing),
                timed(["-c", POLARS_ALONE, log], theirs, replacing),
                timeit.timeit(lambda: estimator.smooth(y, covariances="diagonal"), number=1),
            ]

        for replacing in (False, True):
            command, polars, smoothing = times = np.median([one_round(replacing) for _ in range(15)], axis=0)
            measure.row(
                "replaces a file" if replacing else "a new file",
                *(f"{seconds:.2f}" for seconds in times),
                measure.at_most((command - smoothing) / polars, 1.5),
            )
        assert pl.read_csv(ours)["x"].to_list() == estimator.smooth(y).means[:, 0].tolist()
        assert abs(ours.stat().st_size / theirs.stat().st_size - 1) < 0.1
