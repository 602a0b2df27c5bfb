"""How often a warning comes on data simulated from the model itself

`python -m benchmarks.false_alarms [RUNS]`. Each series of a simulated batch is audited as a call of its
own, and so is each hundred. A nonlinear or gated filter does lose the truth now and then, and an alarm is
then earned: it counts as false only if the filter's errors were honest. The gate's own warning, that it
rejected reading after reading, is counted apart.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp

import gicodegen
from gicodegen.result import Result
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.report import lost_track
from gicodegen.runtime.algorithms.smoother import Request, estimate
from gicodegen.runtime.backends.vectorised.steps import wrap_states
from gicodegen.runtime.data.problem import pose

EXAMPLES = ("nile", "vanderpol", "pendulum", "tracker", "unicycle", "cubic_sensor", "lorenz63")
LENGTHS = (3, 10, 30, 100, 500)
SETTINGS = ((None, 0.0), (None, 0.4), (0.999, 0.0), (0.95, 0.2))
"""A gate, and the share of readings that are missing."""
BATCH = 100

x, v, e = sp.symbols("x v e")
OTHERS = {
    "wide_prior": {
        "states": [x, v],
        "f": [x + v, v],
        "h": [x, x + v],
        "Q": [0, 0.01],
        "m0": [0, 0],
        "P0": 1e6,
    },
    "heading": {"f": [x], "h": [x], "Q": 0.05, "R": 0.05, "P0": 3, "angles": [x]},
    "square_sensor": {"h": [x**2], "m0": [1]},
    "exponential_sensor": {"h": [sp.exp(x)], "Q": 0.2, "R": 0.1},
    "scaled_noise": {"h": [x + sp.exp(x / 2) * e], "noises": {e: 1}, "R": 0.01},
}


def estimators() -> Iterator[tuple[str, gicodegen.Estimator]]:
    folder, plain = (
        Path(__file__).parent.parent / "examples",
        {"states": [x], "f": [0.9 * x], "Q": 0.5, "R": 1},
    )
    for name, fields in OTHERS.items():
        model = gicodegen.Model(name=name, **plain | {"m0": [0], "P0": 1} | fields)
        yield name, gicodegen.build(model, backend="numpy")
    for name in EXAMPLES:
        yield name, gicodegen.build(folder / f"{name}.py", backend="numpy")


def alarms(result: Result, series: slice) -> list[str]:
    """The kinds of warning that a call on just these series would give."""
    run, audit = result._run, Audit.of(result._run.engine.plan, result._run.gate)
    problem = run.problem.take(series)
    audit.add_run(problem, run.tallies[series])
    found = audit.findings()
    if run.gate and result.rejected[series].sum() >= 5:
        found.append(
            lost_track(replace(result, rejected=result.rejected[series], _run=run._replace(problem=problem)))
        )
    return [warning.kind for warning in found if warning]


def is_honest(result: Result, truth: np.ndarray) -> np.ndarray:
    """For each series: no state's errors average 2 standard deviations, and none reaches 6."""
    squares = (wrap_states(result._run.engine.plan, result.means - truth) / result.std) ** 2
    return (squares.mean(axis=1).max(axis=1) < 4) & (squares.max(axis=(1, 2)) < 36)


def count(estimator: gicodegen.Estimator, runs: int) -> Counter[str]:
    engine, random, counts = estimator._engine, np.random.default_rng(0), Counter[str]()
    for rows in LENGTHS:
        truth, readings = estimator.simulate(rows, runs=runs, seed=rows)
        for gate, missing in SETTINGS:
            y = np.where(random.random(readings.shape) < missing, np.nan, readings)
            result = estimate(engine, pose(engine.manifest, y), Request(False, "diagonal", gate=gate))
            honest = is_honest(result, truth)
            for chosen in (slice(i, i + size) for size in (1, BATCH) for i in range(0, runs, size)):
                found = alarms(result, chosen)
                counts["calls"] += 1
                counts[f"gate {gate}"] += "lost" in found
                if kinds := [kind for kind in found if kind != "lost"]:
                    counts[f"false: {kinds[0]}, {rows} rows" if honest[chosen].all() else "earned"] += 1
    return +counts


def main(runs: int = 200) -> None:
    warnings.simplefilter("ignore")  # Some draws of Van der Pol overflow.
    total = Counter[str]()
    for name, estimator in estimators():
        total += (counts := count(estimator, runs))
        print(f"{name}: {dict(counts)}", flush=True)
    print(f"all: {dict(total)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
