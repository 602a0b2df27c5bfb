"""One model with a reading of every kind, and what scipy says of each."""

from functools import cache

import numpy as np
import sympy as sp
from scipy import special, stats

import gicodegen
from gicodegen import distributions as d

x, s, a, b, n, v = sp.symbols("x s a b n v")
A, B, RHO, Q = 0.3, 0.5, 0.9, 0.19
"""x has a stationary variance of 1."""


def _mixed(y, x, s):
    return np.logaddexp(
        np.log(0.9) + stats.norm.logpdf(y, x, A), np.log(0.1) + stats.norm.logpdf(y, x + 1, 3)
    )


KINDS = {
    "poisson": (d.Poisson(sp.exp(x + b)), lambda y, x, s: stats.poisson.logpmf(y, np.exp(x + B))),
    "student": (d.StudentT(x, a, 8 * b), lambda y, x, s: stats.t.logpdf(y, 4, x, A)),
    "plain": (x + s, lambda y, x, s: stats.norm.logpdf(y, x + s, 0.5)),
    "spread": (d.Normal(0, sp.exp(x / 2)), lambda y, x, s: stats.norm.logpdf(y, 0, np.exp(x / 2))),
    "negative": (
        d.NegativeBinomial(sp.exp(x), 6 * b),
        lambda y, x, s: stats.nbinom.logpmf(y, 3, 3 / (3 + np.exp(x))),
    ),
    "binomial": (
        d.Binomial(n, 1 / (1 + sp.exp(-x))),
        lambda y, x, s: stats.binom.logpmf(y, 10, special.expit(x)),
    ),
    "mixture": (d.Mixture([0.9, 0.1], [d.Normal(x, a), d.Normal(x + 1, 3)]), _mixed),
    "censored": (
        d.Censored(d.Normal(x, a), lower=0),
        lambda y, x, s: np.where(y == 0, stats.norm.logcdf(-x / A), stats.norm.logpdf(y, x, A)),
    ),
    "gumbel": (
        d.LogDensity((x - v) / a - sp.exp((x - v) / a) - sp.log(a), v),
        lambda y, x, s: stats.gumbel_r.logpdf(y, x, A),
    ),
    "square": (d.StudentT(x**2, a, 3), lambda y, x, s: stats.t.logpdf(y, 3, x**2, A)),
    "both": (d.Normal(x, sp.exp(s)), lambda y, x, s: stats.norm.logpdf(y, x, np.exp(s))),
}
NAMES = list(KINDS)
TRIALS = {"inputs": {"n": 10}}


def zoo_model():
    return gicodegen.Model(
        name="zoo",
        states=[x, s],
        f=[RHO * x, 0.8 * s],
        h={name: written for name, (written, _) in KINDS.items()},
        Q=[Q, 0.09],
        R=0.25,
        m0=0,
        P0=[1, 0.25],
        params={a: A, b: B},
        inputs=[n],
        predict_first=False,
    )


@cache
def zoo(backend="cython", **settings):
    return gicodegen.build(zoo_model(), backend=backend, **settings)


def only(name, values):
    """Rows in which every other reading is missing."""
    y = np.full((*np.shape(values), len(NAMES)), np.nan)
    y[..., NAMES.index(name)] = values
    return y


@cache
def drawn(rows, runs=None):
    return zoo("numpy").simulate(rows, runs=runs, seed=1, **TRIALS)


def on_a_grid(log_likelihood, rho, variance):
    """A stationary AR(1) state's smoothed means and deviations, and the log-likelihood.

    `log_likelihood` takes the grid, and gives a row for each reading.
    """
    deviation = np.sqrt(variance / (1 - rho**2))
    grid, width = np.linspace(-8 * deviation, 8 * deviation, 401, retstep=True)
    moves = stats.norm.pdf(grid, rho * grid[:, None], np.sqrt(variance)) * width
    likelihoods, ahead, total = np.exp(log_likelihood(grid)), stats.norm.pdf(grid, 0, deviation) * width, 0
    chances, behind = np.empty_like(likelihoods), np.ones_like(grid)
    for row, likelihood in zip(chances, likelihoods, strict=True):
        total += np.log(ahead @ likelihood)
        row[:] = ahead * likelihood / (ahead @ likelihood)
        ahead = row @ moves
    for row, likelihood in zip(chances[::-1], likelihoods[::-1], strict=True):
        row *= behind / (row @ behind)
        behind = moves @ (behind * likelihood) / (behind @ likelihood)
    means = chances @ grid
    return means, np.sqrt(chances @ grid**2 - means**2), total
