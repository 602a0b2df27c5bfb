"""Four Gaussians against one, and against a bootstrap particle filter with the same error, on the tone"""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

import gicodegen
from benchmarks import measure, workloads
from gicodegen import Model

jax.config.update("jax_enable_x64", True)

ROWS, RUNS, TIMED_RUNS = 48, 200, 20
PARTICLES = [250 * 2**doublings for doublings in range(9)]
SAME = 1.02
"""An error within this factor of the mixture's counts as the same."""


def particle_filter(model: Model, particles: int) -> Callable[[np.ndarray], np.ndarray]:
    """Jitted. It resamples systematically, whenever fewer than half of the particles are effective."""
    f, h = (sp.lambdify([model.states], list(each), "jax") for each in (model.f, model.h.values()))
    Q, R, m0, P0 = (np.array(each, dtype=float) for each in (model.Q, model.R, model.m0, model.P0))

    def scatter(key: jax.Array, covariance: np.ndarray) -> jax.Array:
        return jax.random.normal(key, (particles, len(covariance))) * jnp.sqrt(covariance.diagonal())

    def resample(x: jax.Array, logs: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        ends = jnp.floor(particles * jnp.exp(logs).cumsum() + jax.random.uniform(key)).astype(int)
        return x[jnp.zeros(particles, int).at[ends[:-1]].add(1, mode="drop").cumsum()], jnp.zeros(particles)

    def step(carried: tuple, given: tuple) -> tuple[tuple, jax.Array]:
        (x, logs), (y, (moving, choosing)) = carried, given
        x = jnp.stack(f(x.T), axis=1) + scatter(moving, Q)
        logs = jax.nn.log_softmax(logs - (y[0] - h(x.T)[0]) ** 2 / (2 * R[0, 0]))
        weights = jnp.exp(logs)
        is_thin = weights @ weights > 2 / particles
        return jax.lax.cond(is_thin, resample, lambda *kept: kept[:2], x, logs, choosing), weights @ x

    def one_series(given: tuple) -> jax.Array:
        y, (first, later) = given
        start = m0.ravel() + scatter(first, P0), jnp.zeros(particles)
        return jax.lax.scan(step, start, (y, jax.random.split(later, (len(y), 2))))[1]

    # Under vmap it would resample at every row, whether or not it used the result.
    jitted = jax.jit(lambda y: jax.lax.map(one_series, (y, jax.random.split(jax.random.key(0), (len(y), 2)))))
    return lambda y: np.asarray(jitted(y))


def main() -> None:
    warnings.simplefilter("ignore", gicodegen.InnovationWarning)  # One Gaussian loses some runs.
    model = workloads.example("tone")
    tone = gicodegen.build(model, backend="cython")
    states, y = tone.simulate(ROWS, runs=RUNS, seed=0)

    def error(means: np.ndarray) -> float:
        """Not the RMSE, which a few runs rule whose phase no filter can tell from one a turn away."""
        return float(np.abs(means - states)[..., 0].mean())

    ours = error(tone.filter(y, components=4).means)
    measure.header("filter", "mean absolute error of the phase")
    measure.row("one Gaussian", f"{error(tone.filter(y).means):.4f}")
    measure.row("four Gaussians", f"{ours:.4f}")
    for particles in PARTICLES:
        theirs = error((peer := particle_filter(model, particles))(y))
        measure.row(f"{particles:,} particles", f"{theirs:.4f}")
        if theirs <= SAME * ours:
            break

    few = y[:TIMED_RUNS]
    runs = {
        "four Gaussians": lambda: tone.filter(few, components=4, threads=1),
        "particles": lambda: peer(few),
    }
    times = measure.seconds(runs)
    print(f"\nµs a row: {', '.join(f'{name} {1e6 * time / few.size:.3g}' for name, time in times.items())}")
    speed = measure.at_least(times["particles"] / times["four Gaussians"], 50)
    print(f"times the particle filter's speed: {speed}\n")
    _against_plain_rows()


def _against_plain_rows() -> None:
    """A mixture fills the SIMD lanes with its components, so a batch speeds up only the plain smoother."""
    measure.header("model", "series × rows", "one Gaussian, ns a row", "four", "ratio")
    for name, rows, start in (
        ("tone", ROWS, None),
        ("vanderpol", 300, [2.75, 0, 2]),
        ("cubic_sensor", 100, None),
    ):
        estimator = gicodegen.build(workloads.example(name), backend="cython")
        batch = estimator.simulate(rows, runs=RUNS, seed=0, start=start).y
        for y in (batch, estimator.simulate(2000, seed=0, start=start).y[None]):
            runs = {str(K): partial(estimator.smooth, y, components=K, threads=1) for K in (1, 4)}
            one, four = (1e9 * time / y[..., 0].size for time in measure.seconds(runs).values())
            size = f"{len(y):,} × {y.shape[1]:,}"
            measure.row(name, size, f"{one:.0f}", f"{four:,.0f}", measure.at_most(four / one, 60))
