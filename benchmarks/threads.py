"""Two threads against one, beside what the machine gives to work that shares nothing"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gicodegen
from benchmarks import measure, workloads


def compare(model: gicodegen.Model, series: int, rows: int) -> None:
    estimator = gicodegen.build(model, backend="cython")
    y, matrices = workloads.readings(estimator, rows, series), np.random.default_rng(0).random((2, 600, 600))
    with ThreadPoolExecutor(2) as pool:
        runs = {
            "batch 1": lambda: estimator.smooth(y, threads=1),
            "batch 2": lambda: estimator.smooth(y, threads=2),
            "products 1": lambda: list(map(np.matmul, matrices, matrices)),
            "products 2": lambda: list(pool.map(np.matmul, matrices, matrices)),
        }
        times = measure.seconds(runs, rounds=40, budget=0.05)
    measure.row(
        model.name,
        f"{series:,} × {rows:,}",
        f"{1e3 * times['batch 1']:.3g}",
        measure.at_least(times["batch 1"] / times["batch 2"], 1.7),
        f"{times['products 1'] / times['products 2']:.3g}",
    )


def main() -> None:
    measure.header("model", "series × rows", "ms on one thread", "gain", "that of two matrix products")
    compare(workloads.example("vanderpol"), 1000, 300)
    compare(workloads.example("unicycle"), 1000, 300)
    compare(workloads.lorenz96(10), 200, 300)
