"""A line on standard error that follows a fit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[Callable[[int, float], None]]:
    """Yield a function of the iteration and its log-likelihood. None means: only on a terminal."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda iteration, height: None
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (SpinnerColumn(), "{task.description}", TimeElapsedColumn())
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as line:
        task = line.add_task("Fitting: preparing the gradient", total=None)
        yield lambda iteration, height: line.update(
            task, description=f"Fitting: iteration {iteration}, log-likelihood {height:.4f}"
        )
