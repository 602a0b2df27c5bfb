"""From bytes to lines of text.

Unless the file or the user names an encoding, bytes that are not UTF-8 are carried along as surrogates,
until the header shows which code page they belong to.
"""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import IO, cast

from gicodegen.errors import DataError
from gicodegen.tables.formats.limits import LONGEST_LINE, long_line

CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp850",
    "mac_roman",
)

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RETURNS_AND_FEED = re.compile(r"(?<!\r)\r+\n")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CHUNK = 1 << 16


def to_utf8(data: bytes, encoding: str | None, source: str) -> bytes:
    """The whole file in UTF-8, if its encoding is known; otherwise as it is."""
    encoding = _known_encoding(data[:4], encoding)
    if encoding is None:
        return data
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        raise _wrong_encoding(source, encoding) from error


def read_lines(stream: IO[bytes] | IO[str], encoding: str | None, source: str) -> Iterator[str]:
    """Each line without its end, as soon as that end has arrived."""
    if isinstance(stream.read(0), str):
        return _split_lines(iter(partial(cast(IO[str], stream).readline, _CHUNK), ""), source)
    read: Callable[[int], bytes] = getattr(stream, "read1", cast(IO[bytes], stream).read)
    return _split_lines(_decode(iter(partial(read, _CHUNK), b""), encoding, source), source)


def is_undecoded(line: str) -> bool:
    return not line.isascii() and _UNDECODED.search(line) is not None


def recode(line: str, code_page: str) -> str:
    """The line in the code page, if it was not UTF-8."""
    if not is_undecoded(line):
        return line

    def decode(text: str) -> str:
        return text.encode("utf-8", "surrogateescape").decode(code_page, "backslashreplace")

    if code_page == CODE_PAGES[0]:  # The default also serves for a stray byte in a line of UTF-8.
        return _UNDECODED.sub(lambda byte: decode(byte[0]), line)
    return decode(line)


def _known_encoding(start: bytes, given: str | None) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return None
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is None and start[:4].count(0) == 2:  # two Latin letters in UTF-16
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return given


def _decode(chunks: Iterator[bytes], given: str | None, source: str) -> Iterator[str]:
    start = b""
    while len(start) < 4 and (chunk := next(chunks, b"")):
        start += chunk
    encoding = _known_encoding(start, given)
    try:
        errors = "strict" if encoding else "surrogateescape"
        yield from codecs.iterdecode(chain([start], chunks), encoding or "utf-8", errors)
    except UnicodeError as error:
        raise _wrong_encoding(source, encoding) from error


def _split_lines(pieces: Iterable[str], source: str) -> Iterator[str]:
    unfinished, after_return, count = "", False, 0
    for piece in pieces:
        if after_return:  # A line end may arrive in two pieces.
            piece = re.sub(r"^\r*\n", "", piece)
        after_return = piece.endswith("\r")
        if "\r" in piece:
            piece = _RETURNS_AND_FEED.sub("\n", piece).replace("\r", "\n")
        lines = piece.split("\n")
        lines[0] = unfinished + lines[0]
        if len(lines[0]) > LONGEST_LINE:
            raise long_line(count + 1, source)
        unfinished = lines.pop()
        count += len(lines)
        for line in lines:
            yield line.lstrip("\ufeff")
    if unfinished := unfinished.lstrip("\ufeff").rstrip("\x1a"):  # DOS ends a file with Ctrl-Z.
        yield unfinished


def _wrong_encoding(source: str, encoding: str | None) -> DataError:
    return DataError(
        f"{source} is not valid {encoding}. If it is complete, name its encoding with --encoding."
    )
