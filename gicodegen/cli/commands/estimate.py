"""`gicodegen filter` and `gicodegen smooth`"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from gicodegen.cli.options.common import RUN, DataPath, ModelPath, ParamOptions, option
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.options.future import read_future
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import Prior, PriorOptions
from gicodegen.cli.runs.folder import Scheduler, check_for_folder, estimate_in_folder, is_folder, source_of
from gicodegen.cli.runs.live import filter_live, is_text_pipe
from gicodegen.cli.runs.whole import estimate_whole
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.limits import MOST_ROWS


def smooth(
    model: ModelPath,
    data: DataPath,
    wanted: EstimateOptions,
    data_options: DataOptions,
    params: ParamOptions,
    prior: PriorOptions,
    model_options: ModelOptions,
    iterations: Annotated[
        int,
        option(RUN, "N", "At most this many passes, each linearised about the one before.", least=1),
    ] = 1,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each row's state from all the readings."""
    if is_folder(data, scheduler, data_options):
        check_for_folder(wanted, data_options)
        if wanted.future:
            raise DataError("--future does not work on a folder. Leave it out, or give one file.")
        estimator, values, start = _open(model, model_options, params, prior)
        source = source_of(data, estimator, data_options, values)
        source = replace(source, conditions={**source.conditions, **start})
        return estimate_in_folder(estimator, source, scheduler, wanted, smooth=True, iterations=iterations)
    wanted.check(data_options, [model, data, params.params])
    estimator, values, start = _open(model, model_options, params, prior)
    wanted = replace(wanted, forecaster=read_future(wanted.future, wanted.forecast, estimator, data_options))
    method = partial(estimator.smooth, params=values, iterations=iterations, **start)
    estimate_whole(method, data_options.read(data, estimator), data_options, wanted)


def filter(
    model: ModelPath,
    data: DataPath,
    wanted: EstimateOptions,
    data_options: DataOptions,
    params: ParamOptions,
    prior: PriorOptions,
    model_options: ModelOptions,
    lag: Annotated[
        int, option(RUN, "N", "Answer each row N rows later, smoothed over those.", least=0, most=MOST_ROWS)
    ] = 0,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each row's state from the readings so far. A pipe is answered row by row."""
    if is_folder(data, scheduler, data_options):
        check_for_folder(wanted, data_options, lag)
        if wanted.future:
            raise DataError("--future does not work on a folder. Leave it out, or give one file.")
        estimator, values, start = _open(model, model_options, params, prior)
        source = source_of(data, estimator, data_options, values)
        source = replace(source, conditions={**source.conditions, **start})
        return estimate_in_folder(estimator, source, scheduler, wanted, smooth=False)
    wanted.check(data_options, [model, data, params.params])
    whole = wanted.needing_all_rows()
    if lag and whole:
        raise DataError(f"--lag works row by row, and {whole[0]} needs all the rows. Use smooth for it.")
    estimator, values, start = _open(model, model_options, params, prior)
    wanted = replace(wanted, forecaster=read_future(wanted.future, wanted.forecast, estimator, data_options))
    if lag or (not whole and wanted.to_standard_output and is_text_pipe(data)):
        filter_live(estimator, data, data_options, wanted, lag, {"params": values, **start})
    else:
        method = partial(estimator.filter, params=values, **start)
        estimate_whole(method, data_options.read(data, estimator), data_options, wanted)


def _open(
    model: Path, model_options: ModelOptions, params: ParamOptions, prior: PriorOptions
) -> tuple[Estimator, dict[str, float], Prior]:
    """The estimator, its params' values and its prior, checked before any data is read."""
    values, estimator = params.values(), model_options.open(model)
    params.refuse_foreign_fit(estimator.params)
    checks.param_values(estimator._engine.manifest, values, None)
    return estimator, values, prior.values(estimator, values)
