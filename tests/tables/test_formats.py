"""Writing, the binary formats, and pipes."""

import gzip
import io
import os
import stat
import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from gicodegen import DataError
from gicodegen.common.atomic import atomic_write
from gicodegen.tables import ReadOptions, RowWriter, check_writable, read_table, stream_rows, write_table

FORMATS = ["csv", "tsv", "parquet", "xlsx", "npz"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and devices")


def python(code, **streams):
    return subprocess.run([sys.executable, "-c", code], check=True, timeout=60, **streams)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("extension", FORMATS)
def test_every_format_gives_back_what_was_written(tmp_path, extension):
    rng = np.random.default_rng(0)
    floats = rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)
    floats[[3, -1]] = np.nan
    columns = {
        "file": floats,
        "stamp": 1_700_000_000_000_000_001 + np.arange(200),
        "fine": np.datetime64("2024-02-13T14:05:06", "ns") + np.arange(200),
        "coarse": np.datetime64("2024-02-13T14:05:06") + np.arange(200),
        "id": np.array(["007", 'é, "b"'] * 100, dtype=object),
    }
    write_table(columns, tmp_path / f"out.{extension}")
    table = read_table(tmp_path / f"out.{extension}", columns)
    assert_array_equal(table.numbers("file"), floats)
    assert_array_equal(table.labels("id"), columns["id"])
    for name in ("stamp", "fine", "coarse"):
        assert table.times(name).tolist() == columns[name].astype(table.times(name).dtype).tolist()
    assert table.times("stamp").dtype == np.int64


def test_a_lone_column_keeps_a_gap_at_its_end(tmp_path):
    write_table({"y": [1.0, np.nan]}, tmp_path / "y.csv")
    assert_array_equal(read_table(tmp_path / "y.csv", ["y"]).numbers("y"), [1, np.nan])


def test_text_cannot_become_a_formula(tmp_path, capsys):
    columns = {"=a": ["=1+1", "@x", "-2+3", "-5", " +x"], "y": [-1.5, np.nan, 0.0, 1.0, 2.0]}
    expected = "'=a,y\n'=1+1,-1.5\n'@x,\n'-2+3,0.0\n-5,1.0\n' +x,2.0\n"
    write_table(columns, None)
    assert capsys.readouterr().out == expected

    writer = RowWriter(list(columns))
    for row in zip(*columns.values(), strict=True):
        writer.write(row)
    assert capsys.readouterr().out == expected

    write_table(columns, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (text, "s") for text in ["=a", *columns["=a"]]
    ]


def test_a_bad_output_path_is_refused_untouched(tmp_path):
    for path, complaint in [
        (tmp_path, "folder"),
        (tmp_path / "no" / "a.csv", "no folder"),
        ("a.json", ".npz"),
    ]:
        with pytest.raises(DataError, match=complaint):
            check_writable(path)
    check_writable(tmp_path / "a.XLSX", rows=2**20 - 1)
    with pytest.raises(DataError, match="1,048,576 rows"):
        write_table({"y": np.zeros(2**20)}, tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@posix_only
def test_links_and_permissions_survive(tmp_path):
    target, link, plain = tmp_path / "target.csv", tmp_path / "link.csv", tmp_path / "plain"
    write_table({"y": [1]}, target)
    plain.touch()
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    write_table({"y": [2]}, link)
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("y\n2\n", 0o640)


@posix_only
def test_from_standard_input_to_a_device_that_is_appended_to(tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    code = (
        "from gicodegen.tables import *; write_table({'z': read_table('-', 'y').numbers('y')}, '/dev/stdout')"
    )
    with (tmp_path / "log").open("a") as log:
        python(code, input=gzip.compress(b"t;y\n1;2,5\n"), stdout=log)
    assert (tmp_path / "log").read_text() == "earlier\nz\n2.5\n"


def test_standard_output_is_utf8_in_any_locale():
    code = "from gicodegen.tables import *; RowWriter([chr(952)]); write_table({chr(952): [1]})"
    result = python(code, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert result.stdout.decode() == "θ\nθ\n1\n"


def test_names_and_pipes_need_no_polars():
    code = (
        "import sys; from gicodegen.tables import *; list(stream_rows(sys.stdin, 'y')); print(*sys.modules)"
    )
    modules = python(code, input="y\n1\n", capture_output=True, text=True).stdout.split()
    assert "gicodegen.tables" in modules
    assert not {"polars", "pandas", "openpyxl"}.intersection(modules)


@posix_only
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_pipe_is_answered_row_by_row(line_end):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # Reading too far then ends the stream, and cannot hang the test.
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        rows = stream_rows(source, ["y"], time="t", label="id")
        sink.write(f"t,id,y{line_end}".encode())
        for step in range(3):
            sink.write(f"{step},007,{step}.5{line_end}".encode())
            row = next(rows)
            assert (row.time, row.label, row.numbers.tolist()) == (step, "007", [step + 0.5])
            assert row.place == f"line {step + 2} of standard input"


def test_a_pipe_with_the_wrong_header_is_refused_at_once():
    stream = io.StringIO("t,z\n" + "1,2\n" * 100)
    with pytest.raises(DataError, match="--column y="):
        next(stream_rows(stream, ["y"]))
    assert stream.tell() < 30


def test_a_workbook_with_a_title_and_several_sheets(tmp_path):
    rows = [["Run 4"], [], ["T", "Y"], [datetime(2024, 2, 1, 10), 1.234], [datetime(2024, 2, 2), "n/a"]]
    table = read_table(workbook(tmp_path / "a.xlsx", notes=[["hello"]], log=rows), ["t", "y"])
    assert_array_equal(table.numbers("y"), [1.234, np.nan])
    assert_array_equal(table.times("t"), np.array(["2024-02-01T10", "2024-02-02"], "datetime64[ns]"))
    assert table.locate(1).startswith("row 5 of sheet 'log'")

    path = workbook(tmp_path / "b.xlsx", one=rows, two=[["y"], [7]])
    with pytest.raises(DataError, match=r"'one', 'two'.*--sheet"):
        read_table(path, ["y"])
    assert read_table(path, ["y"], ReadOptions(sheet="Two")).numbers("y") == [7]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1", "high"])
def test_a_workbook_cell_without_a_number_is_no_gap(tmp_path, cell):
    path = workbook(tmp_path / "a.xlsx", log=[["y"], [1], [cell], [2]])
    with pytest.raises(DataError, match=r"row 3 .*column 'y'"):
        read_table(path, ["y"]).numbers("y")


def test_dates_with_a_zone_are_read_in_utc(tmp_path):
    import polars as pl

    times = pl.Series("t", [datetime(2024, 7, 1, 12)]).dt.replace_time_zone("Europe/Paris")
    times.to_frame().write_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet", ["t"]).times("t")[0] == np.datetime64("2024-07-01T10")


def test_arrays_must_be_columns_of_one_length(tmp_path):
    np.savez(tmp_path / "a.npz", rate=5, y=np.ones((3, 1), ">f4"), short=[1, 2], wide=np.ones((3, 2)))
    table = read_table(tmp_path / "a.npz", ["y"])
    assert table.numbers("y").tolist() == [1, 1, 1]
    with pytest.raises(DataError, match="'short' has 2 rows"):
        table.numbers("short")
    with pytest.raises(DataError, match=r"shape \(3, 2\)"):
        table.numbers("wide")


@pytest.mark.parametrize("extension", ["parquet", "xlsx", "npz"])
def test_a_file_cut_short_is_refused(tmp_path, extension):
    path = tmp_path / f"a.{extension}"
    write_table({"y": np.arange(100.0)}, path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="cut short"):
        read_table(path, ["y"])


@pytest.mark.parametrize("text", ['{"y": 1}\n{"y": 2}\n', '[\n {"y": 1}\n]'])
def test_json_is_refused_by_name_but_may_stand_above_a_table(tmp_path, text):
    (path := tmp_path / "log").write_text(text)
    with pytest.raises(DataError, match="is JSON"):
        read_table(path, ["y"])
    path.write_text('{"logger": 7}\nt,y\n0,1\n1,2\n')
    assert read_table(path, ["y"]).names == ["y"]
