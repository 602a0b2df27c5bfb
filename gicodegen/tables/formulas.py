"""Keep text from becoming a formula when a spreadsheet opens a CSV file."""

import re

from gicodegen.tables.cells.numbers import PLAIN_NUMBER

FORMULA_START = re.compile(r"^(?:[\t\r]|\s*[=+\-@])")


def as_inert_text(text: str) -> str:
    """An apostrophe in front marks a cell as text. A signed number needs none."""
    return "'" + text if FORMULA_START.match(text) and not PLAIN_NUMBER.fullmatch(text) else text
