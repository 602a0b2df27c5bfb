"""filter on a pipe, and with a lag."""

import io
import signal
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import ROOT, a, dt, walk_model, x
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from gicodegen.cli import main

NUMPY = ("--backend", "numpy")
LOG = "k,t,a,y0\np,0,1,1\nq,3,1,2\np,0.5,2,\nq,4,1,90\np,2.5,1,4\nq,4.5,1,3\np,3,1,3\n"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return write_package(
        tmp_path_factory.mktemp("live"), walk_model(f=[x / a], inputs=[a], Q=dt, dt=dt), "live"
    )


def piped(package, text, *options):
    return run("filter", package, "-", "--time", "t", *NUMPY, *options, stdin=text)


def test_a_pipe_gives_what_a_file_gives(package, tmp_path):
    (tmp_path / "d.csv").write_text(LOG)
    options = ["--by", "k", "--gate", 0.999, "--innovations"]
    whole = run("filter", package, tmp_path / "d.csv", "--time", "t", *NUMPY, *options)
    live = piped(package, LOG, *options)
    assert_frame_equal(live.table, whole.table.drop("nis"))
    assert live.err == whole.err and "1 reading missing, 1 rejected" in live.err


@pytest.mark.parametrize("lag", [1, 2, 9])
def test_a_lag_smooths_over_that_many_later_rows(package, tmp_path, lag):
    lines = ["t,a,y0\n", "0,1,1\n", "1,2,2\n", "3,1,4\n", "4,1,3\n"]
    expected = [
        run("smooth", package, "-", "--time", "t", *NUMPY, stdin="".join(lines[: row + lag + 2])).table.row(
            row
        )
        for row in range(4)
    ]
    assert_allclose(piped(package, "".join(lines), "--lag", lag).table, expected)
    assert piped(package, "".join(lines), "--lag", lag, "-o", tmp_path / "o.parquet").status == 0
    assert_allclose(pl.read_parquet(tmp_path / "o.parquet"), expected)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("bad", ["2,1,oops", "-1,1,1", "2,,1", "2,0,1", "2,1"])
def test_a_bad_line_is_named_and_earlier_rows_stay_answered(package, bad, lag):
    status, out, err = piped(package, f"t,a,y0\n0,1,1\n1,1,2\n{bad}\n3,1,1\n", "--lag", lag)
    assert status == 1 and "line 4 of standard input" in err.lower()
    assert_allclose(pl.read_csv(out.encode())["x"], [0.8 if lag else 0.5, 1.4])


def test_one_failed_series_leaves_the_others_running(package):
    status, out, err = piped(package, LOG.replace("q,4,1", "q,4,0"), "--by", "k")
    assert status == 1 and "series 'q' failed at line 5" in err
    assert pl.read_csv(out.encode())["x"].is_null().to_list() == [False] * 3 + [True, False, True, False]


def test_parquet_on_standard_input(package):
    parquet = io.BytesIO()
    pl.DataFrame({"t": [0, 1], "a": [1, 1], "y0": [1, 2]}).write_parquet(parquet)
    assert_allclose(piped(package, parquet.getvalue()).table["x"], [0.5, 1.4])


def test_labels_in_a_guessed_code_page_are_flagged(package):
    text = LOG.replace("p,", "Томск,").encode("cp1251")
    assert piped(package, text, "--by", "k").err.count("--encoding") == 1
    named = piped(package, text, "--by", "k", "--encoding", "cp1251")
    assert named.table["k"][0] == "Томск" and "--encoding" not in named.err


def test_closed_standard_input(package, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", None)
    assert main(["filter", str(package), "-"]) == 1
    assert "standard input is closed" in capsys.readouterr().err


def test_refusals(package):
    assert "--time" in refusal("filter", package, "-", *NUMPY, stdin=LOG)
    assert "--fitted" in refusal("filter", package, "-", "--lag", 1, "--fitted", stdin=LOG)
    assert "no rows" in refusal("filter", package, "-", "--time", "t", *NUMPY, stdin="t,a,y0\n")


@pytest.mark.parametrize(("ending", "status"), [("interrupt", 130), ("reader leaves", 141)])
def test_a_real_pipe_is_answered_at_once_and_ends_quietly(package, ending, status):
    command = [sys.executable, "-m", "gicodegen", "filter", package, "-", "--time", "t", *NUMPY]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes, bufsize=0, cwd=ROOT) as process:
        process.stdin.write(b"t,a,y0\n0,1,1\n")
        assert process.stdout.readline() == b"t,x,x_std\n"
        assert_allclose(np.array(process.stdout.readline().split(b","), float), [0, 0.5, 0.5**0.5])
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            process.stdin.write(b"1,1,2\n")
        assert (process.wait(60), process.stderr.read()) == (status, b"")


def test_late_lines_take_their_place(package):
    lines = [
        f"{time},1,{reading}\n" for time, reading in zip([0, 1, 2, 2, 3, 4], [1, 3, 2, 5, 4, 0], strict=True)
    ]
    in_order, late = (
        "t,a,y0\n" + "".join(lines[i] for i in order) for order in (range(6), [1, 0, 2, 4, 3, 5])
    )
    found, expected = (piped(package, text, "--lag", 5, "--innovations") for text in (late, in_order))
    assert_frame_equal(found.table, expected.table, abs_tol=1e-12)
    assert found.err == expected.err
    status, out, err = piped(package, in_order + "1.5,1,0\n", "--lag", 2)
    assert (status, out.count("\n")) == (1, 7) and "line 8 of standard input" in err and "--lag" in err
