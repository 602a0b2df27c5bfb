"""A line on standard error that follows a long job."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def showing_progress(
    wanted: bool | None, text: str, total: int | None = None
) -> Iterator[Callable[[str, int], None]]:
    """Yield a function of the new text and of how much more is done. None means: only on a terminal."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda text, done: None
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    console = Console(stderr=True)
    spinner = (SpinnerColumn(), "{task.description}", TimeElapsedColumn())
    columns = spinner if total is None else (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as line:
        task = line.add_task(text, total=total)
        yield lambda text, done: line.update(task, description=text, advance=done)
