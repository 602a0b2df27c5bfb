"""How much of the machine is used: arithmetic against a large BLAS product, memory against a plain fill"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.linalg import blas, lapack

import gicodegen
from benchmarks import measure, workloads


def dense_flops(n: int, m: int) -> float:
    """Of one row's dense algebra: the gain and the backward pass, then the update."""
    return (1 / 3 + 3 + 3) * n**3 + m**3 / 3 + m * m * n + m * n * n


def the_same_in_blas(n: int, m: int) -> float:
    """The seconds that SciPy's BLAS and LAPACK take for those products, less the cost of calling them."""

    def calls(n: int, m: int) -> object:
        rng = np.random.default_rng(0)
        P, S, X, Y = (
            np.asfortranarray(x) for x in (np.eye(n), np.eye(m), rng.random((n, n)), rng.random((m, n)))
        )

        def run() -> None:
            L, root = lapack.dpotrf(P, lower=1)[0], lapack.dpotrf(S, lower=1)[0]
            blas.dsyrk(1.0, blas.dtrsm(1.0, root, Y, lower=1), trans=1)
            whitened = blas.dtrsm(1.0, L, X, lower=1)
            blas.dsyrk(1.0, whitened, trans=1)
            gain = blas.dtrsm(1.0, L, whitened, lower=1, trans_a=1)
            blas.dgemm(1.0, gain, blas.dgemm(1.0, P, gain), trans_a=1)

        return run

    times = measure.seconds({"whole": calls(n, m), "overhead": calls(1, 1)})
    return times["whole"] - times["overhead"]


def main() -> None:
    X = np.random.default_rng(0).random((1500, 1500))
    peak = 2 * 1500**3 / measure.seconds({"product": lambda: X @ X})["product"]
    print(f"one core's peak arithmetic: {peak / 1e9:.0f} GFlop/s\n")
    measure.header(
        "Lorenz-96 states", "whole row, µs", "share of peak", "its dense algebra alone in BLAS, µs"
    )
    for n, rows in ((10, 5000), (40, 1000), (100, 300)):
        estimator = gicodegen.build(workloads.lorenz96(n), backend="cython")
        y = workloads.readings(estimator, rows)
        each = measure.seconds({"smooth": lambda e=estimator, y=y: e.smooth(y)})["smooth"] / rows
        share = dense_flops(n, n // 2) / each / peak
        measure.row(n, f"{1e6 * each:.1f}", f"{share:.0%}", f"{1e6 * the_same_in_blas(n, n // 2):.1f}")

    estimator = gicodegen.build(workloads.example("vanderpol"), backend="cython")
    y, results, kept = workloads.readings(estimator, 300, 1000), np.empty((1000, 300, 12)), []

    def keeping() -> None:
        kept.append(estimator.smooth(y, threads=1))

    runs = {"fill": lambda: results.fill(1.0), "batch": lambda: estimator.smooth(y, threads=1)}
    # Not in turns, because this one takes the memory that the other would use again.
    times = measure.seconds(runs) | measure.seconds({"kept": keeping})
    print(f"\none core fills memory at {results.nbytes / times['fill'] / 1e9:.1f} GB/s")
    print(f"the Van der Pol batch on one core writes at {times['fill'] / times['batch']:.0%} of that")
    print(f"and takes {times['kept'] / times['batch']:.2f} times as long in fresh memory")
