"""Reading the C that this project writes: it has block comments only, and no string that holds one."""

import re
from collections.abc import Callable

_COMMENT = re.compile(r"(/\*.*?\*/)", re.DOTALL)


def lines_of(text: str) -> list[str]:
    """Each line, with those that a backslash or a comment joins to it."""
    return re.findall(r"(?:/\*.*?\*/|\\\n|[^\n])*\n", text, re.DOTALL)


def code_of(text: str) -> str:
    return _COMMENT.sub("", text).strip()


def identifiers(text: str) -> set[str]:
    return set(re.findall(r"\b[A-Za-z_]\w*", code_of(text)))


def outside_comments(change: Callable[[str], str], text: str) -> str:
    return "".join(part if i % 2 else change(part) for i, part in enumerate(_COMMENT.split(text)))
