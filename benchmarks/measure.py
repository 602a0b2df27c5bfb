"""Timing and tables."""

import statistics
import time
from collections.abc import Callable


def seconds(runs: dict[str, Callable[[], object]], rounds: int = 5, budget: float = 0.15) -> dict[str, float]:
    """Each run's median time, warm. They take turns, so that a slow spell of the machine hits them all."""
    for run in runs.values():
        run()
    samples: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            deadline = time.perf_counter() + budget
            while (start := time.perf_counter()) < deadline:
                run()
                samples[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in samples.items()}


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def at_least(value: float, target: float) -> str:
    return f"{value:.3g} (target {target:g}{'' if value >= target else ', MISSED'})"


def at_most(value: float, target: float) -> str:
    return f"{value:.3g} (limit {target:g}{'' if value <= target else ', MISSED'})"
