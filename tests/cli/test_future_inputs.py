"""Forecasts of a model with inputs: a known start that moves by its input times the gap."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import a, dt, forced_oscillator, walk_model, x
from numpy.testing import assert_allclose

import gicodegen

DATA = "t,a,y0\n0,0,0\n2,1,2\n"
LONG = "id,t,a,y0\nk,0,0,0\nk,2,1,2\nm,0,0,0\nm,1,5,5\n"


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    model = walk_model(f=[x + a * dt], inputs=[a], dt=dt, Q=0, P0=0)
    return write_package(tmp_path_factory.mktemp("ramp"), model, "ramp")


def command(package, *options):
    return "filter", package, "-", "--time", "t", "--backend", "numpy", *options


def test_inputs_may_be_an_array_a_mapping_or_a_frame(backend):
    estimator, u = forced_oscillator(backend), [0.5, -1, 2]
    result = estimator.filter([1, 0.9], inputs=[0, 1], times=[0, 0.25])
    whole = estimator.filter([1, 0.9, None, None, None], inputs=[0, 1, *u], times=np.arange(5) / 4)
    frames = [library.DataFrame({"note": ["", "", ""], "a": np.array(u)}) for library in (pd, pl)]
    for inputs in (u, np.c_[u], pd.Series(u), {"a": u}, {a: u}, *frames):
        for steps in (3, None):
            assert_allclose(result.forecast(steps, inputs=inputs).means, whole.means[2:])


def test_a_frame_may_bring_its_own_stamps(ramp):
    past = pl.read_csv(DATA.encode())
    result = gicodegen.load(ramp, backend="numpy").filter(past, times="t")
    ahead = result.forecast(inputs=pl.DataFrame({"a": [1, 3], "t": [3, 7]}))
    assert ahead.to_frame().select("t", "x").rows() == [(3, 3), (7, 15)]


@pytest.mark.parametrize(
    ("flags", "rows"),
    [("--forecast 2 --future a=3", [(4, 8), (6, 14)]), ("--future a=-1,2", [(4, 0), (6, 4)])],
)
def test_values_on_the_command_line(ramp, flags, rows):
    assert run(*command(ramp, *flags.split()), stdin=DATA).table.select("t", "x").rows()[2:] == rows


def test_a_file_gives_each_series_its_stamps_and_inputs(ramp, tmp_path):
    path = tmp_path / "a=future.csv"
    path.write_text("t,a\n3,1\n7,3\n")
    assert run(*command(ramp, "--future", path), stdin=DATA).table["x"].to_list() == [0, 2, 3, 15]
    mapped = command(ramp, "--future", path, "--forecast", 1, "--column", "y0=z")
    assert run(*mapped, stdin=DATA.replace("y0", "z")).table["x"].to_list() == [0, 2, 3]
    path.write_text("id,t,a\nm,4,2\nk,3,1\n")
    table = run(*command(ramp, "--future", path, "--by", "id"), stdin=LONG).table
    assert table.select("id", "t", "x").rows()[4:] == [("k", 3, 3), ("m", 4, 11)]


@pytest.mark.parametrize(
    ("flags", "text", "words"),
    [
        ("--forecast 2", "", "--future a=VALUE"),
        ("--forecast 3 --future a=1,2", "", "2 values for 3 rows"),
        ("--future b=1", "", "unknown input 'b'"),
        ("--future FILE", "id,t,a\nk,3,1\nm,3,\n", "line 3"),
        ("--future FILE", "id,t,a\nk,3,1\n", "no rows for the series 'm'"),
        ("--future FILE", "id,t,a\nk,1,1\nm,3,1\n", "before the last row's"),
        ("--future FILE", "id,t,a\nk,3,1\nk,4,1\nm,3,1\n", "--forecast 1"),
        ("--future FILE --forecast 2", "id,t,a\nk,3,1\nm,3,1\n", "only 1"),
        ("--future FILE -o FILE", "", "also uses"),
    ],
)
def test_a_future_that_does_not_fit_is_refused(ramp, tmp_path, flags, text, words):
    (path := tmp_path / "future.csv").write_text(text)
    options = [path if flag == "FILE" else flag for flag in flags.split()]
    assert words in refusal(*command(ramp, "--by", "id", *options), stdin=LONG)
