"""Stamps in two columns or through midnight, and labels that look alike."""

import io
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest
from cli_helpers import run, write_package
from models import walk_model
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

from gicodegen import DataError, GicodegenWarning
from gicodegen.tables import ReadOptions, read_table, stream_rows

NIGHT = np.array(["2024-02-13T23:59:58.5", "2024-02-15T00:00:01"], "M8[ns]")
DAYS, CLOCKS = [date(2024, 2, 13), date(2024, 2, 15)], [time(23, 59, 58, 500000), time(0, 0, 1)]


@pytest.fixture(params=["file", "pipe"])
def times(request, tmp_path):
    def read(text, time, label=None, **options):
        keys = {"options": ReadOptions(**options), "time": time, "label": label}
        if request.param == "pipe":
            return np.array([row.time for row in stream_rows(io.StringIO(text), [], **keys)])
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "log.csv", [], **keys).times(time)

    return read


def sheet(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("23:59:58 23:59:59.5 00:00:00 11:00:00 23:59:59 0:00:01", [-2, -0.5, 0, 39600, 86399, 86401]),
        ("11:59:59PM 12:00:01AM", [-1, 1]),
        ("24:00:00 00:00:01", [0, 1]),
        ("23:00:00 22:59:59", [-3600, -3601]),  # out of order, which the estimator refuses
    ],
)
def test_a_clock_runs_on_past_midnight(times, cells, expected):
    assert_array_equal(times("t\n" + "\n".join(cells.split()), "t") - 86400, expected)


def test_each_series_passes_its_own_midnight(times):
    text = "k,t\na,23:59:59\nb,23:59:58\na,00:00:01\nb,23:59:59\nb,00:00:00\nc,23:59:57\n"
    assert_array_equal(times(text, "t", "k") - 86400, [-1, -2, 1, -1, 0, -3])


def test_a_long_night_and_a_clock_without_seconds_are_remarked_on(times):
    with pytest.warns(GicodegenWarning, match="6 hours that pass midnight"):
        assert np.diff(times("t\n20:00:00\n02:00:00\n", "t")) == 6 * 3600
    with pytest.warns(GicodegenWarning, match="hours and minutes"):
        assert np.diff(times("t\n23:59\n00:01\n", "t")) == 120
    assert np.diff(times("t\n2359\n0001\n", "t", date_format="%H%M")) == np.timedelta64(120, "s")


@pytest.mark.parametrize(
    ("text", "name", "date_format"),
    [
        ("d,c\n2024-02-13,23:59:58.5\n2024-02-15,00:00:01\n", "d,c", None),
        ("d,c\n13.02.2024,11:59:58.5 PM\n15.02.2024,12:00:01 AM\n", "c+d", None),
        ("d,c\n20240213,23:59:58.5\n20240215,00:00:01\n", "d,c", "%Y%m%d"),
        ("a,b,c\n2024,44,235958.5\n2024,46,000001.0\n", "a,b,c", "%Y %j %H%M%S.%f"),
        ('"d,c",c\n2024-02-13 23:59:58.5,1\n2024-02-15 00:00:01,1\n', "d,c", None),
    ],
)
def test_a_stamp_in_several_columns(times, text, name, date_format):
    assert_array_equal(times(text, name, date_format=date_format), NIGHT)


def test_half_a_stamp_finds_its_other_half(times):
    text = "Date,Time (UTC)\n2024-02-13,23:59:58.5\n2024-02-15,00:00:01\n"
    with pytest.warns(GicodegenWarning, match=r"--time 'Date,Time \(UTC\)'"):
        assert_array_equal(times(text, "date"), NIGHT)
    assert_array_equal(times(text, "time(utc)"), [86398.5, 2 * 86400 + 1])
    assert_array_equal(times(text.replace("Time", "Sunset"), "date"), NIGHT.astype("M8[D]"))
    with pytest.raises(DataError, match=r"line 3 .*missing"):
        times(text.replace("00:00:01", ""), "date,time(utc)")


def test_typed_dates_and_times_are_joined(tmp_path):
    pl.DataFrame({"d": DAYS, "c": CLOCKS}).write_parquet(tmp_path / "log.parquet")
    sheet(tmp_path / "log.xlsx", [["d", "c"], *zip(DAYS, CLOCKS, strict=True)])
    for name in ("log.parquet", "log.xlsx"):
        assert_array_equal(read_table(tmp_path / name, [], time="d,c").times("d,c"), NIGHT)
        assert_array_equal(read_table(tmp_path / name, [], time="c").times("c"), [86398.5, 86401])


@pytest.mark.parametrize("microseconds", [100, 250, 1000, 60_000_000])
def test_a_workbook_keeps_stamps_finer_than_a_millisecond(tmp_path, microseconds):
    spans = [timedelta(microseconds=microseconds * step) for step in range(50)]
    stamps = [datetime(2025, 3, 1, 13, 7, 11) + span for span in spans]
    rows = [["stamp", "span", "clock"], *([t, span, t.time()] for t, span in zip(stamps, spans, strict=True))]
    table = read_table(sheet(tmp_path / "log.xlsx", rows), rows[0])
    assert_array_equal(table.times("stamp"), np.array(stamps, "M8[ns]"))
    assert_array_equal(table.times("span"), [span.total_seconds() for span in spans])
    assert_array_equal(np.diff(table.times("clock") * 1e6).round(), microseconds)


def test_labels_that_look_alike_are_one_series(tmp_path):
    alike = ["Böe 1", "Böe\u00a01", "Böe  1\u200b", "\ufeffBöe\u202f1", "Bo\u0308e\t1", "Böe\u30001\u00a0"]
    text = "k,y\n" + "".join(f"{label},1\n" for label in [*alike, "Böe1", "böe 1"])
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    expected = ["Böe 1"] * len(alike) + ["Böe1", "böe 1"]
    assert read_table(tmp_path / "log.csv", ["y"], label="k").labels("k").tolist() == expected
    assert [row.label for row in stream_rows(io.StringIO(text), ["y"], label="k")] == expected


@pytest.mark.parametrize("stamps", ["date,time", "date"])
def test_a_folder_takes_its_key_from_the_names_of_folders(tmp_path, stamps):
    package = write_package(tmp_path, walk_model(), "partitioned")
    table = pl.DataFrame(
        {
            "site": ["007", "007", "a/b c", "a/b\u00a0c"],
            "date": DAYS * 2,
            "time": CLOCKS * 2,
            "y0": [1, 2, 4, 8],
        }
    )
    table.write_parquet(tmp_path / "whole.parquet")
    for row, site in enumerate(["007", "007", "a%2Fb c", "a%2Fb%C2%A0c"]):
        (folder := tmp_path / "logs" / f"site={site}" / f"date={table['date'][row]}").mkdir(parents=True)
        table[row].drop("site", "date").write_parquet(folder / "0.parquet")
    options = ["--by", "site", "--time", stamps, "--backend", "numpy", "--out"]
    for source, out in [("logs", "parts"), ("whole.parquet", "out.parquet")]:
        outcome = run("smooth", package, tmp_path / source, *options, tmp_path / out)
        assert outcome.status == 0, outcome.err
    found = pl.read_parquet(tmp_path / "parts" / "*.parquet")
    assert_frame_equal(found, pl.read_parquet(tmp_path / "out.parquet"))
    assert found["site"].to_list() == ["007", "007", "a/b c", "a/b c"]
    assert_array_equal(found[stamps].to_numpy()[:2], NIGHT)
