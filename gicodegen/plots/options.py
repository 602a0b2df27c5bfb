"""What users may pass to `plot`. docs/plots.md describes it."""

from collections.abc import Sequence
from typing import TypeAlias, TypedDict

from gicodegen.runtime.data.accepted import Names, Readings, Stamp

Span: TypeAlias = Sequence[Stamp | str | None]
"""(start, end)"""


class PlotOptions(TypedDict, total=False):
    diagnostics: bool
    track: Names | None
    density: bool
    states: Names | None
    measurements: Names | None
    series: int | None
    span: Span | None
    truth: Readings | None
    errors: bool
    title: str | None
