"""Names for generated code. What the user wrote is only ever a hint, or escaped text in a comment."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

from gicodegen.language.definition import Definition

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,10}")
_LONGEST_QUOTE = 60


def hints(names: Iterable[str]) -> list[str]:
    """What follows a prefix such as m_ in an identifier: the name if it is plain, or else its position."""
    return [name if _PLAIN.fullmatch(name) else str(i) for i, name in enumerate(names)]


def quoted(name: str) -> str:
    """One line that can neither end a comment nor continue it, in any back end's language."""
    text = "".join(c if c.isalnum() or c in " _-+.,^(){}[]" else f"\\u{ord(c):04x}" for c in name)
    return f'"{text}"' if len(text) <= _LONGEST_QUOTE else f'"{text[:_LONGEST_QUOTE]}..."'


def package_name(model: Definition) -> str:
    """The model's name, changed as little as it takes to be importable and a single folder."""
    name = unicodedata.normalize("NFKC", model.name or "model")
    name = "".join(c if f"_{c}".isidentifier() else "_" for c in name)[:_LONGEST_QUOTE].strip("_") or "model"
    if not name.isidentifier():
        return f"model_{name}"
    return f"{name}_model" if keyword.iskeyword(name) or name in _TAKEN else name


# A package with one of these names would hide a module that it needs itself.
_TAKEN = {"gicodegen", "numpy"}
