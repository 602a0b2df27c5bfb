"""CSV as people save it. Every case goes through a file and through a pipe, short and long."""

import io
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from gicodegen import DataError, GicodegenWarning
from gicodegen.tables import ReadOptions, match_columns, read_table, stream_rows
from gicodegen.tables.formats import delimited

DATA = Path(os.environ.get("GICODEGEN_DATA", Path(__file__).parents[3] / "shared" / "data"))
LONG = 150  # more rows than are sampled, so that polars reads them


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


class Trickle(io.RawIOBase):
    """Hands out one byte at a time, so that characters and line ends arrive in pieces."""

    def __init__(self, path):
        self.source = io.BytesIO(path.read_bytes())

    def read(self, size):
        return self.source.read(min(size, 1))


def from_file(path, names, **options):
    table = read_table(path, names, ReadOptions(**options))
    return np.column_stack([table.numbers(name) for name in names])


def from_pipe(path, names, **options):
    rows = stream_rows(Trickle(path), names, ReadOptions(**options), source=str(path))
    return np.array([row.numbers for row in rows])


either_way = pytest.mark.parametrize("read", [from_file, from_pipe])


@either_way
@pytest.mark.parametrize("repeats", [1, LONG])
@pytest.mark.parametrize(
    ("head", "body", "encoding"),
    [
        ("t,y\n", "1,0.5\n2,\n3,-1234.25\n", "utf-8"),
        ("t,y\r\n", "1,0.5\r\n2,\r\n3,-1234.25\r\n", "utf-8-sig"),
        ("t,y\r", "1,0.5\r2,\r3,-1234.25\r", "utf-8"),
        ("t,y\r\r\n", "1,0.5\r\r\n2,\r\r\n3,-1234.25\r\r\n", "utf-8"),
        ("t\ty\r\n", "1\t0.5\r\n2\t\r\n3\t-1234.25\r\n", "utf-16"),
        ("t,y\n", "1,0.5\n2,NA\n3,-1234.25\n", "utf-16-be"),
        ("t;y;°C\n", "1;0,5;é\n2;-;\n3;-1.234,25;\n", "cp1252"),
        ("Rate,100\nGain,2\nRun,3\nt,y\n", "1,0.5\n2,\n3,-1234.25\n", "utf-8"),
        ("sep=;\nt;y\n", "1;0.5\n2;n/a\n3;−1\u202f234.25\n", "utf-8"),
        (
            'Y\nA 5" pipe, by t\n\nRate,100\nGain,2\nRun,3\n# y, t\n T , Y \n',
            "1, 0.5\n2, NaN\n3, -1234.25 \n",
            "utf-8",
        ),
        ('"t","y",\n', "1,0.5,\n2,,\n3,-1234.25,\n", "utf-8"),
        ("t,y\n", "1,0.5,\n2,#N/A,\n3,-1234.25,\n", "utf-8"),
        ("t,y,\n", "1,0.5\n\n2,\n  \n# a pause, then more\n3,-1234.25\n", "utf-8"),
        ("t,y\n", '"1","0,5"\n"2",""\n"3","-1234,25"\n', "utf-8"),
        ("note,y,t\n", '"a,\nb",0.5,1\n#7,,2\n"say ""x""",-1.23425e3,3\n', "utf-8"),
        ("# made by numpy\n# t y\n", "1  0.5\n2  nan\n 3 -1234.25\n", "utf-8"),
        ("t|y\n", "1|.5\n2|null\n+3|-1,234.25\n", "utf-8"),
    ],
)
def test_an_untidy_file_reads_as_the_clean_one(save, read, repeats, head, body, encoding):
    path = save((head + body * repeats).encode(encoding))
    assert_array_equal(read(path, ["t", "y"]), [[1, 0.5], [2, nan], [3, -1234.25]] * repeats)


@either_way
@pytest.mark.parametrize(("name", "encoding"), [("θ", "cp1253"), ("Угол", "cp1251"), ("角度", "cp932")])
def test_the_header_shows_the_code_page(save, read, name, encoding):
    assert_array_equal(read(save(f"t,{name}\n1,2\n".encode(encoding)), [name]), [[2]])


@either_way
@pytest.mark.parametrize("repeats", [1, LONG])
def test_gaps_keep_their_rows(save, read, repeats):
    assert_array_equal(read(save("y\n" + "1\n\n3\n" * repeats + "\n\n"), ["y"]), [[1], [nan], [3]] * repeats)
    assert_array_equal(read(save("a,b\n" + "1,2\n,\n" * repeats), ["b"]), [[2], [nan]] * repeats)


@either_way
@pytest.mark.parametrize("good_rows", [1, LONG])
@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("1,oops,3", "column 'y': 'oops' is not a number.*--missing"),
        ("1,#DIV/0!,3", "column 'y'.*not a number"),
        ("1,1_000,3", "column 'y'.*not a number"),
        ("1,10²,3", "column 'y'.*not a number"),
        ("1,inf,3", "column 'y'"),
        ("1,1e999,3", "column 'y'"),
        ('1,"2,5",3', "column 'y'.*--decimal"),
        ('1,"2,500",3', "column 'y'.*--decimal"),
        ("1,2", "2 cells but the header has 3"),
        ("1,2,3,4", "4 cells but the header has 3"),
        ("1,2\n1,2,3,4", "2 cells"),
        ('1,2,"3', "quotation mark"),
        ('1,2,"', "quotation mark"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(save, read, good_rows, row, complaint):
    path = save("title\nt,y,z\n" + "1,2.5,3\n" * good_rows + row + "\n1,2.5,3\n")
    with pytest.raises(DataError, match=f"line {good_rows + 3} of .*data.csv.*{complaint}"):
        read(path, ["y"])


@either_way
@pytest.mark.parametrize("good_rows", [1, LONG])
@pytest.mark.parametrize(("head", "good", "last"), [("a,b\n", "1,2\n", "1"), ("a,b,\n", "1,2,\n", "1,")])
def test_a_truncated_last_row_is_refused(save, read, good_rows, head, good, last):
    with pytest.raises(DataError, match=f"line {good_rows + 2} .* 1 cell "):
        read(save(head + good * good_rows + last), ["a"])


@either_way
@pytest.mark.parametrize(
    ("text", "point", "comma"), [("t;y\n1;1.250\n", 1.25, 1250), ("t\ty\n1\t1,250\n", 1250, 1.25)]
)
def test_thousands_or_decimals_takes_the_flag(save, read, text, point, comma):
    with pytest.raises(DataError, match=r"line 2.*decimals or thousands.*--decimal"):
        read(save(text), ["y"])
    assert read(save(text), ["y"], decimal=".") == [[point]]
    assert read(save(text), ["y"], decimal="comma") == [[comma]]


def test_a_later_cell_or_another_column_settles_the_decimal_mark(save):
    assert_array_equal(from_file(save("t;y\n1;1.250\n2;0.5\n"), ["y"]), [[1.25], [0.5]])
    assert_array_equal(from_file(save("t;y\n0.5;1.250\n"), ["t", "y"]), [[0.5, 1.25]])


@either_way
def test_commas_in_one_column_take_the_flag(save, read):
    with pytest.raises(DataError, match="--decimal comma"):
        read(save("y\n1,5\n"), ["y"])
    assert read(save("y\n1,5\n"), ["y"], decimal=",") == [[1.5]]


@either_way
def test_markers_of_the_users_own(save, read):
    path = save("y\n" + "1\n" * LONG + "-999.0\nERR\nNA\n")
    assert_array_equal(read(path, ["y"], missing=["-999", "err"])[-4:], [[1], [nan], [nan], [nan]])


@either_way
@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ("Log\n# a, b, c\nt,angle\n1,2\n", "'y'. Its columns are 't', 'angle'.*--column y=HEADER"),
        ("1,2\n3,4\n", "no header"),
        ("y,y\n1,2\n", "2 columns"),
        ("t:y\n1:2\n", "--separator"),
        (b"\x89PNG\0\0\0\0", "not CSV"),
    ],
)
def test_a_file_without_the_column_says_what_it_has(save, read, content, complaint):
    with pytest.raises(DataError, match=complaint):
        read(save(content), ["y"])


def test_names_match_exactly_first():
    assert match_columns(["x", "wind speed"], ["X", "x", " WindSpeed"]) == {
        "x": "x",
        "wind speed": " WindSpeed",
    }
    assert match_columns(["y"], ["y", "Angle (rad)"], {"y": "angle(rad)"}) == {"y": "Angle (rad)"}
    with pytest.raises(DataError, match=r"both 'AB' and 'a b'.*--column ab="):
        match_columns(["ab"], ["AB", "a b"])
    with pytest.raises(DataError, match=r"no column .* fits 'X'"):
        match_columns(["x", "X"], ["x"])
    with pytest.raises(DataError, match="--column names 'z'"):
        match_columns(["y"], ["y", "w"], {"z": "w"})


@pytest.mark.parametrize("repeats", [1, LONG])
def test_labels_lines_and_columns_not_asked_for(save, repeats):
    table = read_table(save("title\nid,y\n" + "007,1\n7,2\n7.0,3\n" * repeats), ["y"])
    assert table.has("ID")
    assert not table.has("t")
    assert table.labels("id").tolist() == ["007", "7", "7.0"] * repeats
    assert table.locate(table.rows - 1).startswith(f"line {3 * repeats + 2} of ")


def test_a_stray_byte_or_padding_does_not_split_a_series(save):
    path = save("id,note\nKöln,\nKöln\0,".encode() + b"\xb0\n")
    with pytest.warns(GicodegenWarning, match="--encoding"):
        assert read_table(path, ["id"]).labels("id").tolist() == ["Köln", "Köln"]


def test_labels_in_a_guessed_code_page_come_with_a_warning(save):
    path = save("id,y\nКиев,1\n".encode("cp1251"))
    with pytest.warns(GicodegenWarning, match="--encoding"):
        read_table(path, ["id"]).labels("id")
    assert read_table(path, ["id"], ReadOptions(encoding="cp1251")).labels("id").tolist() == ["Киев"]


@pytest.mark.parametrize("repeats", [1, LONG])
def test_empty_rows_can_be_skipped(save, repeats):
    table = read_table(save("t,y\n" + "1,2\n" * repeats + ",\n3,4\n,\n"), ["t"], skip_empty_rows=True)
    assert table.times("t").tolist() == [1] * repeats + [3]
    assert table.locate(repeats).startswith(f"line {repeats + 3} ")


@pytest.mark.parametrize(
    "text",
    ["t,y\n" + "1,2.5\n2,\n" * LONG, '# note\r\n"t","y",\r\n' + "1,2.5,\r\n2,NA,\r\n" * LONG + "\r\n"],
    ids=["clean", "dressed"],
)
def test_regular_rows_are_not_read_one_by_one(save, monkeypatch, text):
    seen, records = [], delimited.records
    monkeypatch.setattr(delimited, "records", lambda *a, **k: (seen.append(r) or r for r in records(*a, **k)))
    assert read_table(save(text), ["y"]).rows == 2 * LONG
    assert len(seen) < LONG


CELLS = [
    "1",
    "-2.5",
    "",
    " ",
    " 3",
    "4 ",
    "1e3",
    "1e",
    "NA",
    "nan",
    "x",
    "Total",
    "y",
    '"5"',
    '"6,5"',
    '""',
    '"',
    'a"b',
    "#",
    "\t",
]


@pytest.mark.filterwarnings("ignore::gicodegen.GicodegenWarning")
@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    good=st.sampled_from(["1.5", "1.5,2.5", "a,2.5", "a,2.5,b", "1.5,2.5,"]),
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=4), min_size=1, max_size=3),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    file_end=st.sampled_from(["", "\n", "\n\n"]),
)
@example(good="1.5", rows=[['"']], line_end="\n", file_end="")
@example(good="1.5", rows=[["\t"]], line_end="\n", file_end="")
@example(good="a,2.5,b", rows=[["1", "1"], ["", "1"]], line_end="\r", file_end="")
def test_polars_and_the_line_reader_agree_on_any_ending(save, good, rows, line_end, file_end):
    header = {0: "y", 1: "t,y", 2: "t,y,z"}[good.count(",")]
    text = f"{header}\n" + f"{good}\n" * LONG + line_end.join(map(",".join, rows)) + file_end
    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            expected = [row.numbers for row in stream_rows(io.StringIO(text), ["y"])]
    except DataError:
        with pytest.raises(DataError):
            from_file(save(text), ["y"])
    else:
        found = from_file(save(text), ["y"])
        assert_array_equal(found, expected[: len(found)])
        # A pipe has answered the empty rows above a footer before it sees the footer.
        assert len(found) == len(expected) or (said and np.isnan(expected[len(found) :]).all())


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data is absent; set GICODEGEN_DATA")
@pytest.mark.parametrize(
    ("name", "column", "position", "skip"),
    [
        ("nile.csv", "volume", 1, 1),
        ("lynx_hare.csv", "hare", 2, 3),
        ("pendulum.csv", "theta", 2, 1),
        ("silverbox.csv", "V2", 1, 1),
        ("woods/range_bearing.csv", "b", 3, 1),
        ("woods/constants.csv", "r_var", 1, 1),
    ],
)
def test_real_files_open_as_they_are(name, column, position, skip):
    expected = np.loadtxt(DATA / name, delimiter=",", skiprows=skip, usecols=position, ndmin=1)
    assert_array_equal(read_table(DATA / name, [column]).numbers(column), expected)
