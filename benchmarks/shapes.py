"""Other shapes of work against a batch, on Lorenz-63"""

from collections.abc import Callable

import numpy as np
import polars as pl

import gicodegen
from benchmarks import measure, workloads

LONG, SHORT = 400_000, 10_000
"""The first runs in segments, and the second in one piece."""


def line(what: str, work: tuple[Callable, int], against: tuple[Callable, int], limit: float) -> None:
    """Each of the two is a call, and the rows that it works on."""
    times = measure.seconds({"work": work[0], "against": against[0]}, rounds=10, budget=0.05)
    ours, theirs = 1e9 * times["work"] / work[1], 1e9 * times["against"] / against[1]
    measure.row(what, f"{ours:,.1f}", f"{theirs:,.1f}", measure.at_most(ours / theirs, limit))


def main() -> None:
    estimator = gicodegen.build(workloads.example("lorenz63"), backend="cython")
    smooth, y, runs = (
        estimator.smooth,
        workloads.readings(estimator, LONG),
        workloads.readings(estimator, 500, 800),
    )
    measure.header("work", "ns a row", "against", "ratio")
    line(
        "one series of 400,000 rows, against a batch",
        (lambda: smooth(y), LONG),
        (lambda: smooth(runs), LONG),
        1.4,
    )

    lengths = np.random.default_rng(0).integers(100, 500, 400)
    rows, even = int(lengths.sum()), runs[:400, :300].copy()
    readings = np.concatenate([run[:length, 0] for run, length in zip(runs, lengths, strict=False)])
    numbered = pl.DataFrame({"key": np.repeat(np.arange(400), lengths), "x_measured": readings})
    for kind, table in (("numbers", numbered), ("text", numbered.cast({"key": pl.String}))):
        work = (lambda table=table: smooth(table, by="key"), rows)
        line(f"400 unequal series by {kind}, against a batch", work, (lambda: smooth(even), even.size), 1.5)

    piece = (lambda: smooth(y[:SHORT]), SHORT)
    line(
        "a drawn row, against a smoothed one", (lambda: estimator.simulate(SHORT, seed=0), SHORT), piece, 1.5
    )
    line("a call on one row, against a smoothed row", (lambda: smooth(y[:1]), 1), piece, 300)

    def kept(make: Callable[[], object]) -> tuple[Callable, int]:
        results = []

        def keep() -> None:
            results.append(make())
            if len(results) == 100:
                results.clear()

        return keep, even.size

    batch, as_large = kept(lambda: smooth(even)), kept(lambda: np.ones((even.size, 3 + 3 * 3)))
    line("a batch that is kept, against one dropped", batch, (lambda: smooth(even), even.size), 2)
    line("a batch that is kept, against keeping np.ones of its size", batch, as_large, 2)
