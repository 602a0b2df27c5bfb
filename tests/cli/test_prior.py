"""--m0 and --P0, against updates worked by hand."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import a, p, v, walk_model
from numpy.testing import assert_allclose

from gicodegen import Fit, Model

NUMPY = ("--backend", "numpy")


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two constants, of which the first is read."""
    P0 = [[4, 1], [1, 1]]
    model = Model(states=[p, v], f=[p, v], h=[p], R=1, m0=[1, a], P0=P0, params={a: 7}, predict_first=False)
    return write_package(tmp_path_factory.mktemp("pair"), model, "pair")


@pytest.mark.parametrize("command", [["smooth"], ["filter"], ["filter", "--fitted"], ["filter", "--lag", 1]])
@pytest.mark.parametrize(
    ("flags", "m0", "P0"),
    [
        ("--m0 -3 --P0 2", [-3, -3], [[2, 0], [0, 2]]),
        ("--m0 -3,5 --P0 2,9", [-3, 5], [[2, 0], [0, 9]]),
        ("--m0 p=2 --param a=8", [2, 8], [[4, 1], [1, 1]]),
        ("--m0 v=2,p=3 --P0 p=16", [3, 2], [[16, 2], [2, 1]]),
        ("--P0 3 --P0 v=0", [1, 7], [[3, 0], [0, 0]]),
        ("--P0 [[2,-1],[-1,3]]", [1, 7], [[2, -1], [-1, 3]]),
    ],
)
def test_one_reading_updates_the_given_prior(pair, command, flags, m0, P0):
    P0 = np.array(P0)
    gain = P0[0] / (P0[0, 0] + 1)
    table = run(*command, pair, "-", *NUMPY, *flags.split(), stdin="y0\n10\n").table
    assert_allclose(table.select("p", "v").row(0), m0 + gain * (10 - m0[0]))
    assert_allclose(table.select("p_std", "v_std").row(0), np.sqrt(P0.diagonal() - gain * P0[0]))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--m0 1,2,3", "one for each of p, v"),
        ("--m0 w=1", "unknown state 'w'"),
        ("--m0 p=1,2", "a name and a value"),
        ("--m0 1 --m0 2", "twice"),
        ("--m0 nan", "finite"),
        ("--P0 v=-1", "negative"),
        ("--P0 1,2;2,1", "--P0 is not positive semidefinite"),
    ],
)
def test_a_bad_prior_is_refused(pair, flags, words):
    assert words in refusal("smooth", pair, "-", *NUMPY, *flags.split(), stdin="y0\n1\n")


def test_simulate_and_compare_start_from_it(pair):
    table = run("simulate", pair, "--steps", 2, "--m0", "p=5", "--P0", 0).table
    assert table.select("p_true", "v_true").rows() == [(5, 7)] * 2
    assert "--start" in refusal("simulate", pair, "--start", "1,2", "--m0", 0)
    options = ["--steps", 1, "--runs", 4, "--methods", "gi", "-o", "-", *NUMPY]
    scores = run("compare", pair, "--start", "3,4", "--m0", 0, "--P0", 0, *options).table
    assert {3, 4} <= set(scores.row(0))  # An estimator that is sure of zero errs by the true state.


def test_fit_and_smooth_take_it_for_a_file_and_for_a_folder(tmp_path):
    package = write_package(tmp_path, walk_model(Q=0, R=a, params={a: 1}), "level")
    (tmp_path / "in").mkdir()
    pl.DataFrame({"id": ["s"] * 3, "y0": [4.0, 7, 6]}).write_parquet(tmp_path / "in" / "0.parquet")
    options = ["--by", "id", "--m0", 5, "--P0", 0, *NUMPY]
    for data in (tmp_path / "in" / "0.parquet", tmp_path / "in"):
        assert run("fit", package, data, "--free", "a", *options, "-o", tmp_path / "fit.json").status == 0
        assert Fit.load(tmp_path / "fit.json").params["a"] == pytest.approx((1 + 4 + 1) / 3, rel=1e-4)
    assert run("smooth", package, tmp_path / "in", *options, "-o", tmp_path / "out").status == 0
    assert pl.read_parquet(tmp_path / "out" / "*.parquet")["x"].to_list() == [5] * 3


def test_a_fit_does_not_freeze_the_rest_of_the_prior(pair):
    assert "free param 'a'" in refusal(
        "fit", pair, "-", "--free", "a", "--m0", "p=0", *NUMPY, stdin="y0\n1\n"
    )
