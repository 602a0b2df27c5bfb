"""`gicodegen fit`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from gicodegen.cli.options.common import (
    FIT,
    OUTPUT,
    DataPath,
    ModelPath,
    ParamOptions,
    Threads,
    assignments,
    check_outputs,
    number,
    option,
)
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import PriorOptions
from gicodegen.cli.runs.folder import Scheduler, fit_in_folder, is_folder, source_of
from gicodegen.errors import DataError, NumericalError


def fit(
    model: ModelPath,
    data: DataPath,
    free: Annotated[list[str], option(FIT, "NAMES", "The params to fit, with commas between them.")],
    data_options: DataOptions,
    params: ParamOptions,
    prior: PriorOptions,
    model_options: ModelOptions,
    bound: Annotated[
        list[str] | None,
        option(FIT, "NAME=LOW:HIGH", "Limits for a free param, such as g=0:100 or c=0:. Repeat for more."),
    ] = None,
    max_iterations: Annotated[
        int | None, option(FIT, "N", "Give up after these. Default: 1000.", least=1)
    ] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, option(OUTPUT, "FILE", "Save the fit as JSON, which --params reads.", "--out", "-o")
    ] = None,
) -> None:
    """Find the params that make the readings most likely."""
    if str(out) == "-":
        raise DataError("the summary goes to standard output, so --out needs the name of a file.")
    # The file of --params may be replaced: that is how a fit is carried on.
    check_outputs([out], [model, data])
    in_folder, left_out = is_folder(data, scheduler, data_options), 0
    bounds = {name: _interval(name, text) for name, text in assignments(bound, "--bound", "g=0:100").items()}
    values, estimator = params.values(), model_options.open(model)
    params.refuse_foreign_fit(estimator.params)
    names = [name for text in free for name in _names(text, estimator.params)]
    prior.refuse_freezing(estimator, values, names)
    start = prior.values(estimator, values)
    limit = {} if max_iterations is None else {"max_iterations": max_iterations}
    options: dict[str, Any] = {"free": names, "bounds": bounds, "threads": threads, **limit}
    if in_folder:
        source = source_of(data, estimator, data_options, values)
        source = replace(source, conditions={**source.conditions, **start})
        result, left_out = fit_in_folder(estimator, source, scheduler, out, **options)
    else:
        table = data_options.read(data, estimator)
        with table.naming_lines():
            result = estimator.fit(table.y, params=values, **start, **options, **table.conditions)
    if out is not None:
        result.save(out)
    print(result, flush=True)
    if not result.converged:
        kept = "" if out is None else f" To carry on from there, pass --params {out}."
        raise NumericalError(f"the fit did not converge, so these values are only the best it found.{kept}")
    if left_out:
        raise DataError(f"the fit leaves out {left_out:,} series, named above. Mend or remove their rows.")


def _names(text: str, known: dict[str, float]) -> list[str]:
    """A name such as a_{1,2} is not split."""
    return [text] if text in known else [name.strip() for name in text.split(",") if name.strip()]


def _interval(name: str, text: str) -> list[float | None]:
    ends = text.split(":")
    if len(ends) != 2:
        raise DataError(
            f"--bound takes LOW:HIGH, of which one may be empty, as in {name}=0:100, not {text!r}."
        )
    return [number(end, f"--bound {name}") if end.strip() else None for end in ends]
