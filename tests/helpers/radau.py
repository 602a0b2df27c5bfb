"""A drift's moment equations by SciPy's Radau, with the expectations by Gauss-Hermite quadrature."""

import itertools

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp


def predict(model, times, params=(), breaks=(), nodes=9, max_step=np.inf, method="Radau", atol=1e-14):
    """The means and covariances at `times`, from the prior at the first. `breaks` are known switch times."""
    values, n = model.params | {sp.Symbol(name): v for name, v in dict(params).items()}, len(model.states)
    time, drift = model.time or sp.Dummy(), sp.Matrix(model.f).xreplace(values)
    parts = [*drift, *drift.jacobian(model.states), *sp.Matrix(model.Q).xreplace(values)]
    evaluate = sp.lambdify([time, *model.states], parts, ["scipy", "numpy"])
    line, line_weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(itertools.product(range(nodes), repeat=n)))
    weights = (line_weights / line_weights.sum())[grid].prod(axis=1)

    def rate(t, y, low, high):
        mean, P = y[:n], y[n:].reshape(n, n)
        sizes = np.sqrt(np.abs(P.diagonal())) + 1e-150
        spread, axes = np.linalg.eigh((P + P.T) / 2 / sizes / sizes[:, None])
        points = mean + (line[grid] * np.sqrt(np.maximum(spread, 0))) @ axes.T * sizes
        means = np.array([np.sum(weights * part) for part in evaluate(np.clip(t, low, high), *points.T)])
        J, Q = means[n:].reshape(2, n, n)
        return np.append(means[:n], J @ P + P @ J.T + Q)

    y = np.array([*sp.Matrix(model.m0).xreplace(values), *sp.Matrix(model.P0).xreplace(values)], dtype=float)
    found, edges = {times[0]: y}, np.unique([*times, *(b for b in breaks if times[0] < b < times[-1])])
    for start, end in itertools.pairwise(edges):
        inside = (start + 1e-12 * (end - start), end - 1e-12 * (end - start))
        options = {"rtol": 1e-10, "atol": atol, "max_step": max_step, "args": inside}
        solution = solve_ivp(rate, (start, end), y, method, **options)
        assert solution.success
        y = found[end] = solution.y[:, -1]
    rows = np.array([found[t] for t in times])
    return rows[:, :n], rows[:, n:].reshape(-1, n, n)


def assert_close(result, expected, tolerance=1e-6):
    """Means to a share of their size, and covariances to a share of the deviations' product."""
    means, covariances = expected
    std = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    worst_mean = np.max(np.abs(result.means - means) / (np.abs(means).max(axis=0) + 1e-300))
    worst_spread = np.max(np.abs(result.covariances - covariances) / (std[:, None] * std[..., None] + 1e-300))
    assert max(worst_mean, worst_spread) < tolerance, (worst_mean, worst_spread)
