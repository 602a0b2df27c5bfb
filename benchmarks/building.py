"""Building from an empty cache, and how costs grow with states and degree"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gicodegen
from benchmarks import measure, workloads

PROGRAM = "import gicodegen; from benchmarks import workloads; gicodegen.build(workloads.{}, report=print)"
CASES = (
    (workloads.example, ("vanderpol",), 10),
    *((workloads.ring, (4, degree), None) for degree in (2, 3, 5, 7, 9)),
    *(
        (workloads.lorenz96, (states,), limit)
        for states, limit in ((10, None), (20, None), (40, 60), (100, 300))
    ),
)


def build(expression: str, cache: str) -> tuple[float, float, str]:
    """In a fresh process: the seconds, the peak GB of any process that it ran, and what it reported."""
    start, environment = time.perf_counter(), os.environ | {"GICODEGEN_CACHE": cache}
    command = [sys.executable, "-c", PROGRAM.format(expression)]
    with subprocess.Popen(
        command, cwd=workloads.ROOT, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        report, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1e6, report


def operations(estimator: gicodegen.Estimator) -> int:
    source = estimator._engine.package.cython_source
    return sum(
        int(re.search(rf"(?s)void {name}\(.*?Operations: ([\d,]+)", source)[1].replace(",", ""))
        for name in ("f_linear", "f_residual")
    )


def main() -> None:
    measure.header(
        "model",
        "operations in f's moments",
        "cold build, s",
        "peak GB",
        "unchanged rebuild, s",
        "smoothing, ns a row",
    )
    for make, arguments, limit in CASES:
        expression = f"{make.__name__}(*{arguments})"
        with tempfile.TemporaryDirectory() as cache:
            cold, peak, _ = build(expression, cache)
            before = {path: path.stat().st_mtime_ns for path in Path(cache).iterdir()}
            warm, _, report = build(expression, cache)
            assert "unchanged" in report and before == {path: path.stat().st_mtime_ns for path in before}
            os.environ["GICODEGEN_CACHE"] = cache
            estimator = gicodegen.build(make(*arguments), backend="cython")
        rows = max(200, 200_000 // len(estimator.states) ** 2)
        y = workloads.readings(estimator, rows)
        each = measure.seconds({"smooth": lambda e=estimator, y=y: e.smooth(y)})["smooth"] / rows
        built = measure.at_most(cold, limit) if limit else f"{cold:.1f}"
        measure.row(
            estimator.name,
            f"{operations(estimator):,}",
            built,
            f"{peak:.2f}",
            f"{warm:.1f}",
            f"{1e9 * each:,.0f}",
        )
