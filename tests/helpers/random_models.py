"""Models and data drawn from a seed, for the property tests and the stress run."""

import os
from functools import cache

import numpy as np
import sympy as sp

import gicodegen
from gicodegen import Model

THOROUGH = bool(os.environ.get("GICODEGEN_THOROUGH"))
"""Also compile what takes too long for the quick suite, and draw more examples."""
KINDS = ("polynomial", "waves", "mixed", "drift")
a, b, u, w, e, scale, shift = sp.symbols("a b u w e scale shift")


def _term(kind, x, y, rng):
    """Gentle enough that a dozen rows stay finite."""
    choices = {
        "polynomial": [x * y, x**2, x**2 * y / 4, -(x**3) / 4],
        "waves": [sp.sin(x + y), x * sp.cos(y), sp.exp(x / 3 - y / 4), sp.sin(x) ** 2, sp.cosh(y / 2)],
        "remainder": [sp.tanh(x - y / 2), sp.sqrt(2 + x**2), x / (3 + y**2), sp.atan(x * y)],
    }[kind]
    return choices[rng.integers(len(choices))]


def random_model(kind, seed, states=None, sensors=None):
    """The first state is `scale` times a natural one plus `shift`. In a mixed model the last is an angle."""
    rng = np.random.default_rng(seed)
    n, m = states or int(rng.integers(2, 4)), sensors or int(rng.integers(1, 4))
    symbols = sp.symbols(f"x:{n}")
    natural = [(symbols[0] - shift) / scale, *symbols[1:]]
    turning = kind == "mixed"
    flat = natural[:-1] if turning else natural

    def number():
        return sp.Rational(int(rng.choice([-3, -2, -1, 1, 2, 3])), 10)

    def pick():
        return flat[rng.integers(len(flat))]

    def output(own):
        families = {"mixed": ["polynomial", "remainder"], "drift": ["waves"]}.get(kind, [kind])
        bent = sum(number() * _term(family, pick(), pick(), rng) for family in families)
        return own + number() * pick() + a * bent

    f = [output(x / 2) for x in flat]
    f[0] += b * u
    f[-1] += w * (1 + pick() / 4)
    h = {f"y{i}": output(flat[i % len(flat)]) for i in range(m)}
    h["y0"] += e * pick()
    if turning:
        f[0] += sp.cos(natural[-1]) / 4
        f.append(natural[-1] + 1 + b * pick())
        h["heading"] = natural[-1] + sp.atan2(pick(), 4)
    if kind == "drift":
        dynamics = {
            "drift": [scale * (f[0] - natural[0]), *(g - x for g, x in zip(f[1:], flat[1:], strict=True))]
        }
    else:
        dynamics = {"f": [scale * f[0] + shift, *f[1:]]}
    return Model(
        states=symbols,
        **dynamics,
        h=h,
        inputs=[u],
        params={a: 0.5, b: 0.3, scale: 1, shift: 0},
        noises={w: b**2 / 4, e: b**2 / 9},
        angles=[symbols[-1], "heading"] if turning else [],
        Q=[0.05 * scale**2] + [0.05] * (n - 1),
        R=0.1,
        m0=0,
        P0=0.3,
        max_step=0.15 if kind == "drift" and seed % 4 else None,
        predict_first=bool(seed % 2),
    )


@cache
def random_estimator(kind, seed, backend="numpy", form="covariance", square_root=False):
    if square_root or backend != "numpy":
        return random_estimator(kind, seed, "numpy", form, False).using(
            backend=backend, square_root=square_root
        )
    return gicodegen.build(random_model(kind, seed), backend=backend, form=form)


def covariances(rng, series, size, spread, singular):
    """Full matrices. A singular one has any lower rank, and its null space need not lie along the axes."""
    roots = rng.standard_normal((series, size, size + 2)) * spread / np.sqrt(size + 2)
    if singular:
        roots *= np.arange(size + 2) < rng.integers(size, size=(series, 1, 1))
    return roots @ roots.mT


def random_problem(estimator, seed, series=5, rows=7, singular=()):
    """Readings with gaps, and conditions that differ by series. `singular` is some of Q, R and P0."""
    rng = np.random.default_rng(seed)
    n, m = len(estimator.states), len(estimator.measurements)
    conditions = {
        "inputs": rng.standard_normal((series, rows, 1)),
        "params": {"a": rng.uniform(-1, 1, series), "b": rng.uniform(0.1, 0.5, series)},
        "m0": rng.uniform(-1, 1, (series, n)),
        "P0": covariances(rng, series, n, 0.5, "P0" in singular),
        "R": covariances(rng, series, m, 0.3, "R" in singular),
    }
    if estimator._engine.manifest.continuous:
        conditions["times"] = np.cumsum(rng.uniform(0.05, 0.3, (series, rows)), axis=1)
    else:
        conditions["Q"] = covariances(rng, series, n, 0.2, "Q" in singular)
    y = estimator.using(backend="numpy").simulate(rows, runs=series, seed=seed, **conditions).y
    y[rng.random(y.shape) < 0.25] = np.nan
    y[rng.random(y.shape[:2]) < 0.15] = np.nan
    return y, conditions


def of_series(conditions, series):
    return {
        name: of_series(value, series) if isinstance(value, dict) else value[series]
        for name, value in conditions.items()
    }


@cache
def linear_estimator(states, sensors, backend="numpy", square_root=False):
    """Every entry of F and H is a param: see `linear_params`."""
    x, F, H = (
        sp.symbols(f"x:{states}"),
        sp.symarray("F", (states, states)),
        sp.symarray("H", (sensors, states)),
    )
    params = dict.fromkeys([*F.flat, *H.flat], 0)
    model = Model(states=x, f=list(F @ x), h=list(H @ x), R=1, m0=0, P0=1, params=params, predict_first=False)
    return gicodegen.build(model, backend=backend, square_root=square_root)


def linear_params(**matrices):
    return {f"{name}_{i}_{j}": x for name, X in matrices.items() for (i, j), x in np.ndenumerate(X)}


def singular_linear_problem(seed, states, sensors, singular, rows=6):
    """Every number is a short binary fraction, so the ranks are exact and the readings exactly possible."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.integers(-4, 5, shape) / 4

    def root(name, size):
        return (
            draw(size, rng.integers(size)) if name in singular else np.hstack([np.eye(size), draw(size, 1)])
        )

    F, H = draw(states, states), draw(sensors, states)
    roots = {"Q": root("Q", states), "R": root("R", sensors), "P0": root("P0", states)}
    noises = {name: X @ draw(X.shape[1], rows) for name, X in roots.items()}
    m0 = draw(states)
    x, y = m0 + noises["P0"][:, 0], np.empty((rows, sensors))
    for r in range(rows):
        y[r] = H @ x + noises["R"][:, r]
        x = F @ x + noises["Q"][:, r]
    y[rng.random(y.shape) < 0.2] = np.nan
    return F, H, y, {"m0": m0} | {name: X @ X.T for name, X in roots.items()}
