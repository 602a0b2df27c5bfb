"""Lorenz-96 against the JAX extended smoothers (ns a row)"""

from benchmarks import measure, workloads
from benchmarks.smoothing import COLUMNS, compare


def main() -> None:
    measure.header(*COLUMNS)
    for states, rows, target in ((10, 5000, 10), (40, 1000, 3), (100, 500, 1)):
        compare(workloads.lorenz96(states), rows, None, target)
