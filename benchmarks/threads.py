"""Two threads against one, beside what the machine gives to work that shares nothing"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gicodegen
from benchmarks import measure, workloads


def main() -> None:
    estimator = gicodegen.build(workloads.example("vanderpol"), backend="cython")
    y, matrices = workloads.readings(estimator, 300, 1000), np.random.default_rng(0).random((2, 600, 600))
    with ThreadPoolExecutor(2) as pool:
        runs = {
            "batch 1": lambda: estimator.smooth(y, threads=1),
            "batch 2": lambda: estimator.smooth(y, threads=2),
            "products 1": lambda: list(map(np.matmul, matrices, matrices)),
            "products 2": lambda: list(pool.map(np.matmul, matrices, matrices)),
        }
        times = measure.seconds(runs, rounds=40, budget=0.05)
    measure.header("the Van der Pol batch", "two separate matrix products")
    measure.row(
        measure.at_least(times["batch 1"] / times["batch 2"], 1.7),
        f"{times['products 1'] / times['products 2']:.3g}",
    )
