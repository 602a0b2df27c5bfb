"""Tell the rows of data from the units above them, and from the totals and notes below.

Files, pipes and sheets share these rules. A row in doubt waits for the next row of data, or for the end.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import chain, dropwhile

from gicodegen.tables.cells.messages import shown
from gicodegen.tables.cells.numbers import NumberReader
from gicodegen.tables.formats import looks
from gicodegen.tables.formats.wanted import Wanted, is_time_header

Record = tuple[int, list[str]]  # the line on which it starts, and its cells: none for a blank line

MOST_HEADING_ROWS = 8
_MOST_WAITING = 500
_MOST_REMEMBERED = 100_000
_MOST_QUOTED = 5


class _Kind(Enum):
    DATA = auto()
    EMPTY = auto()
    SUMMARY = auto()
    NOTE = auto()
    ODD = auto()  # unlike the rows above, but perhaps data


class Sieve:
    """`say` is told of each row that is left out, and of each that is kept in spite of a doubt."""

    def __init__(
        self,
        headers: Sequence[str],
        wanted: Wanted,
        source: str,
        say: Callable[[str], None],
        noun: str = "line",
    ) -> None:
        positions = wanted.positions(headers, source)
        self._times = [positions[name] for name in wanted.time_parts(headers)]
        self._label = None if wanted.label is None else positions[wanted.label]
        self.readings = [i for i in positions.values() if i != self._label and i not in self._times]
        self._headers = _trimmed(headers)
        self._markers = NumberReader(wanted.options, ",").markers
        self._source, self._say, self._noun = source, say, noun
        self.lead = 0
        """The first column that the data fill. A total or a note shows there."""
        self.leads_with_values = False
        self._lead_has_gaps = False
        self._leads: set[str] = set()
        self._words: set[str] = set()
        self._first_rows: list[Record] | None = []

    def data(self, records: Iterable[Record], *, live: bool = False) -> Iterator[Record]:
        """The rows of data, and the empty rows among them. `live` lets no empty row wait for a footer."""
        source = iter(records)
        rows = self._below_headings(source, live)
        gap: list[Record] = []
        waiting: list[tuple[_Kind, Record]] = []
        started, set_apart, in_doubt = False, False, 0
        while record := next(rows, None):
            cells = record[1]
            if not cells and gap and not waiting:
                gap.append(record)
                continue
            if started and not (waiting or set_apart) and self._is_plain(cells):
                yield record
                continue
            if started and _trimmed(cells) == self._headers:
                yield from self._among_data(waiting)
                self.leave_out([record], "the header again")
                rows, gap, waiting, set_apart = self._below_headings(source, live), [], [], False
                continue
            in_doubt = in_doubt if waiting else 0
            kind = self._kind(cells, set_apart) if started else self._first_kind(cells)
            if kind is _Kind.EMPTY and not waiting:
                set_apart = started
                gap.append(record)
                if live and cells:
                    yield from gap
                    gap = []
            elif kind is _Kind.EMPTY:
                set_apart = True
                waiting.append((kind, record))
            elif kind is _Kind.DATA or in_doubt == _MOST_WAITING or self._comes_again(cells, waiting):
                yield from gap
                yield from self._among_data(waiting)
                self._check_first_rows(record)
                self._remember(cells)
                gap, waiting, started, set_apart = [], [], True, False
                yield record
            else:
                set_apart, in_doubt = set_apart or kind is not _Kind.ODD, in_doubt + 1
                waiting.append((kind, record))
        kept = self._below_data(waiting)
        if kept or not waiting:
            yield from gap + kept

    def _is_plain(self, cells: list[str]) -> bool:
        """Whether the row starts as the data do. Nearly all rows need no other test."""
        if len(cells) < len(self._headers) or not looks.TOTALS.isdisjoint(cells):
            return False
        lead = cells[self.lead]
        if not self.leads_with_values:
            return lead in self._leads
        return lead.lstrip(" -")[:1].isdigit() and lead[-1] in "0123456789ZM"

    def passes(self, rows: Iterable[list[str]]) -> bool:
        """Whether none of these later rows would be in doubt."""
        kind = _Kind.DATA
        for cells in rows:
            kind = self._kind(cells, set_apart=kind is _Kind.EMPTY)
            if kind not in (_Kind.DATA, _Kind.EMPTY) or _trimmed(cells) == self._headers:
                return False
        return True

    def has_reading(self, cells: Sequence[str]) -> bool:
        return any(looks.is_value(cells[i].strip()) for i in self.readings if i < len(cells))

    def _below_headings(self, records: Iterator[Record], live: bool) -> Iterator[Record]:
        """Without the rows under a header that have text where the first row of values has none."""
        above: list[Record] = []
        for record in records:
            cells = record[1]
            is_gap_to_answer = live and not above and bool(cells) and not "".join(cells).strip()
            if is_gap_to_answer or len(above) == MOST_HEADING_ROWS or not self._may_be_heading(cells):
                headings = [i + 1 for i, (_, heading) in enumerate(above) if self._heads(heading, cells)]
                count = max(headings, default=0)
                self.leave_out(above[:count], "units or headings")
                kept = dropwhile(lambda row: not row[1], above[count:]) if count else above
                return chain(kept, [record], records)
            above.append(record)
        return iter(above)

    def _may_be_heading(self, cells: list[str]) -> bool:
        cells = [cell.strip() for cell in cells]
        words = [cell for i, cell in enumerate(cells) if i != self._label and self._is_text(cell)]
        if any(map(looks.is_failure, words)):
            return False
        if values := set(filter(looks.is_value, cells)):
            return values == {"1"} and bool(words) and all(map(looks.is_unit, words))  # 1 is a unit too.
        return bool(words) or not any(cells) or (0 not in self.readings and looks.is_dashes(cells))

    def _heads(self, cells: list[str], values: list[str]) -> bool:
        pairs = [(above.strip(), below.strip()) for above, below in zip(cells, values, strict=False)]
        if looks.is_dashes(cells):  # no units, unless the row below has no time or name either
            lead = next((i for i, cell in enumerate(values) if cell.strip()), None)
            return lead is not None and lead not in self.readings and not looks.is_dashes(values)
        texts = [(i, above, below) for i, (above, below) in enumerate(pairs) if self._is_text(above)]
        return not any(above == below for _, above, below in texts) and any(
            looks.is_value(below) or (i in self.readings and not self._is_text(below))
            for i, _, below in texts
        )

    def _first_kind(self, cells: list[str]) -> _Kind:
        filled = [i for i, cell in enumerate(cells[: len(self._headers)]) if cell.strip()]
        if not filled:
            return _Kind.EMPTY
        self.lead, self.leads_with_values = filled[0], looks.is_value(cells[filled[0]].strip())
        return _Kind.DATA

    def _check_first_rows(self, record: Record) -> None:
        """A logger's headings may hold numbers. They show when a column of times starts with words."""
        if self._first_rows is None or self.leads_with_values or len(self._first_rows) > MOST_HEADING_ROWS:
            return
        if not looks.is_value(_cell(record[1], self.lead)):
            self._first_rows.append(record)
            return
        if self.lead != self._label and is_time_header(self._headers[self.lead]):
            self._doubt(self._first_rows)
            self.leads_with_values = True
        self._first_rows = None

    def _remember(self, cells: list[str]) -> None:
        lead = _cell(cells, self.lead)
        self._lead_has_gaps = self._lead_has_gaps or not lead
        if len(self._words) < _MOST_REMEMBERED:
            self._words.update(filter(self._is_text, map(str.strip, cells)))
            if lead and not self.leads_with_values:
                self._leads.update((lead, cells[self.lead]))

    def _kind(self, cells: list[str], set_apart: bool) -> _Kind:
        """`set_apart` says that an empty row, a total or a note stands between this row and the data."""
        cells = [cell.strip() for cell in cells]
        if not any(cells):
            return _Kind.EMPTY
        lead, word = _cell(cells, self.lead), next(filter(self._is_text, cells), "")
        if looks.TOTALS.intersection(cells) - self._words and not self._has_time(cells):
            return _Kind.SUMMARY
        if lead in self._leads:
            return _Kind.DATA
        has_time, is_numbered = self._has_time(cells), self.leads_with_values and looks.is_value(lead)
        if word not in self._words and looks.is_summary(word):
            if is_numbered or (word != lead and self.lead in self.readings):  # a remark beside a reading
                return (
                    _Kind.SUMMARY if set_apart and self.lead in self.readings and not has_time else _Kind.DATA
                )
            if not has_time:
                return _Kind.SUMMARY
            if self._label != self.lead:
                return _Kind.SUMMARY if set_apart else _Kind.ODD
        if has_time or is_numbered:
            return _Kind.DATA
        if self.has_reading(cells):
            return self._kind_with_reading(lead, set_apart)
        readings = [cell for i in self.readings if (cell := _cell(cells, i))]
        if any(looks.is_failure(cell) or not self._is_text(cell) for cell in readings):
            return _Kind.DATA
        if set_apart or looks.is_rule("".join(cells)):
            return _Kind.NOTE
        if not readings and not self._fits_lead(lead):
            return _Kind.NOTE if word else _Kind.DATA
        is_longest = all(len(word.split()) > len(known.split()) for known in self._leads)
        is_wordy = (
            word == lead and looks.is_sentence(word) and (is_longest or len(cells) != len(self._headers))
        )
        return _Kind.NOTE if is_wordy else _Kind.DATA

    def _kind_with_reading(self, lead: str, set_apart: bool) -> _Kind:
        """Of a row that has neither the time nor the number of a row of data, nor a word such as Total."""
        if self._times:
            return _Kind.SUMMARY if set_apart else _Kind.DATA  # As data, it is refused for its time.
        if set_apart and lead and not self._fits_lead(lead):
            return _Kind.SUMMARY
        is_new_word = self._is_text(lead) and not any(map(str.isdigit, lead)) and self._label != self.lead
        return _Kind.ODD if (set_apart and is_new_word) or not self._fits_lead(lead) else _Kind.DATA

    def _fits_lead(self, lead: str) -> bool:
        if not lead:
            return self._lead_has_gaps or self.lead in self.readings
        return not (self.leads_with_values and self._is_text(lead))

    def _has_time(self, cells: list[str]) -> bool:
        return bool(self._times) and all(looks.is_value(_cell(cells, i)) for i in self._times)

    def _comes_again(self, cells: list[str], waiting: list[tuple[_Kind, Record]]) -> bool:
        """A name with two readings is a series, even if it is Max."""
        lead = _cell(cells, self.lead)
        earlier = (other for _, (_, other) in waiting if _cell(other, self.lead) == lead)
        is_name = bool(lead) and not self.leads_with_values and (self._has_time(cells) or not self._times)
        return is_name and self.has_reading(cells) and any(map(self.has_reading, earlier))

    def _among_data(self, waiting: list[tuple[_Kind, Record]]) -> Iterator[Record]:
        """Rows in doubt that more data follow. Only a word in the place of a time or a number is left out."""
        for kind, record in waiting:
            cells = record[1]
            word = next(filter(None, map(str.strip, cells)), "")
            is_total = kind is _Kind.SUMMARY and looks.is_summary(word) and self.has_reading(cells)
            is_note = kind in (_Kind.SUMMARY, _Kind.NOTE) and not any(_cell(cells, i) for i in self.readings)
            lead = _cell(cells, self.lead)
            is_misplaced = not self._has_time(cells) if self._times else lead and not self._fits_lead(lead)
            if (is_total or is_note) and is_misplaced:
                self.leave_out([record], "a total or a note")
                continue
            is_series = self._label is not None and _cell(cells, self._label) not in self._words
            if kind in (_Kind.SUMMARY, _Kind.NOTE) and not is_series and self._label != self.lead:
                self._doubt([record])
            if kind is not _Kind.EMPTY:
                self._remember(cells)
            yield record

    def _below_data(self, waiting: list[tuple[_Kind, Record]]) -> list[Record]:
        """Those to keep of the last rows. An odd row goes with the totals or notes beside it."""
        records = [record for _, record in waiting]
        if any(kind in (_Kind.SUMMARY, _Kind.NOTE) for kind, _ in waiting):
            self.leave_out(records, "totals or notes below the data")
            return []
        self._doubt(records)
        return records

    def _is_text(self, cell: str) -> bool:
        return cell.lower() not in self._markers and not looks.is_value(cell)

    def leave_out(self, records: list[Record], reason: str) -> None:
        if named := name_rows(records, self._noun, self._source):
            self._say(f"left out as {reason}: {named}.")

    def _doubt(self, records: list[Record]) -> None:
        if named := name_rows(records, self._noun, self._source):
            self._say(f"read as data, but may be a total, a note or a heading: {named}. If so, delete it.")


def name_rows(records: Sequence[Record], noun: str, source: str) -> str:
    """As in "line 6 ('Average, 2.33') and line 7 ('Max, 4') of log.csv". Empty rows need no mention."""
    filled = [(number, text) for number, cells in records if (text := ", ".join(filter(str.strip, cells)))]
    named = [f"{noun} {number} ({shown(text)})" for number, text in filled[:_MOST_QUOTED]]
    if len(filled) > _MOST_QUOTED:
        named.append(f"{len(filled) - _MOST_QUOTED:,} more up to {noun} {filled[-1][0]}")
    return f"{', '.join(named)} of {source}" if named else ""


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index].strip() if index < len(cells) else ""


def _trimmed(cells: Sequence[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed
