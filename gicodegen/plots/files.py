"""Write a figure to a file."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from gicodegen.common.atomic import atomic_write, check_destination
from gicodegen.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "tif", "tiff")
DOTS_PER_INCH = 140


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Raise DataError if `save_figure` could not write there. Touches nothing."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"a plot's path must be the name of a file, not {path!r}.")
    if _format(path) not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise DataError(f"cannot write a plot to {path}: end its name with one of {endings}.")
    check_destination(path)


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure, whole or not at all, in the format that the name's ending gives."""
    drawn = io.BytesIO()  # Some formats seek, which a pipe cannot.
    figure.savefig(drawn, format=_format(path), dpi=DOTS_PER_INCH)
    with atomic_write(path) as file:
        file.write(drawn.getbuffer())


def _format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower().removeprefix(".")
