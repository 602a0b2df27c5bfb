"""Find the header among the lines of a text table, and split the lines below it into rows."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, islice
from typing import NoReturn

from gicodegen.errors import DataError
from gicodegen.tables.cells.numbers import MISSING_MARKERS
from gicodegen.tables.cells.options import ReadOptions
from gicodegen.tables.formats import looks
from gicodegen.tables.formats.decoding import CODE_PAGES, is_undecoded, recode
from gicodegen.tables.formats.limits import (
    LONGEST_LINE,
    MOST_BLANK_LINES,
    MOST_COLUMNS,
    MOST_LINES_ABOVE_HEADER,
    check_columns,
)
from gicodegen.tables.formats.sieve import MOST_HEADING_ROWS, Record, Sieve, name_rows
from gicodegen.tables.formats.wanted import Wanted

Line = tuple[int, str]  # its number from 1, and its text

_MOST_LINES_IN_HEADER = 200
_MOST_TEXT_EXPLAINED = 100_000
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*+\Z')
_SEPARATORS = ",;\t| "
_NUMERIC = re.compile(r"[-+−.,]*\d[\d\s.,:/eETZ+-]*")
_COMMENT = re.compile(r"\s*#+(\s|$)(?<!###)")


@dataclass(frozen=True)
class Layout:
    line: int
    """The header's last."""
    headers: list[str]
    separator: str
    code_page: str = CODE_PAGES[0]
    commented: bool = False

    @property
    def named_width(self) -> int:
        """The number of columns, not counting those that trailing separators make."""
        return max((index + 1 for index, header in enumerate(self.headers) if header), default=0)


def find_header(
    lines: Iterable[str], wanted: Wanted, source: str, say: Callable[[str], None], *, live: bool = False
) -> tuple[Layout, Iterator[Line]]:
    """The line that holds the wanted names, and the lines below it. Reads no further than the first row."""
    numbered = enumerate(lines, 1)
    header: Layout | None = None
    passed: list[Line] = []
    rows_of_numbers = 0
    for line in _candidates(numbered, passed):
        number, text = line
        if not text.strip() or (header and number <= header.line):
            continue
        readings = _readings(line, wanted.options) if wanted.may_be_in(text) or is_undecoded(text) else ()
        fitting = [layout for layout in readings if not wanted.missing_from(layout.headers)]
        found = max(fitting, key=_plausibility, default=None)
        if found and (header is None or (wanted.names and not found.commented) or header.commented):
            header = found  # A title can hold the names too; the header is the last such line.
        elif "\n" in text:
            continue
        elif header and not _COMMENT.match(text):
            if number - header.line <= MOST_HEADING_ROWS and _is_heading_of(header, text):
                continue
            if not (header.commented or header.separator == " ") or _is_row_of(header, text):
                break
            header = None
        elif live and (rows_of_numbers := rows_of_numbers + _is_numbers(text)) == 3:
            break  # A pipe may never end, so do not wait for a header that is not coming.
    if header is None:
        _explain_no_header(passed, wanted, source)
    check_columns(len(header.headers), source)
    above = [(number, _split(text, header.separator)) for number, text in passed[: header.line - 1]]
    like_data = [
        row for row in above if len(row[1]) == header.named_width > 1 and all(map(looks.is_value, row[1]))
    ]
    if named := name_rows(like_data, "line", source):
        say(f"left out as standing above the header: {named}.")
    return header, chain(passed[header.line :], numbered)


def _candidates(lines: Iterator[Line], passed: list[Line]) -> Iterator[Line]:
    """Each line; and before one that leaves a quote open, all the lines to where it closes, as one.

    `passed` collects the lines that were read.
    """
    size = 0
    for index in range(MOST_LINES_ABOVE_HEADER):
        passed += islice(lines, index == len(passed))
        if index == len(passed) or size > LONGEST_LINE:
            return
        text, last = passed[index][1], index
        size += len(text)
        while (
            _leaves_quote_open(text)
            and last - index < _MOST_LINES_IN_HEADER
            and len(text) < _MOST_TEXT_EXPLAINED
        ):
            last += 1
            passed += islice(lines, last == len(passed))
            if last == len(passed):
                break
            text += "\n" + passed[last][1]
            if text.count('"') % 2 == 0:
                yield passed[last][0], text
        yield passed[index]


def _leaves_quote_open(text: str) -> bool:
    return text.count('"') % 2 == 1 and _OPEN_QUOTE.search(text) is not None


def records(
    lines: Iterator[Line], layout: Layout, sieve: Sieve, source: str, *, skip_empty: bool, live: bool = False
) -> Iterator[Record]:
    """The rows of data below the header, each with a cell for every named column."""
    named, width = layout.named_width, len(layout.headers)
    usual_width = 0
    blank_lines: list[int] = []
    for number, cells in sieve.data(_split_lines(lines, layout, sieve, source), live=live):
        if not cells:
            if named == 1 and not skip_empty:
                blank_lines.append(number)  # a missing reading, unless the file ends here
            continue
        if blank_lines:
            yield from ((blank, [""]) for blank in blank_lines)
            blank_lines.clear()
        if not cells[0].strip() and not "".join(cells).strip():
            if not skip_empty:
                yield number, [""] * named
            continue
        usual_width = usual_width or len(cells)
        # Where rows end in a separator, "1," is "1,2," cut short.
        cut_short = len(cells) == named < usual_width and not cells[-1].strip()
        if len(cells) < named or cut_short or (len(cells) > width and "".join(cells[width:]).strip()):
            raise _ragged(len(cells) - cut_short, layout, f"line {number} of {source}")
        yield number, cells


def _split_lines(lines: Iterator[Line], layout: Layout, sieve: Sieve, source: str) -> Iterator[Record]:
    """Every line but the comments."""
    last_filled = layout.line
    for number, text in lines:
        if not text.strip() and (layout.separator == " " or layout.separator not in text):
            if number - last_filled > MOST_BLANK_LINES:
                raise DataError(
                    f"below line {last_filled} of {source} are more blank lines than the limit of "
                    f"{MOST_BLANK_LINES:,}. Delete them, or mark missing readings with NA."
                )
            yield number, []
            continue
        last_filled, text = number, recode(text, layout.code_page)
        if "#" in text and _is_comment(text, layout):
            cells = _split(text.lstrip("# \t"), layout.separator)
            if len(cells) == layout.named_width and sieve.has_reading(cells):
                sieve.leave_out([(number, [text])], "a comment")
        elif '"' in text:
            yield number, _split_record(text, lines, layout, f"line {number} of {source}")
        else:
            yield number, _split(text, layout.separator)


def _split(text: str, separator: str) -> list[str]:
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    try:
        return next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]


def _split_record(text: str, lines: Iterator[Line], layout: Layout, place: str) -> list[str]:
    """Split a line with quotes, and take more lines while a quote is open."""

    def feed() -> Iterator[str]:
        yield text.strip(" ") + "\n"
        for _, more in lines:
            yield recode(more, layout.code_page) + "\n"
        raise csv.Error

    try:
        return next(csv.reader(feed(), delimiter=layout.separator, skipinitialspace=True))
    except csv.Error:
        raise DataError(f"in {place}, a quotation mark is never closed. Is the file cut short?") from None


def _is_comment(text: str, layout: Layout) -> bool:
    """A whole row that starts with #N/A or #7 is data."""
    if _COMMENT.match(text):
        return True
    return text.lstrip().startswith("#") and len(_split(text, layout.separator)) < layout.named_width


def _readings(line: Line, options: ReadOptions) -> Iterator[Layout]:
    """Each way to take the line as a header."""
    number, raw = line
    separators = options.separator or (";\t|, " if options.decimal == "," else _SEPARATORS)
    for code_page in CODE_PAGES if is_undecoded(raw) else CODE_PAGES[:1]:
        text = recode(raw, code_page)
        spellings = [(text, False)] if not _COMMENT.match(text) else []
        if text.lstrip().startswith("#"):  # as numpy.savetxt writes a header
            spellings.append((text.lstrip("# "), True))
        for spelling, commented in spellings:
            for separator in separators:
                cells = _split(spelling, separator)
                if separator != " ":
                    check_columns(len(cells), f"line {number} of the file")
                if len(cells) <= MOST_COLUMNS:
                    yield Layout(number, [cell.strip() for cell in cells], separator, code_page, commented)


def _plausibility(layout: Layout) -> tuple[bool, int]:
    return layout.separator != " ", len(layout.headers)


def _is_heading_of(layout: Layout, text: str) -> bool:
    """Whether the line is all words, as a row of units is. The header may yet follow."""
    cells = [cell.strip() for cell in _split(text, layout.separator)]
    if any(looks.is_value(cell) or cell.lower() in MISSING_MARKERS for cell in cells):
        return False
    return not (layout.commented or layout.separator == " ") or any(map(looks.is_unit, cells))


def _is_row_of(layout: Layout, text: str) -> bool:
    cells = [cell.strip().lower() for cell in _split(text, layout.separator)]
    has_data = any(_NUMERIC.fullmatch(cell) or cell in MISSING_MARKERS for cell in cells)
    return has_data and layout.named_width <= len(cells) <= len(layout.headers) + (layout.separator != " ")


def _is_numbers(text: str) -> bool:
    cells = re.findall(r'[^,;\t|"]+', text)
    return 2 * sum(bool(_NUMERIC.fullmatch(cell.strip())) for cell in cells) > len(cells)


def _explain_no_header(lines: list[Line], wanted: Wanted, source: str) -> NoReturn:
    options, lines = wanted.options, [line for line in lines if line[1].strip()]
    starts = accumulate((len(text) for _, text in lines), initial=0)
    lines = [line for line, start in zip(lines, starts, strict=False) if start < _MOST_TEXT_EXPLAINED]
    if not lines:
        raise DataError(f"{source} is empty.")
    if any("\0" in text for _, text in lines[:5]):
        raise DataError(
            f"{source} is not CSV, Parquet, xlsx or npz. If it is text, name its encoding with --encoding."
        )
    # The likeliest header has the most names, then the most columns, and stands above the numbers.
    above = [line for line in lines[:100] if not _is_numbers(line[1])] or lines[:1]
    last = next((number for number, text in lines if _is_numbers(text)), lines[0][0] + 1)
    likeliest = max(
        (
            layout
            for line in above
            for layout in _readings(line, options)
            if layout.separator != " " or options.separator
        ),
        key=lambda layout: (
            -wanted.missing_from(layout.headers),
            not layout.commented,
            layout.line < last,
            len(layout.headers),
        ),
        default=Layout(lines[0][0], [], ","),
    )
    hint = ""
    if _is_numbers(dict(lines)[likeliest.line]):
        hint = " The file seems to have no header: add a first line that names the columns."
    elif is_undecoded(dict(lines)[likeliest.line]):
        hint = " The file is not UTF-8: name its encoding with --encoding."
    elif len(likeliest.headers) == 1:
        hint = " If that is several columns, name what separates them with --separator."
    try:
        wanted.positions(likeliest.headers, source)
    except DataError as error:
        raise DataError(f"{error}{hint}") from None
    raise DataError(f"the header in line {likeliest.line} of {source} does not fit the row below it.")


def _ragged(count: int, layout: Layout, place: str) -> DataError:
    if count < layout.named_width:
        remedy = "Complete the row or delete it; a missing reading is an empty cell."
    elif layout.named_width == 1 and layout.separator == ",":
        remedy = "If the comma is a decimal mark, pass --decimal comma."
    else:
        remedy = "Correct the row; a cell that holds the separator needs quotation marks."
    cells = "1 cell" if count == 1 else f"{count} cells"
    return DataError(f"in {place}, the row has {cells} but the header has {layout.named_width}. {remedy}")
