"""The command line. A command reads its options, calls the library and writes what comes back."""

from collections.abc import Sequence
from typing import Annotated

import typer

import gicodegen
from gicodegen.cli.build import build
from gicodegen.cli.command import command
from gicodegen.cli.compare import compare
from gicodegen.cli.estimate import filter, smooth
from gicodegen.cli.export import export
from gicodegen.cli.fit import fit
from gicodegen.cli.simulate import simulate

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

app.command()(command(build))
app.command()(command(simulate))
app.command()(command(filter))
app.command()(command(smooth))
app.command()(command(fit))
app.command()(command(compare))
app.command()(command(export))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gicodegen {gicodegen.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compile a sympy state-space model into a Kalman filter and smoother, and run it on data files."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        app(arguments, prog_name="gicodegen")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
