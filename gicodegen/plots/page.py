"""What every view shares: its colours, its frame of title, legend and notes, and the choice of panels."""

import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gicodegen.common.symbol_names import entries_of, name_of
from gicodegen.errors import DataError
from gicodegen.plots.files import check_plot_path, save_figure
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Names

BLUE, PALE_BLUE, ORANGE, RED, INK, GREY = "#1f66ad", "#c3dbf2", "#e8890c", "#d1263b", "#22262b", "#69717a"
Look: TypeAlias = dict[str, Any]
"""Keywords for matplotlib."""
LITERAL: Look = {"parse_math": False, "usetex": False}
"""For text that holds users' names, in which $ is no mathematics."""
MOST_PANELS = 24


@dataclass
class Page:
    path: str | os.PathLike[str] | None
    title: str
    notes: list[str] = field(default_factory=list)
    """What the reader must know, such as what is left out. They stand under the panels."""

    def __post_init__(self) -> None:
        if self.path is not None:
            check_plot_path(self.path)

    def choose(
        self,
        kind: str,
        names: Sequence[str],
        wanted: Names | None,
        most: int,
        merit: np.ndarray | None = None,
    ) -> list[int]:
        """The indices of the `wanted` names, or else of the `most` that have the highest `merit`."""
        if wanted is None:
            merit = np.zeros(len(names)) if merit is None else merit
            if len(names) > most:
                which = "those with the most readings" if np.ptp(merit) else "the first"
                self.notes.append(
                    f"{most} of {len(names)} {kind}s are shown, {which}. Choose with plot({kind}s=...)."
                )
            return sorted(np.argsort(-merit, kind="stable")[:most].tolist())
        keys = wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        chosen = [name_of(entry) for key in keys for entry in entries_of(key)]
        for name in chosen:
            if name not in names:
                raise checks.unknown(name, kind, names)
        if len(chosen) > MOST_PANELS:
            raise DataError(
                f"{len(chosen)} {kind}s cannot be read on one figure. Choose up to {MOST_PANELS}."
            )
        return [names.index(name) for name in chosen]

    def open(self, width: float, height: float) -> Figure:
        """`height` is that of the panels, in inches."""
        size = (width, height + 0.9 + 0.16 * len(self.notes))
        if self.path is not None:  # Bound for a file, it needs no display and leaves nothing open.
            return Figure(figsize=size, layout="constrained")
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")

    def finish(self, figure: Figure) -> Figure:
        """Add the frame, and write the file if there is to be one."""
        width, height = figure.get_size_inches().tolist()
        entries: dict[str, Artist] = {}
        for axes in figure.axes:
            _style(axes)
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        # The title and the legend each have a line of their own, so that no length of either makes them meet.
        figure.suptitle(
            self.title + "\n",
            linespacing=1.5,
            x=0.1 / width,
            ha="left",
            size=12,
            weight="bold",
            color=INK,
            **LITERAL,
        )
        corner = (0.1 / width, 1 - 0.28 / height)
        look: Look = {"frameon": False, "fontsize": 9, "borderaxespad": 0, "handletextpad": 0.5}
        if entries:
            figure.legend(
                entries.values(),
                list(entries),
                loc="upper left",
                bbox_to_anchor=corner,
                ncols=len(entries),
                **look,
            )
        if self.notes:
            text = "\n".join(textwrap.fill(note, int(15 * width)) for note in self.notes)
            figure.supxlabel(text, x=0.1 / width, ha="left", size=8.5, color=GREY, **LITERAL)
        if self.path is not None:
            save_figure(figure, self.path)
        return figure


def name_panel(axes: Axes, name: str, remark: str = "") -> None:
    name = name if len(name) <= 44 else f"{name[:30]}…{name[-13:]}"
    axes.set_title(name, loc="left", size=10, weight="bold", color=INK, pad=4, **LITERAL)
    axes.set_title(remark, loc="right", size=8.5, color=GREY, pad=4, **LITERAL)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _style(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#b4bac1")
    axes.tick_params(which="both", labelsize=8.5, color="#b4bac1", labelcolor=INK)
    axes.grid(color="#e9ecef", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.xaxis.label.set(size=9, color=INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8.5)
