"""A trend with a 52-week season on 1,040 rows, against statsmodels (ms)"""

import os
import tempfile
import time
from functools import partial

import numpy as np
import sympy as sp

import gicodegen
from benchmarks import measure

ROWS, PERIOD = 1040, 52
VARIANCES = {"r": 1.0, "q_level": 1.0, "q_slope": 0.01, "q_season": 0.1}


def weekly(diffuse: bool, more: str = "", count: int = 0) -> gicodegen.Model:
    """53 states. `count` further params stand in the "offsets" as a regression, or "everywhere"."""
    (level, slope), s = sp.symbols("level slope"), sp.symbols(f"s:{PERIOD - 1}")
    variances, p = sp.symbols(list(VARIANCES)), sp.symbols(f"p:{count}")
    params = dict(zip(variances, VARIANCES.values(), strict=True)) | dict.fromkeys(p, 0.0)
    f, h, Q, inputs = (
        [level + slope, slope, -sum(s), *s[:-1]],
        level + s[0],
        variances[1:] + [0] * (PERIOD - 2),
        (),
    )
    if more == "offsets":
        inputs = sp.symbols(f"u:{count}")
        h += sum(a * u for a, u in zip(p, inputs, strict=True))
    elif more == "everywhere":
        in_A, in_H, in_Q = p[0::3], p[1::3], p[2::3]
        f[2] += sum(a * x for a, x in zip(in_A, s, strict=False))
        h += sum(a * x for a, x in zip(in_H, s[1:], strict=False))
        Q[3 : 3 + len(in_Q)] = [1e-4 * sp.exp(a) for a in in_Q]
    rest = {
        "m0": 0,
        "P0": sp.oo if diffuse else 1e6,
        "params": params,
        "inputs": inputs,
        "predict_first": False,
    }
    return gicodegen.Model(states=[level, slope, *s], f=f, h=[h], Q=Q, R=variances[0], **rest)


def sales() -> np.ndarray:
    rng = np.random.default_rng(0)
    trend = np.cumsum(np.cumsum(rng.normal(0, 0.02, ROWS)) + rng.normal(0, 0.5, ROWS))
    season = (
        5 * np.sin(np.arange(ROWS) * 2 * np.pi / PERIOD)
        + rng.normal(0, 0.2, (20, PERIOD)).cumsum(axis=0).ravel()
    )
    return trend + season + rng.normal(size=ROWS)


def rival(diffuse: bool):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    return UnobservedComponents(sales(), "lltrend", seasonal=PERIOD, use_exact_diffuse=diffuse)


def against_statsmodels(diffuse: bool) -> None:
    y, peer, prior = sales(), rival(diffuse), "diffuse" if diffuse else "1e6"
    with tempfile.TemporaryDirectory() as os.environ["GICODEGEN_CACHE"]:
        start = time.perf_counter()
        estimator = gicodegen.build(weekly(diffuse))
        fit = estimator.fit(y, free=list(VARIANCES))
        first = time.perf_counter() - start
        start = time.perf_counter()
        theirs = peer.fit(disp=0)
        their_fit = time.perf_counter() - start
        np.testing.assert_allclose(list(fit.params.values()), theirs.params, rtol=0.02)
        peer.update(list(fit.params.values()))
        given = {"y": y, "params": fit.params}
        np.testing.assert_allclose(
            estimator.smooth(**given).means, peer.ssm.smooth().smoothed_state.T, atol=1e-5
        )
        pairs = {
            "likelihood": (partial(estimator.log_likelihood, **given), peer.ssm.loglike),
            "filter": (partial(estimator.filter, **given), peer.ssm.filter),
            "smoother": (partial(estimator.smooth, **given), peer.ssm.smooth),
        }
        for work, (ours, other) in pairs.items():
            times = measure.seconds({"ours": ours, "theirs": other}, rounds=3)
            measure.row(
                prior,
                work,
                *(f"{1e3 * x:,.1f}" for x in times.values()),
                f"{times['theirs'] / times['ours']:.3g}",
            )
        again = measure.seconds({"fit": partial(estimator.fit, y, free=list(VARIANCES))}, rounds=1)["fit"]
    for work, ours in (("fit", again), ("first fit, with building and compiling", first)):
        measure.row(
            prior,
            work,
            f"{1e3 * ours:,.0f}",
            f"{1e3 * their_fit:,.0f}",
            measure.at_least(their_fit / ours, 5),
        )


def gradient(diffuse: bool, more: str, count: int) -> None:
    estimator, y = gicodegen.build(weekly(diffuse, more, count)), sales()
    given = {"y": y, "params": VARIANCES}
    if estimator.inputs:
        given["inputs"] = np.random.default_rng(0).normal(size=(ROWS, count))
    times = measure.seconds(
        {
            "gradient": partial(estimator.log_likelihood, gradient=True, **given),
            "likelihood": partial(estimator.log_likelihood, **given),
        },
        rounds=3,
    )
    ratio = measure.at_most(times["gradient"] / times["likelihood"], 4)
    cells = (f"{1e3 * x:.1f}" for x in times.values())
    measure.row("diffuse" if diffuse else "1e6", f"{4 + count} {more}", *cells, ratio)


def main() -> None:
    measure.header("prior", "params", "gradient", "a filter pass that keeps no estimates", "passes")
    for diffuse in (False, True):
        for more, count in (("", 0), ("offsets", 96), ("everywhere", 96)):
            gradient(diffuse, more, count)
    print()
    measure.header("prior", "work", "gicodegen", "statsmodels", "times as fast")
    for diffuse in (False, True):
        against_statsmodels(diffuse)
