"""`gicodegen fit`"""

from pathlib import Path
from typing import Annotated, TypedDict

from gicodegen.cli.options.common import (
    FIT,
    OUTPUT,
    DataPath,
    HeldNames,
    ModelPath,
    Option,
    Threads,
    assignments,
    check_outputs,
    names_in,
    number,
)
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.folder import Scheduler, folder_key
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import RunOptions
from gicodegen.cli.options.several import Files, MoreData, PerFile
from gicodegen.errors import DataError, NumericalError


class _Search(TypedDict):
    free: list[str]
    bounds: dict[str, tuple[float | None, float | None]]
    threads: int | None
    max_iterations: int


def fit(
    model: ModelPath,
    data: DataPath,
    free: Annotated[list[str], Option(FIT, "NAMES", "The params to fit, with commas between them.")],
    data_options: DataOptions,
    given: RunOptions,
    model_options: ModelOptions,
    more: MoreData = None,
    bound: Annotated[
        list[str] | None,
        Option(FIT, "NAME=LOW:HIGH", "Limits for a free param, such as g=0:100 or c=0:. Repeat for more."),
    ] = None,
    max_iterations: Annotated[int, Option(FIT, "N", "Give up after these. Default: 1000.", least=1)] = 1000,
    held: HeldNames = None,
    per_file: PerFile = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, Option(OUTPUT, "FILE", "Save the fit as JSON, which --params reads.", "-o")
    ] = None,
) -> None:
    """Find the params that make the readings most likely."""
    if str(out) == "-":
        raise DataError("the summary goes to standard output, so --out needs the name of a file.")
    # The file of --params may be replaced: that is how a fit is carried on.
    files = Files(data, more, per_file)
    check_outputs([out], [model, *files.paths])
    by, left_out = folder_key(data, scheduler, data_options), 0
    bounds = {name: _interval(name, text) for name, text in assignments(bound, "--bound", "g=0:100").items()}
    estimator = model_options.open(model)
    overrides, data_options = given.overrides(estimator), data_options.holding(held, estimator)
    names = names_in(free, estimator.params)
    given.refuse_freezing(estimator, names)
    search = _Search(free=names, bounds=bounds, threads=threads, max_iterations=max_iterations)
    if by is not None:
        from gicodegen.cli.runs.folder import fit_in_folder, source_of

        source = source_of(data, by, estimator, data_options, overrides)
        result, left_out = fit_in_folder(estimator, source, scheduler, out, **search)
    else:
        table = files.read(data_options, estimator)
        with table.naming_lines():
            result = estimator.fit(table.y, **search, **table.conditions(overrides))
    if out is not None:
        result.save(out)
    print(result, flush=True)
    if not result.converged:
        kept = "" if out is None else f" To carry on from there, pass --params {out}."
        raise NumericalError(f"the fit did not converge, so these values are only the best it found.{kept}")
    if left_out:
        raise DataError(f"the fit leaves out {left_out:,} series, named above. Mend or remove their rows.")


def _interval(name: str, text: str) -> tuple[float | None, float | None]:
    ends = text.split(":")
    if len(ends) != 2:
        raise DataError(
            f"--bound takes LOW:HIGH, of which one may be empty, as in {name}=0:100, not {text!r}."
        )
    low, high = (number(end, f"--bound {name}") if end.strip() else None for end in ends)
    return low, high
