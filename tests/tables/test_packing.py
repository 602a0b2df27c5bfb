"""Packed files, and the limits on a file's size."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest

from gicodegen import DataError, GicodegenWarning
from gicodegen.tables import ReadOptions, read_table, stream_rows, write_table
from gicodegen.tables.formats import limits, workbook

LOG = b"y\n1\n2\n4\n"


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("./logs/log.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


PACKINGS = [gzip.compress, bz2.compress, lzma.compress, tarred, lambda content: zipped({"log": content})]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_bytes(content)
        return read_table(tmp_path / "data", ["y"], ReadOptions(**options)).numbers("y").tolist()

    return read


@pytest.mark.parametrize("pack", PACKINGS)
@pytest.mark.parametrize("extension", ["csv", "xlsx", "parquet", "npz"])
def test_every_format_in_every_packing(read, tmp_path, pack, extension):
    write_table({"y": [1, 2, 4]}, path := tmp_path / f"log.{extension}")
    packed = pack(path.read_bytes())
    assert read(packed) == [1, 2, 4]
    with pytest.raises(DataError, match="cut short"):
        read(packed[:-12])


def test_an_archive_gives_the_one_file_with_the_columns(read):
    clutter = {"logs/": "", "__MACOSX/._log.csv": "y\n9\n", "README.txt": "y\n9\n", "logs/log.csv": LOG}
    assert read(zipped(clutter)) == [1, 2, 4]
    with pytest.warns(GicodegenWarning, match=r"not 'sites.csv'"):
        assert read(zipped({"sites.csv": "site\na\n", "log.csv": LOG})) == [1, 2, 4]
    both = zipped({"a.csv": LOG, "b.csv": "y\n7\n"})
    with pytest.raises(DataError, match=r"'a.csv', 'b.csv'.*--sheet"):
        read(both)
    assert read(both, sheet="b.csv") == [7]


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: b"y" * 20_000_000, "line 1 .* limit of 4 MB"),
        (lambda: b"y,z\n" + b"1,2\n" * 200 + b"1," + b"2" * 5_000_000 + b"\n", "line 202 .* limit of 4 MB"),
        (lambda: b"y" + b",z" * 60_000 + b"\n1\n", "60,001 columns, and the limit is 50,000"),
        (lambda: b"y\n" + b"1" * 1_000_000 + b"x\n", "not a number"),
        (lambda: b"\r" * 1_000_000, "empty"),
    ],
)
def test_an_outsize_text_is_refused_from_a_file_and_a_pipe(read, make, complaint):
    with pytest.raises(DataError, match=complaint):
        read(make())
    with pytest.raises(DataError, match=complaint):
        list(stream_rows(io.BytesIO(make()), ["y"]))


def test_ten_gigabytes_are_refused_before_they_are_unpacked(read):
    with pytest.raises(DataError, match="limit of 4 MB"):
        read(gzip.compress(b" " * 10**7) * 1000)


@pytest.mark.parametrize("pack", PACKINGS)
def test_every_packing_is_held_to_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "ANY_GROWTH_UP_TO", 10**5)
    with pytest.raises(DataError, match=r"unpacks to more than .* 250 times"):
        read(pack(b"y\n" + b"1\n" * 10**6))


@pytest.mark.parametrize("extension", ["xlsx", "parquet", "npz"])
def test_every_format_is_held_to_the_unpacked_size(read, monkeypatch, tmp_path, extension):
    write_table({"y": np.zeros(200)}, path := tmp_path / f"log.{extension}")
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 1000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(path.read_bytes())


def test_a_sheet_that_claims_endless_rows_is_refused(read, monkeypatch, tmp_path):
    write_table({"y": [1, 2]}, path := tmp_path / "log.xlsx")
    with zipfile.ZipFile(path) as book:
        parts = {
            name: book.read(name).replace(b'<row r="3"', b'<row r="2000000000"') for name in book.namelist()
        }
    monkeypatch.setattr(workbook, "SHEET_ROWS", 5000)
    with pytest.raises(DataError, match="limit of 5,000"):
        read(zipped(parts))


def test_packing_without_end_is_refused(read):
    packed = LOG
    for _ in range(5):
        packed = gzip.compress(packed)
    with pytest.raises(DataError, match="times over"):
        read(packed)
