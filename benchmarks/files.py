"""A million-row CSV through the command line (s)"""

import subprocess
import sys
import tempfile
from pathlib import Path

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


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        estimator = gicodegen.build(workloads.example("vanderpol"), out=folder, backend="cython")
        y, log, ours, theirs = (
            workloads.readings(estimator, ROWS),
            *(folder / f"{n}.csv" for n in ("log", "a", "b")),
        )
        pl.DataFrame(y, schema=estimator.measurements).write_csv(log)
        commands = {
            "gicodegen smooth": ["-m", "gicodegen", "smooth", folder / "vanderpol", log, "-o", ours],
            "polars alone": ["-c", POLARS_ALONE, log, theirs],
        }
        runs = {
            name: lambda command=command: subprocess.run(
                [sys.executable, *command], check=True, capture_output=True
            )
            for name, command in commands.items()
        }
        times = measure.seconds(
            runs | {"smoothing alone": lambda: estimator.smooth(y, covariances="diagonal")}, rounds=9
        )
        assert pl.read_csv(ours)["x"].to_list() == estimator.smooth(y).means[:, 0].tolist()
        assert abs(ours.stat().st_size / theirs.stat().st_size - 1) < 0.1

    measure.header(*times, "(command − smoothing) / polars")
    ratio = (times["gicodegen smooth"] - times["smoothing alone"]) / times["polars alone"]
    measure.row(*(f"{time:.2f}" for time in times.values()), measure.at_most(ratio, 1.5))
