"""Match the names that a model uses to the headers that a file or a data frame has."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from gicodegen.errors import DataError

_MOST_LISTED = 60


def match_columns(
    wanted: Iterable[str],
    headers: Sequence[str],
    mapping: Mapping[str, str] | None = None,
    *,
    source: str = "the data",
) -> dict[str, str]:
    """The header for each wanted name: an exact match, else one that differs in case and spaces only.

    `mapping` gives the header to look for in place of a name. No match, or two, raises DataError.
    """
    mapping = mapping or {}
    targets = {name: mapping.get(name, name) for name in wanted}
    for name in mapping:
        if name not in targets:
            raise DataError(f"--column names {name!r}, but the names to be read are {listed(targets)}.")

    matches = {}
    for name, target in targets.items():
        found = candidates(target, headers, rivals=targets.values())
        if len(found) == 1:
            matches[name] = found[0]
            continue
        if len(set(found)) < len(found):
            raise DataError(
                f"{len(found)} columns of {source} fit {target!r}. Its columns are {listed(headers)}. "
                f"Give them different headers, or choose another with --column {name}=HEADER."
            )
        problem = (
            f"both {found[0]!r} and {found[1]!r} in {source} fit" if found else f"no column of {source} fits"
        )
        raise DataError(
            f"{problem} {target!r}. Its columns are {listed(headers)}. Choose with --column {name}=HEADER."
        )
    return matches


def candidates(target: str, headers: Sequence[str], rivals: Iterable[str] = ()) -> list[str]:
    """The headers that could be `target`. Where a rival name is X, x must not take its column."""
    if target in headers:
        return [header for header in headers if header == target]
    key = fold(target)
    alike = {rival for rival in rivals if rival != target and fold(rival) == key}
    if not alike.issubset(headers):
        return []
    return [header for header in headers if fold(header) == key and header not in alike]


def fold(name: str) -> str:
    """A name without its case, its spaces and the apostrophe that keeps it from being a formula."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).removeprefix("'")


def listed(names: Iterable[str]) -> str:
    quoted = [repr(name[:80]) for name in names if name]
    rest = f" and {len(quoted) - _MOST_LISTED} more" if len(quoted) > _MOST_LISTED else ""
    return (", ".join(quoted[:_MOST_LISTED]) or "none") + rest
