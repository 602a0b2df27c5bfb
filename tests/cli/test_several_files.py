"""A file for each sensor, against the table that one would merge by hand."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import a, dt, p, q, v, walk, walk_model
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import gicodegen
from gicodegen import DataError, GicodegenWarning

FAST = "t,a,speed\n0,1,0.1\n0.1,2,0.3\n0.2,3,0.4\n0.30000000000000004,4,0.9\n0.4,5,1.2\n"
SLOW = "t;note;east\n0,15;x;1,5\n0,3;y;2\n0,3;z;2,5\n0,45;w;3\n"
BY_HAND = "t,a,speed,east\n0,1,0.1,\n"
BY_HAND += "0.1,2,0.3,\n0.15,3,,1.5\n0.2,3,0.4,\n0.3,4,0.9,2\n0.3,5,,2.5\n0.4,5,1.2,\n0.45,5,,3\n"
FLAGS = ("--time", "t", "--backend", "numpy")


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    f, h = [p + dt * v, v + dt * a], {"east": p, "speed": v}
    model = walk_model(states=[p, v], f=f, h=h, m0=0, Q=q * dt, inputs=[a], dt=dt, params={q: 1})
    return write_package(tmp_path_factory.mktemp("several"), model, "cart")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text)

    write(fast=FAST, slow=SLOW, hand=BY_HAND)
    return write


def assert_as_by_hand(package, *arguments, command="smooth"):
    found, expected = (run(command, package, *given, *FLAGS).table for given in (arguments, ["hand.csv"]))
    assert_frame_equal(found.drop("t"), expected.drop("t"), abs_tol=1e-12)
    return found


def test_every_command(package):
    assert_allclose(assert_as_by_hand(package, "fast.csv", "slow.csv")["t"], pl.read_csv("hand.csv")["t"])
    assert_as_by_hand(package, "slow.csv", "fast.csv", command="filter")
    lagged = run("filter", package, "-", "slow.csv", "--lag", 9, *FLAGS, stdin=FAST).table
    assert_frame_equal(lagged, run("smooth", package, "hand.csv", *FLAGS).table, abs_tol=1e-12)
    fits = [
        run("fit", package, *data, "--free", "q", *FLAGS) for data in (["fast.csv", "slow.csv"], ["hand.csv"])
    ]
    assert fits[0].status == 0 and fits[0].out == fits[1].out


def test_files_that_spell_things_differently(package, files):
    files(ms="millis,E\n150,1.5\n300,2\n300,2.5\n450,3\n")
    own = [f"--per-file=ms.csv:{text}" for text in ("time=millis", "stamp-unit=ms", "column=east=E")]
    assert assert_as_by_hand(package, "fast.csv", "ms.csv", *own)["t"][2] == 0.15

    stamps = [f"2023-11-14T23:13:20.{fraction}+01:00" for fraction in ("15", "3", "3", "45")]
    dated = "".join(f"{stamp},{east}\n" for stamp, east in zip(stamps, (1.5, 2, 2.5, 3), strict=True))
    epoch = FAST.replace("\n0", "\n1700000000").replace("0000000000000004", "")
    files(dated="t,east\n" + dated, epoch=epoch)
    assert_as_by_hand(package, "epoch.csv", "dated.csv", "--stamp-unit", "s")
    assert "epoch.csv are numbers" in refusal("smooth", package, "epoch.csv", "dated.csv", *FLAGS)


def test_a_log_in_pieces_and_a_twin_sensor(package, files):
    files(one="t,east\n0.15,1.5\n0.3,2\n", two="t,east\n0.3,2.5\n0.45,3\n")
    assert_as_by_hand(package, "fast.csv", "one.csv", "two.csv")


def test_a_setting_holds_from_its_stamp_on(package, files):
    files(
        setting="t,a\n0,1\n1.5,7\n",
        read="t,east,speed\n0,0,0\n1,1,1\n2,2,5\n9,3,50\n",
        hand="t,a,east,speed\n0,1,0,0\n1,1,1,1\n1.5,1,,\n2,7,2,5\n9,7,3,50\n",
    )
    assert_as_by_hand(package, "setting.csv", "read.csv", "--held", "a")
    err = run("smooth", package, "setting.csv", "read.csv", *FLAGS).err
    assert "line 5 of read.csv is well outside the time that the input 'a' covers" in err


def test_many_series(package, files):
    files(
        fast="k,t,a,speed\nx,0,1,1\ny,5,2,2\nx,1,3,3\ny,6,4,4\n",
        slow="t,k,east\n5.5,y,1\n1,x,2\n1.5,x,3\n",
        hand="k,t,a,speed,east\nx,0,1,1,\nx,1,3,3,2\nx,1.5,3,,3\ny,5,2,2,\ny,5.5,4,,1\ny,6,4,4,\n",
        stray="t,k,east\n0,z,1\n1,z,1\n",
    )
    found, expected = (
        run("smooth", package, *data, "--by", "k", *FLAGS)
        for data in (["fast.csv", "slow.csv"], ["hand.csv"])
    )
    assert found.status == 0 and found.out == expected.out
    assert "line 3 of stray.csv" in refusal("smooth", package, "fast.csv", "stray.csv", "--by", "k", *FLAGS)


@pytest.mark.parametrize(
    ("slow", "more", "message"),
    [
        ("t,east\n0.1,1\n0.2,oops\n", (), "line 3 of slow.csv, column 'east'"),
        ("t,east\n0.1,1\n0.2,inf\n", (), "line 3 of slow.csv"),
        ("t,east\n0.2,1\n0.1,1\n", (), "line 3 of slow.csv: the time stamp lies before"),
        (
            "t,east,a\n0.1,1,9\n",
            (),
            "line 3 of fast.csv and line 2 of slow.csv give the input 'a' two values",
        ),
        ("t,north\n0.1,1\n", (), "has a column that fits 'east'"),
        ("when,east\n0.1,1\n", (), "slow.csv"),
        (SLOW, ("./slow.csv",), "given twice"),
        (SLOW, (".",), "is a folder"),
        (SLOW, ("-o", "slow.csv"), "also uses slow.csv"),
        (SLOW, ("--column", "north=N"), "'north'"),
        (SLOW, ("--per-file", "other.csv:time=t"), "one of the data files"),
        (SLOW, ("--per-file", "slow.csv:gate=1"), "must set one of"),
        (SLOW, ("--per-file", "slow.csv:stamp-unit=year"), "unknown unit"),
    ],
)
def test_faults_name_their_file_and_line(package, files, slow, more, message):
    files(slow=slow)
    assert message in refusal("smooth", package, "fast.csv", "slow.csv", *more, *FLAGS)


def test_stamps_in_another_unit_are_suspected(package, files):
    files(slow="t,east\n150,1\n300,2\n")
    assert (
        "fast.csv and slow.csv do not overlap" in run("smooth", package, "fast.csv", "slow.csv", *FLAGS).err
    )
    assert "--time" in refusal("smooth", package, "fast.csv", "slow.csv")


def test_frames_in_python(package):
    estimator, hand = gicodegen.load(package, backend="numpy"), pl.read_csv("hand.csv")
    logs = [pl.read_csv("fast.csv"), {"t": [0.15, 0.3, 0.3, 0.45], "E": [1.5, 2, 2.5, 3]}]
    found = estimator.smooth(logs, times="t", columns={"east": "E"}).to_frame()
    assert_frame_equal(found, estimator.smooth(hand, times="t").to_frame(), abs_tol=1e-12)
    with pytest.raises(DataError, match="must name a column"):
        estimator.smooth(logs)


def test_a_model_that_ignores_time_needs_even_rows():
    even = walk("numpy").filter([{"t": [0, 2], "y0": [1, 3]}, {"t": [1, 3], "y0": [2, 4]}], times="t")
    assert_array_equal(even.means, walk("numpy").filter([1, 2, 3, 4]).means)
    with pytest.warns(GicodegenWarning, match="unevenly spaced") as caught:
        walk("numpy").filter([{"t": np.arange(3), "y0": [1, 2, 3]}, {"t": [0.1], "y0": [2]}], times="t")
    assert caught[0].filename == __file__
