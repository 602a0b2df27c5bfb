"""Absurd numbers of rows, and stamps that would overflow, are refused before any work."""

import resource

import numpy as np
import pytest
from cli_helpers import refusal, run, write_package
from models import dt, walk, walk_model, x

import gicodegen
from gicodegen import DataError

HUGE = 10**20
DATES = "t,y0\n2020-01-01,1\n2020-01-02,2\n"


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    return write_package(tmp_path_factory.mktemp("timed"), walk_model(f=[x], Q=dt, dt=dt), "timed")


@pytest.mark.parametrize(
    "words",
    ["smooth - --forecast", "filter - --lag"]
    + [f"{command} {flag}" for command in ("simulate", "compare") for flag in ("--steps", "--runs")],
)
def test_a_flag_past_its_limit_names_both(timed, words):
    command, *rest = words.split()
    message = refusal(command, timed, *rest, HUGE)
    assert rest[-1] in message and "the limit is 100,000,000" in message


def test_the_library_has_the_same_limits():
    estimator = walk("numpy")
    for call in (
        lambda: estimator.filter([1]).forecast(HUGE),
        lambda: estimator.simulate(HUGE),
        lambda: estimator.simulate(1, runs=HUGE),
        lambda: estimator.online(lag=HUGE),
        lambda: gicodegen.compare(estimator, steps=HUGE),
        lambda: gicodegen.compare(estimator, runs=10**5000),
    ):
        with pytest.raises(DataError, match="the limit is 100,000,000") as caught:
            call()
        assert caught.value.most == 10**8


def test_rows_count_across_series(timed):
    assert "1,000,000,000" in refusal("simulate", timed, "--dt", 1, "--steps", 10**5, "--runs", 10**5)
    with pytest.raises(DataError, match="steps times runs"):
        gicodegen.compare(walk("numpy"), steps=10**6, runs=10**6)
    with pytest.raises(DataError, match="1,000,000,000"):
        walk("numpy").filter(np.ones((100, 1, 1))).forecast(10**8)


def test_rows_that_cannot_fit_in_memory_are_refused(monkeypatch):
    result = walk("numpy").filter([1])
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**9, 10**9))
    with pytest.raises(DataError, match="3,200 MB, and the limit is 1,000 MB"):
        result.forecast(10**8)


def test_stamps_do_not_wrap_around(timed):
    smooth = ("smooth", timed, "-", "--time", "t", "--time-unit", "d", "--backend", "numpy")
    assert "the year 2262" in refusal(*smooth, "--forecast", 100_000, stdin=DATES)
    assert "the limit is 100,000,000" in refusal(*smooth, "--every", 1e-9, stdin=DATES)
    assert run(*smooth, "--every", 1e300, stdin=DATES).table.height == 1
    assert "largest number" in refusal("simulate", timed, "--dt", 1e308)
    for times in ([0, 2**62], [0, 1e308]):
        with pytest.raises(DataError, match="time stamps would pass"):
            walk("numpy").filter([1, 2], times=times).forecast(4)


def test_date_times_may_span_three_centuries(timed):
    options = ["--time", "t", "--time-unit", "d", "--P0", 0, "--backend", "numpy"]
    text = "t,y0\n1700-01-01,0\n2020-01-01,NA\n"
    days = (np.datetime64("2020-01-01") - np.datetime64("1700-01-01")).astype(int)
    assert run("filter", timed, "-", *options, "--fitted", stdin=text).table["x_std"][
        1
    ] ** 2 == pytest.approx(days)
    table = run("filter", timed, "-", *options, "--every", 55_000, stdin=text).table
    assert (table["x_std"] ** 2).to_list() == pytest.approx([0, 55_000, 110_000])
