"""Drops the functions, tables, types and macros that an export does not use."""

import re
from collections import defaultdict
from collections.abc import Iterator

from gicodegen.export.c_text import code_of, identifiers, lines_of

_DEFINED = re.compile(r"#(?:define|undef) (\w+)|typedef\b.*\b(\w+);\Z|static [\w\s*]*?(\w+)[(\[]", re.DOTALL)


def prune(text: str, used_by: str) -> str:
    """The part of `text` that the code `used_by` needs. A definition's comment goes with it."""
    items = [(_defined_by(item), item) for item in _items(text)]
    uses: dict[str | None, set[str]] = defaultdict(set)
    for name, item in items:
        uses[name] |= identifiers(item)
    needed: set[str | None] = {None}
    pending = identifiers(used_by) | uses[None]
    while pending:
        needed |= pending
        pending = {word for name in pending for word in uses[name] if word not in needed}
    kept = "".join(item for name, item in items if name in needed)
    return re.sub(r"\n{3,}", "\n\n", _without_idle_macros(kept)).strip("\n")


def _without_idle_macros(text: str) -> str:
    """A header that is included twice defines its macros twice, and may need them only once."""
    for scope in re.finditer(r"(?=(#define (\w+) [^\n]*\n(.*?)#undef \2\n))", text, re.DOTALL):
        if scope[2] not in identifiers(scope[3]):
            return _without_idle_macros(text.replace(scope[1], scope[3], 1))
    return text


def _items(text: str) -> Iterator[str]:
    """Each top-level definition with the comment right above it, and what lies between them."""
    lines: list[str] = []
    depth = 0
    for line in lines_of(text):
        lines.append(line)
        code = code_of(line)
        depth += code.count("{") - code.count("}")
        if depth == 0 and (not line.strip() or code.startswith("#") or code.endswith((";", "}"))):
            yield "".join(lines)
            lines = []
    yield "".join(lines)


def _defined_by(item: str) -> str | None:
    match = _DEFINED.match(code_of(item))
    return match[match.lastindex or 0] if match else None
