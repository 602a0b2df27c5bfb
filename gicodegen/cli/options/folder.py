"""What goes with a folder of Parquet files as DATA."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from gicodegen.cli.options.common import RUN, Option
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.errors import DataError

Scheduler = Annotated[
    str | None,
    Option(
        RUN, "ADDRESS", "Spread the series over this Dask cluster. DATA is then a folder of Parquet files."
    ),
]


def folder_key(data: Path, scheduler: str | None, options: DataOptions) -> str | None:
    """If DATA is a folder, the column that names its series. Refuses options that do not suit DATA."""
    if str(data) == "-" or not data.is_dir():
        if scheduler is not None:
            given = "standard input" if str(data) == "-" else data
            raise DataError(f"--scheduler needs a folder of Parquet files, and {given} is not a folder.")
        return None
    if options.by is None:
        raise DataError(f"{data} is a folder, so it needs --by: the column that names each row's series.")
    for name in ("separator", "encoding", "sheet"):
        if getattr(options, name) is not None:
            raise DataError(f"--{name} does not apply to a folder of Parquet files. Leave it out.")
    return options.by


def out_folder(wanted: EstimateOptions, options: DataOptions, lag: int) -> Path:
    """Checks as `EstimateOptions.check` does, which would take --out for a file."""
    flags = wanted.flags("plot", "plot_diagnostics", "at", "every", "forecast", "future") + ["--lag"] * bool(
        lag
    )
    if flags:
        raise DataError(f"{flags[0]} does not work on a folder. Leave it out, or give one file.")
    if wanted.out is None or wanted.to_standard_output:
        raise DataError("the results of a folder cannot go to standard output. Name a folder with --out.")
    replace(wanted, out=None).check(options, [])
    return wanted.out
