"""A prediction or an update of one series, which takes components where the plain steps take series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gicodegen.runtime.backends.jobs import Mixing
from gicodegen.runtime.backends.vectorised.context import Context, in_modes
from gicodegen.runtime.backends.vectorised.forms import Form, form_for
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.method.plan import Plan


class SeriesFailed(Exception):
    """Its status says how."""


@dataclass(frozen=True)
class Task:
    plan: Plan
    mixing: Mixing
    new_context: Callable[[int], Context]
    """The series' model, for so many components."""
    status: Status
    """The series' own."""
    row: np.ndarray
    y: np.ndarray | None = None
    """None in a prediction."""

    @property
    def form(self) -> Form:
        return form_for(self.plan.settings.square_root)

    @property
    def name(self) -> str:
        return "f" if self.y is None else "h"

    def in_modes(self, modes: np.ndarray) -> tuple[Context, np.ndarray]:
        """The model and the row, for a component in each of these modes."""
        rows = self.row.repeat(len(modes), axis=0)
        return self.new_context(len(modes)), in_modes(self.plan.manifest, rows, modes)


def heed(series: Status, components: Status, counted: np.ndarray | bool = True) -> None:
    """A fault of any component that is `counted` is the series' own."""
    series.note_imprecision(((components.records[:, 3] >= 0) & counted)[None])
    for fault, _, output, _ in components.records[components.failed & counted][:1]:
        series.fail_where(np.ones(1, dtype=bool), fault, np.array([output]))
        raise SeriesFailed
