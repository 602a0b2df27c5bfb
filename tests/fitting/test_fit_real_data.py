"""Fits to measured data, against published answers and independent calculations."""

import runpy

import numpy as np
import pytest
from models import ROOT, example

import gicodegen
from gicodegen import NumericalError


@pytest.fixture(scope="module")
def nile(data_folder):
    return np.loadtxt(data_folder / "nile.csv", delimiter=",", skiprows=1, usecols=1)


@pytest.fixture(scope="module")
def pelts(data_folder):
    year, lynx, hare = np.loadtxt(data_folder / "lynx_hare.csv", delimiter=",", skiprows=3, unpack=True)
    return {"year": year, "log_hare": np.log(hare), "log_lynx": np.log(lynx)}


def test_nile_log_likelihood(nile, backend):
    value, _ = example("nile", backend).log_likelihood(nile, gradient=True)
    assert value == pytest.approx(-641.585578, abs=1e-6)


def test_nile_fit(nile, backend):
    fit = example("nile", backend).fit(nile, free=["q", "r"], params={"q": 100, "r": 100})
    assert fit.converged and fit.params == pytest.approx({"q": 1469.1, "r": 15099}, rel=0.01)

    # All the readings are one Gaussian vector, whose covariance is linear in q and r.
    steps = np.arange(len(nile))
    parts = [np.minimum.outer(steps, steps), np.eye(len(nile))]
    W = np.linalg.inv(1e7 + fit.params["q"] * parts[0] + fit.params["r"] * parts[1])
    information = [
        [nile @ W @ A @ W @ B @ W @ nile - np.trace(W @ A @ W @ B) / 2 for A in parts] for B in parts
    ]
    assert fit.covariance == pytest.approx(np.linalg.inv(information), rel=1e-4)


@pytest.mark.parametrize(("q", "r"), [(1, 1), (1e-6, 1e4), (0, 1), (5, 0), (1e10, 1e10), (1e-30, 1e5)])
def test_nile_from_poor_starts(nile, q, r):
    fit = example("nile").fit(nile, free=["q", "r"], params={"q": q, "r": r})
    assert fit.converged and fit.params == pytest.approx({"q": 1469.1, "r": 15099}, rel=0.01)


def test_lynx_and_hare(pelts):
    est = example("lynx_hare")
    fit = est.fit(pelts, times="year", free=list(est.params))
    assert fit.converged
    assert list(fit.params.values()) == pytest.approx([0.539, 0.0271, 0.803, 0.0241, 0.225], rel=0.002)
    # From Runge-Kutta on the mean and covariance in steps of 1/64 year; in quarters that gives -0.750.
    assert fit.log_likelihood == pytest.approx(-0.75803, abs=2e-4)


def test_lynx_and_hare_from_a_poor_prior(pelts):
    est = example("lynx_hare")
    fit = est.fit(pelts, times="year", free=list(est.params), m0=np.log([10, 10]), P0=1)
    assert fit.converged
    assert list(fit.params.values()) == pytest.approx([0.539, 0.0271, 0.803, 0.0241, 0.225], rel=0.01)


def test_a_start_that_overflows_says_where(pelts):
    with pytest.raises(NumericalError, match=r"start from alpha = 0\.7: row 0: .*overflowed") as caught:
        example("lynx_hare").fit(pelts, times="year", free="alpha", m0=np.log([10, 10]), P0=2000, t0=1899)
    assert caught.value.row == 0


def test_real_pendulum_at_10_hz(data_folder):
    table = np.loadtxt(data_folder / "pendulum.csv", delimiter=",", skiprows=1, max_rows=10000)[::100]
    start = {"g": 40, "c": 0}
    fit = example("real_pendulum").fit(table[:, 2], times=table[:, 0], free=["g", "c"], params=start)
    assert fit.converged
    assert fit.params["g"] == pytest.approx(64.06, abs=0.005)
    assert fit.params["c"] == pytest.approx(0.057, abs=0.0005)


def test_silverbox_from_a_part_of_its_training_rows(data_folder):
    script = runpy.run_path(str(ROOT / "examples" / "silverbox_fit.py"))
    V1, V2 = np.loadtxt(data_folder / "silverbox.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    est, training, test = gicodegen.build(script["model"]), slice(41000, 45000), slice(106000, 108000)
    free = [name for name in est.params if name != "r"]
    fit = est.fit(V2[training], inputs=V1[training], free=free, params={"r": 1e-11})
    assert fit.converged

    weights, u, v = list(fit.params.values())[:-2], [0, 0, *V1[test]], [0, 0]
    for k in range(2, len(u)):
        cubes = [v[-1] ** (3 - i) * v[-2] ** i for i in range(4)]
        v.append(np.dot(weights, [v[-1], v[-2], u[k], u[k - 1], u[k - 2], 1, v[-1] ** 2, *cubes]))
    error = np.sqrt(np.mean((v[2:] - V2[test])[script["SETTLING"] :] ** 2))
    assert script["free_run_error"](est.using(backend="numpy"), fit, V1[test], V2[test]) == pytest.approx(
        error
    )
    assert error < 0.64e-3
