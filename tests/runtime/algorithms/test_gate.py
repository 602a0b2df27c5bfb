"""The joint gate and its recovery, against a textbook Kalman filter."""

import pickle
import warnings
from functools import cache
from statistics import NormalDist

import numpy as np
import pytest
import sympy as sp
from cli_helpers import refusal, run, write_package
from export_helpers import Exported
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import gicodegen
from gicodegen import DataError, InnovationWarning, Model, ModelError
from gicodegen.export import export_model

x, z, q = sp.symbols("x z q")
H = np.array([[1, 0], [1, 1], [1, 0.1], [0, 1]])
R = np.diag([0.1, 0.2, 0.1, 0.3])
GROUPS, GATE = ([0, 2, 3], [1]), 0.99


def model(**changes):
    h = dict(zip("abcd", H @ [x, z], strict=True))
    fields = {"states": [x, z], "f": [x, z], "h": h, "Q": q, "R": R, "m0": 0, "P0": 4, "params": {q: 0.01}}
    return Model(**fields | {"sensors": {"gps": ["a", "d", "c"]}, "name": "gated"} | changes)


@cache
def estimator(backend="cython"):
    return gicodegen.build(model(), backend=backend)


def textbook_rejections(y, recover):
    mean, P, rejected = np.zeros(2), 4 * np.eye(2), np.zeros(y.shape, dtype=bool)
    misses, hits, is_open = [0, 0], [0, 0], [False, False]
    for row, out in zip(y, rejected, strict=True):
        P = P + 0.01 * np.eye(2)
        e, S = row - H @ mean, H @ P @ H.T + R
        for k, group in enumerate(GROUPS):
            if own := [i for i in group if not np.isnan(row[i])]:
                fits = e[own] @ np.linalg.solve(S[np.ix_(own, own)], e[own]) <= chi2.ppf(GATE, len(own))
                out[own] = not (fits or is_open[k])
                misses[k], hits[k] = (0, hits[k] + 1) if fits else (misses[k] + 1, 0)
                is_open[k] = hits[k] < recover if is_open[k] else misses[k] >= recover
        used = ~np.isnan(row) & ~out
        K = P @ H[used].T @ np.linalg.inv(S[np.ix_(used, used)])
        mean, P = mean + K @ e[used], P - K @ H[used] @ P
    return rejected


def readings(rows, seed, jump=0.0):
    rng = np.random.default_rng(seed)
    y = estimator("numpy").simulate(rows, seed=seed).y
    y += rng.normal(size=y.shape) * (rng.random(y.shape) < 0.05)
    y[rows // 4 :] += H @ [jump, 0]
    return np.where(rng.random(y.shape) < 0.2, np.nan, y)


def test_the_gate_is_joint_while_another_state_is_still_unknown():
    h = {"a": x, "b": z, "c": x}
    twice = gicodegen.build(model(h=h, R=0.1, sensors={"gps": ["a", "c"]}), backend="numpy")
    found = twice.filter([[1, None, -1], [None, 5, None]], gate=GATE, P0=[4, np.inf])
    assert found.rejected.tolist() == [[True, False, True], [False] * 3]
    with pytest.raises(DataError, match="does not combine with recover="):
        twice.filter([[1, 5, 1]], gate=GATE, recover=8, P0=[4, np.inf])


def test_a_pair_that_is_impossible_together_is_rejected(backend):
    pair = [[1, None, -1, None]]
    assert estimator(backend).filter(pair, gate=GATE).rejected.tolist() == [[True, False, True, False]]
    assert not gicodegen.build(model(sensors=None), backend="numpy").filter(pair, gate=GATE).rejected.any()


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
@pytest.mark.parametrize("recover", [1000, 8])
def test_verdicts_agree_with_a_textbook_gate(backend, recover):
    y = np.array([readings(120, seed, jump=20 * (seed % 2)) for seed in range(5)])
    rejected = np.array([textbook_rejections(one, recover) for one in y])
    found = estimator(backend).smooth(y, gate=GATE, recover=recover)
    assert_array_equal(found.rejected, rejected)
    expected = estimator(backend).smooth(np.where(rejected, np.nan, y))
    assert_allclose(found.means, expected.means, atol=1e-10)
    assert_allclose(found.log_likelihood, expected.log_likelihood)


def test_the_gate_says_that_it_is_lost_and_recovers_if_asked():
    y = readings(200, 1, jump=20)
    with pytest.warns(InnovationWarning, match="probably lost.*recover="):
        warnings.filterwarnings("ignore", "the innovations")
        lost = estimator().filter(y, gate=0.999)
    with pytest.warns(InnovationWarning, match="probably lost.*After 8 in a row it opens"):
        warnings.filterwarnings("ignore", ".*(the innovations|standard deviations)")
        found = estimator().filter(y, gate=0.999, recover=8)
    truth = estimator().simulate(200, seed=1).states[-1, 0] + 20
    assert abs(lost.means[-1, 0] - truth) > 10 and abs(found.means[-1, 0] - truth) < 3 * found.std[-1, 0]
    y[-1, 0] = 1e3
    with pytest.warns(InnovationWarning):
        assert estimator().filter(y, gate=0.999, recover=8).rejected[-1, 0]


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_live_use_and_gradients_recover_as_the_batch_does(backend):
    y, options = readings(60, 3, jump=20), {"gate": GATE, "recover": 8}
    batch, live = estimator(backend).filter(y, **options), estimator(backend).online(**options)
    for row, rejected in zip(y, batch.rejected, strict=True):
        live.step({"a": row[0], "b": row[1]})
        live = pickle.loads(pickle.dumps(live)) if live.estimate.row % 9 == 0 else live
        assert_array_equal(live.update({"c": row[2], "d": row[3]}).rejected, rejected)
    assert_allclose(live.mean, batch.means[-1])
    twin, kept = estimator("numpy"), np.where(batch.rejected, np.nan, y)
    assert twin.log_likelihood(y, gradient=True, **options) == twin.log_likelihood(kept, gradient=True)
    assert_array_equal(twin.filter(y, iterations=2, **options).rejected, batch.rejected)


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_a_segment_that_is_filtered_again_remembers_the_gate(backend, monkeypatch):
    y = readings(60, 3, jump=20)
    whole = estimator(backend).smooth(y, gate=GATE, recover=8)
    for module in ("native.backend", "vectorised.smoother"):
        monkeypatch.setattr(f"gicodegen.runtime.backends.{module}.segment_length", lambda *sizes: 7)
    assert_array_equal(estimator(backend).smooth(y, gate=GATE, recover=8).means, whole.means)


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
def test_the_export_and_the_command_line(tmp_path):
    y = readings(80, 3, jump=20)
    expected = estimator().filter(y, gate=GATE, recover=8)
    exported = Exported(export_model(model(), recover=8), tmp_path).start()
    exported.do("set_gate", NormalDist().inv_cdf((1 + GATE) / 2))
    assert_allclose(exported.filter(y).means, expected.means, atol=1e-10)

    package, log = write_package(tmp_path, model(), "gated"), tmp_path / "log.csv"
    np.savetxt(log, y, delimiter=",", header="a,b,c,d", comments="")
    for source in (log, "-"):
        table = run("filter", package, source, "--gate", GATE, "--recover", 8, stdin=log.read_text()).table
        assert_allclose(table["x"], expected.means[:, 0], atol=1e-10)
    assert "needs gate" in refusal("smooth", package, log, "--recover", 8)


@pytest.mark.parametrize("recover", [0, 1.5, True])
def test_recover_is_a_count(recover):
    with pytest.raises(DataError, match="recover"):
        estimator().filter(readings(3, 0), gate=GATE, recover=recover)


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        (["a", "b"], "must be a dict"),
        ({"gps": []}, "names of measurements"),
        ({"gps": [x]}, "names of measurements"),
        ({"gps": ["a", "e"]}, "not one of the measurements"),
        ({"gps": ["a", "b"], "radar": ["b"]}, "again under 'radar'"),
        ({"a": ["b", "c"]}, "Rename the sensor"),
    ],
)
def test_malformed_sensors(sensors, message):
    with pytest.raises(ModelError, match=message):
        model(sensors=sensors)


def test_a_vector_reading_stands_for_its_entries():
    h = {"gps": sp.Matrix([x, z])}
    assert model(h=h, R=1, sensors={"gps": "gps"}).sensors == {"gps": ("gps_0", "gps_1")}
