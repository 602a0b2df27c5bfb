"""Methods and forms against each other, on Van der Pol"""

import gicodegen
from benchmarks import measure, workloads


def main() -> None:
    model = workloads.example("vanderpol")
    exact = gicodegen.build(model, backend="cython")
    estimators = {
        "gi": exact,
        **{method: exact.using(method=method) for method in ("ekf", "ukf", "ckf")},
        "square root": exact.using(square_root=True),
        "eigen form": gicodegen.build(model, backend="cython", form="eigen"),
    }
    measure.header(
        "series × rows", *(f"{name}, ns a row" for name in estimators), "gi / ekf", "gi / ukf", "root / gi"
    )
    for rows, series in ((20_000, None), (300, 1000)):
        y = workloads.readings(exact, rows, series)
        times = measure.seconds({name: lambda e=e, y=y: e.smooth(y) for name, e in estimators.items()})
        measure.row(
            f"{series or 1:,} × {rows:,}",
            *(f"{1e9 * time / rows / (series or 1):.1f}" for time in times.values()),
            measure.at_most(times["gi"] / times["ekf"], 1.5),
            measure.at_most(times["gi"] / times["ukf"], 1),
            measure.at_most(times["square root"] / times["gi"], 3),
        )

    def study() -> None:
        gicodegen.compare(exact, steps=300, runs=1000, start=[2.75, 0, 2], kappa=-1, progress=False)

    print(
        f"\nthe paper's study, in seconds: {measure.at_most(measure.seconds({'study': study})['study'], 2)}"
    )
