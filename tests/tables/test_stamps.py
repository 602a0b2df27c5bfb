"""Time columns, from a file and from a pipe."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gicodegen import DataError, GicodegenWarning
from gicodegen.tables import ReadOptions, read_table, stream_rows


def as_csv(cells):
    return "t,y\n" + "".join(f'"{cell}",1\n' if "," in cell else f"{cell},1\n" for cell in cells)


@pytest.fixture
def from_file(tmp_path):
    def read(cells, **options):
        (tmp_path / "data.csv").write_text(as_csv(cells), encoding="utf-8")
        return read_table(tmp_path / "data.csv", ["y"], ReadOptions(**options), time="t").times("t")

    return read


def from_pipe(cells, **options):
    rows = stream_rows(io.StringIO(as_csv(cells)), ["y"], ReadOptions(**options), time="t")
    return np.array([row.time for row in rows])


@pytest.fixture(params=["file", "pipe"])
def read(request, from_file):
    return from_file if request.param == "file" else from_pipe


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-02-13T14:05:06.123456789", "2024-02-13T14:05:06.123456789"),
        ("2024-02-13 14:05:06", "2024-02-13T14:05:06"),
        ("2024-02-13T14:05:06Z", "2024-02-13T14:05:06"),
        ("2024-02-13T14:05:06-03:30", "2024-02-13T17:35:06"),
        ("2024-02-13 14:05:06,5 +0100", "2024-02-13T13:05:06.5"),
        ("2024-02-13", "2024-02-13"),
        ("2024-02", "2024-02-01"),
        ("2024/2/3 4:05", "2024-02-03T04:05"),
        ("13.02.2024 14:05", "2024-02-13T14:05"),
        ("2/13/24 12:05:06 AM", "2024-02-13T00:05:06"),
        ("2/13/2024 2:05 pm", "2024-02-13T14:05"),
        ("2/13/2024 4:05:06.25", "2024-02-13T04:05:06.25"),
        ("03-Feb-24", "2024-02-03"),
        ("February 3rd, 2024", "2024-02-03"),
        ("Tue, 13 Feb 2024 14:05:06 GMT", "2024-02-13T14:05:06"),
    ],
)
def test_the_usual_spellings(read, cell, expected):
    times = read([cell])
    assert times.dtype == "datetime64[ns]"
    assert times[0] == np.datetime64(expected)


def test_the_order_of_day_and_month_is_never_guessed(read):
    cells = ["01/02/2024 10:00", "01/03/2024 10:00"]
    with pytest.raises(DataError, match=r"line 2.*ambiguous.*--date-format '%d/%m/%Y' or"):
        read(cells)
    assert read(cells, date_format="%d/%m/%Y")[1] == np.datetime64("2024-03-01T10:00")
    assert read(cells, date_format="%m/%d/%Y %H:%M")[1] == np.datetime64("2024-01-03T10:00")


def test_a_later_date_settles_the_order(from_file):
    assert from_file(["01/02/2024", "13/02/2024"])[0] == np.datetime64("2024-02-01")


def test_dates_without_separators_take_the_flag(from_file):
    cells = ["20240131", "20240201"] * 75
    with pytest.warns(GicodegenWarning, match="--date-format"):
        from_file(cells)
    assert np.diff(from_file(cells, date_format="%Y%m%d"))[0] == np.timedelta64(1, "D")


@pytest.mark.parametrize("spelling", ["{}", "{}.0"])
@pytest.mark.parametrize("start", [0, 1_700_000_000_000_000_001])
def test_whole_numbers_keep_every_digit(read, spelling, start):
    stamps = [start + step for step in range(150)] + [1_700_000_000_000_000_999]
    times = read([spelling.format(stamp) for stamp in stamps])
    assert times.dtype == np.int64
    assert times.tolist() == stamps


def test_fractions_and_clock_times_are_floats(read):
    assert_array_equal(read(["1"] * 150 + ["1.5", "2"])[-3:], [1, 1.5, 2])
    assert_array_equal(read(["0:00:01.5", "25:01:00"]), [1.5, 90060])


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        (["1", ""], "missing"),
        (["1", "NA"], "missing"),
        (["1", "noon"], "not a time"),
        (["2024-02-28", "2024-02-30"], "not a valid date"),
        (["2024-02-28", "2924-02-28"], "outside the years"),
        (["13/02/2024", "13/02/2924"], "outside the years"),
        (["2016-12-31 23:59:59", "2016-12-31 23:59:60"], "not a valid date"),
        (["13/02/2024", "02/14/2024"], "unlike the others"),
        (["2024-02-28T10:00:00Z", "2024-02-28T11:00:00"], "no time zone"),
    ],
)
def test_a_bad_time_is_refused_by_its_line(read, cells, complaint):
    with pytest.raises(DataError, match=f"line 3 .*column 't'.*{complaint}"):
        read(cells)
