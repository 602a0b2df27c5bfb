"""Smoothing against the JAX extended smoothers (ns a row)"""

import numpy as np

import gicodegen
from benchmarks import measure, workloads
from benchmarks.filterpy_peer import smooth_vanderpol
from benchmarks.peers import jax_smoothers

COLUMNS = ("model", "series × rows", "gicodegen", "dynamax", "kalman-py", "times the faster")


def compare(model: gicodegen.Model, rows: int, series: int | None, target: float) -> None:
    estimator = gicodegen.build(model, backend="cython")
    y = workloads.readings(estimator, rows, series)
    peers = jax_smoothers(model, y)

    # The peers must agree with our extended smoother, which differs from the one timed only in its moments.
    extended = estimator.using(method="ekf").smooth(y)
    angles = [state in model.angles for state in model.states]
    for name, peer in peers.items():
        means, covariances = map(np.asarray, peer())
        errors = np.where(angles, np.angle(np.exp(1j * (means - extended.means))), means - extended.means)
        assert np.abs(errors / extended.std).max() < 0.05, name
        assert np.abs(covariances.diagonal(axis1=-2, axis2=-1) / extended.variances - 1).max() < 0.05, name
    assert np.median(np.abs(estimator.smooth(y).means - extended.means) / extended.std) < 0.5

    times = measure.seconds({"gicodegen": lambda: estimator.smooth(y), **peers})
    ratio = min(times[name] for name in peers) / times["gicodegen"]
    each = [f"{1e9 * time / rows / (series or 1):,.1f}" for time in times.values()]
    measure.row(model.name, f"{series or 1:,} × {rows:,}", *each, measure.at_least(ratio, target))


def main() -> None:
    measure.header(*COLUMNS)
    for name, targets in (("vanderpol", (80, 50)), ("pendulum", (20, 20)), ("unicycle", (20, 20))):
        compare(workloads.example(name), 20_000, None, targets[0])
        compare(workloads.example(name), 300, 1000, targets[1])

    estimator = gicodegen.build(workloads.example("vanderpol"), backend="cython")
    print(
        "\nThe bound on Van der Pol: our forward pass for the log-likelihood alone, which stores nothing, is"
    )
    for rows, series in ((20_000, None), (300, 1000)):
        y = workloads.readings(estimator, rows, series)
        peers = jax_smoothers(workloads.example("vanderpol"), y)
        times = measure.seconds({"gicodegen": lambda y=y: estimator.log_likelihood(y), **peers})
        ratio = min(times[name] for name in peers) / times["gicodegen"]
        print(f"  {ratio:.0f} times the faster smoother on {series or 1:,} × {rows:,}")

    y = workloads.readings(estimator, 2000)
    ours = estimator.smooth(y)
    assert np.median(np.abs(smooth_vanderpol(y) - ours.means) / ours.std) < 0.5
    times = measure.seconds(
        {"filterpy": lambda: smooth_vanderpol(y), "gicodegen": lambda: estimator.smooth(y)}
    )
    ratio = times["filterpy"] / times["gicodegen"]
    print(f"\nfilterpy, unscented: {1e9 * times['filterpy'] / 2000:,.0f}, {ratio:,.0f} times ours")
