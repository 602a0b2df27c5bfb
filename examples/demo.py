"""Build the Van der Pol model, simulate it, and see how much the smoother gains on the filter."""

from pathlib import Path

import numpy as np

import gicodegen

ROWS, RUNS = 300, 1000


def main() -> None:
    estimator = gicodegen.build(Path(__file__).with_name("vanderpol.py"), report=print)
    truth, y = estimator.simulate(ROWS, runs=RUNS, seed=0, start=[2.75, 0, 2])

    print(f"\nRMSE over {RUNS:,} runs, averaged over {ROWS} rows")
    print(" " * 8, *(f"{state:>8}" for state in estimator.states))
    for name, result in (("filter", estimator.filter(y)), ("smoother", estimator.smooth(y))):
        errors = np.sqrt(np.mean((result.means - truth) ** 2, axis=0)).mean(axis=0)
        print(f"{name:8}", *(f"{error:8.3f}" for error in errors))


if __name__ == "__main__":
    main()
