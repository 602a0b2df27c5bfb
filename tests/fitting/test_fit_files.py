"""Saved fits, and `gicodegen fit`."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from cli_helpers import run
from models import ROOT, example

from gicodegen import DataError, Fit

FORMAT_1 = ROOT / "tests" / "saved" / "fit_format_1.json"
"""Every release must open this file. Never edit it: add one for each new format."""
NILE = ROOT / "examples" / "nile.py"


def test_format_1_opens():
    fit = Fit.load(FORMAT_1)
    assert fit.params == pytest.approx({"q": 500, "r": 17074}, rel=1e-4)
    assert fit.standard_errors == pytest.approx({"q": np.nan, "r": 2640}, rel=0.01, nan_ok=True)
    assert (fit.model, fit.free, fit.on_bound, fit.converged) == ("nile", ("q", "r"), ("q",), True)
    assert (fit.log_likelihood, fit.aic) == pytest.approx((-642.2742, 1288.5483))
    assert "'q' is on a bound" in str(fit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saving_keeps_every_bit_in_strict_json(tmp_path, encoding):
    fields = asdict(Fit.load(FORMAT_1))
    fields["params"] |= {'θ "\n': 0.1 + 0.2, "by_series": [1.5, 2.5]}
    Fit(**fields).save(path := tmp_path / "fit.json")
    text = path.read_text(encoding="utf-8")
    json.loads(text, parse_constant=pytest.fail)
    path.write_text(text, encoding=encoding)
    np.testing.assert_equal(asdict(Fit.load(path)), fields)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2.*Upgrade"),
        ({"format": "1"}, "'format' must be"),
        ({"kind": None}, "no saved fit"),
        ({"params": {"q": "1", "r": 2}}, "'params' must be"),
        ({"params": {"q": np.nan, "r": 2}}, "'params' must be"),
        ({"params": {"q": [1], "r": 2}}, "must be one number"),
        ({"free": ["q", "z"]}, "'free' must be"),
        ({"covariance": [[1]]}, "'covariance' must be"),
        ({"covariance": [[-1, 0], [0, 1]]}, "'covariance' must be"),
        ({"converged": "no"}, "'converged' must be"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, changes, message):
    (path := tmp_path / "fit.json").write_text(json.dumps(json.loads(FORMAT_1.read_bytes()) | changes))
    with pytest.raises(DataError, match=message):
        Fit.load(path)


@pytest.mark.parametrize("content", [None, b"", FORMAT_1.read_bytes()[:99], b"\xff\x00\x80", b"[1]"])
def test_a_file_that_is_no_fit(tmp_path, content):
    path = tmp_path / "other.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(DataError, match=r"other\.json"):
        Fit.load(path)


@pytest.fixture
def flow(tmp_path):
    y = example("nile", "numpy").simulate(80, seed=0).y[:, 0]
    np.savetxt(tmp_path / "flow.csv", y, header="volume", comments="")
    return tmp_path / "flow.csv"


def test_the_command_saves_what_smooth_reads(flow):
    saved, y = flow.with_name("fit.json"), np.loadtxt(flow, skiprows=1)
    outcome = run("fit", NILE, flow, "--free", "q, r", "--param", "q=1", "-o", saved)
    expected = example("nile").fit(y, free=["q", "r"])
    assert (outcome.status, outcome.out) == (0, f"{Fit.load(saved)}\n")
    assert Fit.load(saved).params == pytest.approx(expected.params, rel=1e-6)
    smoothed = run("smooth", NILE, flow, "--params", saved).table["level"].to_numpy()
    assert smoothed == pytest.approx(example("nile").smooth(y, params=expected).means[:, 0], rel=1e-6)


def test_the_command_takes_bounds(flow):
    outcome = run("fit", NILE, flow, "--free", "q", "--free", "r", "--bound", "r=:1000")
    assert outcome.status == 0 and "warning: 'r' is on a bound" in outcome.err
    assert outcome.out.splitlines()[3].split()[:2] == ["r", "1000"]


def test_the_command_fails_without_convergence_and_can_carry_on(flow):
    saved = flow.with_name("fit.json")
    common = ("fit", NILE, flow, "--free", "q,r", "-o", saved)
    assert run(*common, "--param", "r=1", "--max-iterations", 1).status == 1
    assert not Fit.load(saved).converged
    assert run(*common, "--params", saved).status == 0
    assert Fit.load(saved).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--free", "z"], "unknown param 'z'"),
        (["--free", ","], "nothing to fit"),
        (["--free", "q", "--bound", "q=5"], "LOW:HIGH"),
        (["--free", "q", "--bound", "q=a:b"], "needs a number"),
        (["--free", "r", "--param", "r=1e-320", "--param", "q=0"], "flow.csv: the fit cannot start"),
    ],
)
def test_bad_arguments_leave_an_earlier_fit_whole(flow, arguments, message):
    (saved := flow.with_name("fit.json")).write_text("earlier")
    outcome = run("fit", NILE, flow, "-o", saved, *arguments)
    assert outcome.status == 1 and message in outcome.err
    assert saved.read_text() == "earlier"


def test_the_command_never_overwrites_its_data(flow):
    before = flow.read_bytes()
    assert run("fit", NILE, flow, "--free", "q", "-o", flow).status == 1
    assert flow.read_bytes() == before
