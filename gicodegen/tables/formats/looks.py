"""What a cell looks like, for telling rows of data from the text around them."""

import re
from functools import lru_cache

from gicodegen.tables.cells.dates import is_date

_STATISTICS = (
    r"(?:sub|grand ?)?totals?|totale|totaal|totalt|sum|summe|somme|suma|soma|som|gesamt(?:summe|ergebnis)?"
    r"|zwischensumme|ergebnis|overall|all|summary|averages?|avg|ave|mean|median|mittel(?:wert)?|durchschnitt"
    r"|moyenne|media|média|promedio|gemiddelde|(?:min|max)(?:imum|imo)?|mínimo|máximo|count|anzahl"
    r"|std?\.? ?dev(?:iation)?(?:\.[sp])?|std|sd|standard (?:deviation|error)|variance|rms"
    r"|итого|всего|сумма|среднее|合計|合计|总计|小計|平均值?|最大值?|最小值?|합계|평균"
)
SUMMARY = (
    rf"(?i)^[\s*(\[]*(?:(?:{_STATISTICS})(?:[\s.:*=)\]].{{0,40}})?"
    r"|.{1,40} (?:total|average|mean|ergebnis):?)$"
)
"""Such as "Total", "Average (m)" or "North Total". polars reads this pattern too."""

TOTALS = frozenset(
    spelling
    for word in ("Total", "Totals", "Subtotal", "Grand Total", "Sum", "Average", "Mean")
    for spelling in (word, word.upper(), word.lower(), f"{word}:")
)
"""The commonest, which are quick to look for in every cell."""

_SUMMARY = re.compile(SUMMARY)
_VALUE = re.compile(r"(?!1/[^\W\d]|10\^)[<>≤≥~$€£'(\s]*[-+−]?[.,]?\d")
_FAILURE = re.compile(
    r"(?i)#.+|[-+]?inf(inity)?|err(or)?\W*\d*|fail(ed)?|fault|over(flow|load|range)?|invalid"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[mµμunk]?(s|m|g|V|A|W|Pa|Hz)|sec(ond)?s?|min|h|d|cm|deg.*|rad|°.*|%|\w+/\w+.?|[-=_ +]{3,}"
)
_SENTENCE = re.compile(r"[^\W\d]{3,}\W+\w|\w\W+[^\W\d]{3,}|[\u3040-\u9fff]{4}")
_NUMBERED_NOTE = re.compile(
    r"(?i)\(?\d+( (rows?|records?|lines?|samples?)\b|[.)] [a-z]{3})|.*? [a-z]{2,} [a-z]{3}"
)


def is_value(cell: str) -> bool:
    """Whether it starts as a number or a time does. It may still be a bad one."""
    return bool(_VALUE.match(cell) and not (" " in cell and _NUMBERED_NOTE.match(cell[:200]))) or (
        len(cell) < 60 and is_date(cell)
    )


def is_dashes(cells: list[str]) -> bool:
    return "".join(cells).strip() != "" and all(cell.strip() in ("", "-", "–", "—") for cell in cells)


def is_rule(text: str) -> bool:
    """A line drawn under a table."""
    return re.fullmatch(r"[-=_*`~+]{3,}", text) is not None


def is_failure(cell: str) -> bool:
    """What stands in the place of a reading that went wrong."""
    return _FAILURE.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return len(cell) < 40 and _UNIT.fullmatch(cell) is not None


@lru_cache(maxsize=1024)
def is_summary(cell: str) -> bool:
    return _SUMMARY.match(cell[:200]) is not None


def is_sentence(cell: str) -> bool:
    return cell.endswith(":") or _SENTENCE.search(cell[:200]) is not None
