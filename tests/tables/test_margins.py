"""Units, totals and notes around the data: left out and named, in a file, a pipe and a sheet alike."""

import csv
import io
import re
import warnings

import numpy as np
import openpyxl
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from gicodegen import DataError, GicodegenWarning
from gicodegen.tables import read_table, stream_rows

LONG = 50  # times three rows is more than are sampled, so that polars reads them
NAMED, NUMBERED = "a,1\na,2\na,4\n", "0,1\n1,2\n2,4\n"


def as_file(text, folder, **keys):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "log.csv", ["y"], **keys).numbers("y")


def as_pipe(text, folder, **keys):
    return [row.numbers[0] for row in stream_rows(io.StringIO(text), ["y"], **keys)]


def as_sheet(text, folder, **keys):
    book = openpyxl.Workbook()
    for cells in csv.reader(io.StringIO(text)):
        book.active.append([float(c) if re.fullmatch(r"-?[\d.]+", c) else c or None for c in cells])
    book.save(folder / "log.xlsx")
    return read_table(folder / "log.xlsx", ["y"], **keys).numbers("y")


@pytest.fixture(params=[as_file, as_pipe, as_sheet])
def read(request, tmp_path):
    """Gives the readings, and what was said."""

    def read(text, **keys):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", GicodegenWarning)
            return request.param(text, tmp_path, **keys), " ".join(str(each.message) for each in said)

    return read


def named_rows(said):
    return [int(number) for number in re.findall(r"(?:line|row) (\d+) \(", said)]


@pytest.mark.parametrize("repeats", [1, LONG])
@pytest.mark.parametrize(
    ("head", "keys", "left_out"),
    [
        ("t,y\ns,m\n", {}, [2]),
        ("t,y\n[s],[1/s]\n\n", {"time": "t"}, [2]),
        ("t,y\ns,-\n", {}, [2]),
        ("t,y\ns,1\n", {}, [2]),
        ("t,y\n,-\n", {}, [2]),
        ("t,y\n,°C\n", {"time": "t"}, [2]),
        ('"TOA5","gauge","y"\n"t","y"\n"TS",""\n"","Smp"\n', {"time": "t"}, [3, 4]),
        ('"raw\ncount",y\n', {}, []),
        ('"Run 4\nby the weir"\n"t\n\n(""s"")","y\n"\n', {}, []),
    ],
)
def test_headings_are_no_readings(read, repeats, head, keys, left_out):
    values, said = read(head + NUMBERED * repeats, **keys)
    assert_array_equal(values, [1, 2, 4] * repeats)
    assert named_rows(said) == left_out


@pytest.mark.parametrize("repeats", [1, LONG])
@pytest.mark.parametrize(
    ("body", "foot", "keys"),
    [
        (NAMED, "\nAverage,2.33\nMax,4\n", {}),
        (NAMED, "Total,7\n", {"label": "k"}),
        (NAMED, ",\nGrand Total:,7\nSpread,3\n", {}),
        (NAMED, "\n" * 30 + "checked in March\n", {}),
        (NAMED, "checked in March,\n", {"label": "k"}),
        (NAMED, "\n2025-03-01,\n", {}),
        (NAMED, "\n,see the log book\n", {}),
        (NUMBERED, "Summe,7\n", {}),
        (NUMBERED, "Mean (m),2.33\nn,3\n", {"time": "k"}),
        (NUMBERED, "\n,7\n", {"time": "k"}),
        (NUMBERED, "END\n", {}),
        (NUMBERED, "\nCalibration,0.98\n", {}),
        (NAMED, "\nn,3\nAll sites,7\n", {}),
        (NAMED, "```\n", {}),
        (NUMBERED, "(3 rows)\n", {}),
        (NUMBERED, "\nSource: the survey, second edition\n2024 values are provisional\n", {"time": "k"}),
    ],
)
def test_totals_and_notes_below_are_left_out_and_named(read, request, repeats, body, foot, keys):
    values, said = read("k,y\n" + body * repeats + foot, **keys)
    answered_at_once = [nan] * (foot.startswith(",\n") and "pipe" in request.node.name)
    assert_array_equal(values, [1, 2, 4] * repeats + answered_at_once)
    lines = enumerate(foot.splitlines(), 3 * repeats + 2)
    assert named_rows(said) == [number for number, line in lines if line.strip(",")]
    assert said.startswith("left out")


@pytest.mark.parametrize("repeats", [1, LONG])
@pytest.mark.parametrize("between", ["k,y\n", "k,y\ns,m\n", "Subtotal,7\n", "logger restarted,\n"])
def test_what_stands_between_two_runs_is_left_out(read, repeats, between):
    values, said = read("k,y\n" + NUMBERED * repeats + between + NUMBERED * 10)
    assert_array_equal(values, [1, 2, 4] * (repeats + 10))
    assert named_rows(said)[0] == 3 * repeats + 2


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (NUMBERED + "Yhteensä,7\n", 7),
        (NUMBERED + ",7\n", 7),
        (NAMED + "\nKeskiarvo,2.33\n", 2.33),
        (NAMED * LONG + "a Total,7\n" + "b,1\n" * 30, 1),
        (NAMED * 3 + "a,21\n", 21),
    ],
)
def test_a_row_in_doubt_is_kept_and_named(tmp_path, text, last):
    with pytest.warns(GicodegenWarning, match=r"read as data, but may be a total.*line \d+"):
        assert as_file("k,y\n" + text, tmp_path)[-1] == last


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("k,y\na,NA\na,2\nb,\n", {}, [nan, 2, nan]),
        ("k,y\nm,1\nf,2\n", {}, [1, 2]),
        ("k,y\nAnn,1\nMax,2\nMax,4\n", {"label": "k"}, [1, 2, 4]),
        ("k,t,y\nNorth,0,1\nTotal,0,2\n", {"label": "k", "time": "t"}, [1, 2]),
        ("k,y\na,1\n\nb,2\nb,3\n\nc,4\n", {"label": "k"}, [1, 2, 3, 4]),
        ("y,mode\n1,on\n-2,max\n,avg\nNA,sensor is off\n", {}, [1, -2, nan, nan]),
        ("t,y,note\n0,,warming up\n1,2,\n2,4,max reached\n", {}, [nan, 2, 4]),
    ],
)
def test_data_that_look_odd_are_kept_without_a_word(read, text, keys, expected):
    values, said = read(text, **keys)
    assert_array_equal(values, expected)
    assert not said


@pytest.mark.parametrize(
    "text",
    [
        "k,y\na,high\na,2\n",
        "y\nERR\n2\n",
        "k,y\n0,1\n\nAverage,Max\n1,1\n",
        "y\n1\nhigh\n",
        "k,y\n0,1\n\nday,rain\n1,30\n",
        "k,y\n0,1\n1,x\n",
    ],
)
def test_a_bad_reading_is_not_taken_for_a_note(read, text):
    with pytest.raises(DataError, match="not a number"):
        read(text)


@pytest.mark.parametrize("repeats", [1, LONG])
@pytest.mark.parametrize(
    ("head", "row", "foot"), [("y,k", "1,a", "3,Total"), ("k,kind,y", "a,x,1", "a,Sum,3")]
)
def test_a_totals_label_may_stand_in_any_column(read, repeats, head, row, foot):
    values, said = read("\n".join([head, *[row] * 3 * repeats, foot]))
    assert_array_equal(values, [1] * 3 * repeats)
    assert named_rows(said) == [3 * repeats + 2]


def test_a_heading_with_a_number_and_a_sheets_empty_row_are_named(tmp_path):
    with pytest.warns(GicodegenWarning, match=r"read as data.* line 2 \('Serial, 1234'\)"):
        as_file("Time,y\nSerial,1234\n" + NUMBERED, tmp_path)
    with pytest.warns(GicodegenWarning, match="steps with no readings: 1, from row 3"):
        assert_array_equal(as_sheet("t,y\n0,1\n\n1,2\n", tmp_path), [1, nan, 2])


@pytest.mark.parametrize("way", [as_file, as_pipe])
@pytest.mark.parametrize(
    "text", ["t,y\n0,1\n# 1,2\n2,4\n", "\n\n1,2\nt,y\n0,1\n2,4\n", "Log\nt y\ns m\n0 1\n2 4\n"]
)
def test_rows_in_comments_or_above_the_header_are_named(tmp_path, way, text):
    with pytest.warns(GicodegenWarning, match="left out .* line 3 "):
        assert np.array_equal(way(text, tmp_path), [1, 4])
