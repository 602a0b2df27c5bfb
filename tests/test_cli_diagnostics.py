"""The warning that Q or R is off."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import run
from models import ROOT, example

from gicodegen.runtime.diagnostics import InnovationCheck


def findings(estimator, y, gate=None, **conditions):
    """For each series of a batch."""
    result = estimator.filter(y, innovations="diagonal", gate=gate, **conditions)
    found = []
    for series in map(result.series, range(len(y))):
        check = InnovationCheck(estimator.measurements, gate)
        check.add(series.innovations, series.innovation_variances, series.rejected)
        found.append(" ".join(check.findings()))
    return found


@pytest.mark.parametrize("rows", [1, 10, 200])
@pytest.mark.parametrize("name", ["nile", "pendulum", "tracker"])
def test_a_right_model_raises_no_alarm_while_the_track_holds(name, rows):
    estimator = example(name, "numpy")
    truth, y = estimator.simulate(rows, runs=200, seed=rows)
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    result = estimator.filter(y)
    holds = np.mean(((result.means - truth) / result.std) ** 2, axis=(1, 2)) < 10
    assert holds.mean() > 0.9 and set(findings(estimator, y[holds])) == {""}


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"q": 300, "r": 3000}, "larger"),
        ({"q": 7000, "r": 75000}, "smaller"),
        ({"q": 5, "r": 3e4}, "correlated"),
    ],
)
def test_a_wrong_model_always_does(params, words):
    nile = example("nile", "numpy")
    assert all(
        words in found for found in findings(nile, nile.simulate(500, runs=50, seed=0).y, params=params)
    )


def test_heavy_tails_are_allowed_for_but_a_wild_reading_is_not():
    cubic = example("cubic_sensor", "numpy")
    y = cubic.simulate(100, runs=200, seed=0).y
    assert sum(map(bool, findings(cubic, y))) <= 2
    y[:, 50] = 1e4
    assert all("outliers" in found for found in findings(cubic, y))


def test_a_long_log_does_not_make_a_trifle_a_finding():
    z = np.random.default_rng(0).standard_normal((10**5 + 1, 1))
    check = InnovationCheck(["y"])
    check.add(1.1 * z[1:] + 0.1 * z[:-1], np.ones((10**5, 1)))
    assert check.findings() == []


def test_neither_a_narrow_gate_nor_the_joins_of_series_count():
    z = np.random.default_rng(0).standard_normal((5000, 1))
    gated, joined = InnovationCheck(["y"], gate=0.5), InnovationCheck(["y"])
    gated.add(z, np.ones_like(z), np.abs(z) > 0.6745)
    joined.add(np.sort(z, axis=0)[:, None], np.ones((5000, 1, 1)))
    assert gated.findings() == joined.findings() == []


@pytest.mark.parametrize("command", ["filter", "smooth"])
def test_the_command_line_warns_and_succeeds(command):
    text = pl.DataFrame({"volume": example("nile", "numpy").simulate(300, seed=0).y[:, 0]}).write_csv()
    arguments = [command, ROOT / "examples" / "nile.py", "-", "--backend", "numpy"]
    assert "warning" not in run(*arguments, stdin=text).err
    status, _, err = run(*arguments, "--param", "r=100", stdin=text)
    assert status == 0 and "warning: the innovations are larger" in err and "'volume'" in err
