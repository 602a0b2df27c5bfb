"""The command line. A command reads its options, calls the library and writes what comes back."""

from collections.abc import Sequence

import click

from gicodegen.cli.command import Command
from gicodegen.cli.commands.build import build
from gicodegen.cli.commands.compare import compare
from gicodegen.cli.commands.estimate import filter, smooth
from gicodegen.cli.commands.export import export
from gicodegen.cli.commands.fit import fit
from gicodegen.cli.commands.simulate import simulate


@click.group(context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gicodegen", message="gicodegen %(version)s")
def app() -> None:
    """Compile a sympy state-space model into a Kalman filter and smoother, and run it on data files."""


for function in (build, simulate, filter, smooth, fit, compare, export):
    app.add_command(Command(function))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        app(arguments, prog_name="gicodegen")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
