"""One live step from Python, on Van der Pol (µs)"""

import numpy as np

import gicodegen
from benchmarks import measure, workloads
from benchmarks.filterpy_peer import vanderpol_filter

ROWS = 1000


def main() -> None:
    estimator = gicodegen.build(workloads.example("vanderpol"), backend="cython")
    y = list(workloads.readings(estimator, ROWS))

    def ours() -> np.ndarray:
        live = estimator.online()
        for reading in y:
            mean = live.step(reading).mean
        return mean

    def theirs() -> np.ndarray:
        ukf = vanderpol_filter()
        for step, reading in enumerate(y):
            ukf.predict(dt=step)
            ukf.update(reading)
        return ukf.x

    np.testing.assert_allclose(ours(), theirs(), atol=0.05)
    whole = workloads.readings(estimator, 10 * ROWS)
    runs = {
        "gicodegen": ours,
        "filterpy, unscented": theirs,
        "ten filtered rows": lambda: estimator.filter(whole),
    }
    times = measure.seconds(runs)
    measure.header(*times, "times filterpy's speed", "in filtered rows")
    measure.row(
        *(f"{1e6 * time / ROWS:.2f}" for time in times.values()),
        measure.at_least(times["filterpy, unscented"] / times["gicodegen"], 30),
        measure.at_most(10 * times["gicodegen"] / times["ten filtered rows"], 15),
    )
