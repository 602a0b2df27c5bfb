"""What users may pass to `plot`. docs/plots.md describes it."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias, TypedDict

from gicodegen.runtime.data.accepted import Readings, Stamp

Names: TypeAlias = Hashable | Iterable[Hashable]
"""One or several, each as text or as a sympy symbol."""
Span: TypeAlias = Sequence[Stamp | str | None]
"""(start, end)"""


class PlotOptions(TypedDict, total=False):
    diagnostics: bool
    states: Names | None
    measurements: Names | None
    series: int | None
    span: Span | None
    truth: Readings | None
    errors: bool
    title: str | None
