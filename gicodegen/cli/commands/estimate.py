"""`gicodegen filter` and `gicodegen smooth`"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from gicodegen.cli.options.common import RUN, DataPath, HeldNames, ModelPath, Option
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.cli.options.folder import Scheduler, folder_key, out_folder
from gicodegen.cli.options.future import read_future
from gicodegen.cli.options.model import ModelOptions
from gicodegen.cli.options.prior import RunOptions
from gicodegen.cli.options.several import Files, MoreData, PerFile
from gicodegen.cli.runs.live import filter_live, is_text_pipe
from gicodegen.cli.runs.whole import estimate_whole
from gicodegen.errors import DataError
from gicodegen.runtime.data.limits import MOST_ROWS


def smooth(
    model: ModelPath,
    data: DataPath,
    wanted: EstimateOptions,
    data_options: DataOptions,
    given: RunOptions,
    model_options: ModelOptions,
    more: MoreData = None,
    held: HeldNames = None,
    per_file: PerFile = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each row's state from all the readings."""
    _estimate(
        model,
        Files(data, more, per_file),
        wanted,
        data_options,
        given,
        model_options,
        held,
        scheduler,
        smooth=True,
    )


def filter(
    model: ModelPath,
    data: DataPath,
    wanted: EstimateOptions,
    data_options: DataOptions,
    given: RunOptions,
    model_options: ModelOptions,
    more: MoreData = None,
    lag: Annotated[
        int, Option(RUN, "N", "Answer each row N rows later, smoothed over those.", least=0, most=MOST_ROWS)
    ] = 0,
    held: HeldNames = None,
    per_file: PerFile = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each row's state from the readings so far. A pipe is answered row by row."""
    _estimate(
        model,
        Files(data, more, per_file),
        wanted,
        data_options,
        given,
        model_options,
        held,
        scheduler,
        lag=lag,
    )


def _estimate(
    model: Path,
    files: Files,
    wanted: EstimateOptions,
    options: DataOptions,
    given: RunOptions,
    model_options: ModelOptions,
    held: list[str] | None,
    scheduler: str | None,
    smooth: bool = False,
    lag: int = 0,
) -> None:
    """Choose the kind of run: on a folder, row by row, or on a whole table."""
    if (by := folder_key(files.first, scheduler, options)) is not None:
        from gicodegen.cli.runs.folder import estimate_in_folder, source_of

        out, estimator = out_folder(wanted, options, lag), model_options.open(model)
        source = source_of(
            files.first, by, estimator, options.holding(held, estimator), given.overrides(estimator)
        )
        return estimate_in_folder(estimator, source, scheduler, wanted, out, smooth)

    wanted.check(options, [model, *files.paths, given.params])
    whole = wanted.needing_all_rows()
    if lag and whole:
        raise DataError(f"--lag works row by row, and {whole[0]} needs all the rows. Use smooth for it.")
    estimator = model_options.open(model)
    overrides, options = given.overrides(estimator), options.holding(held, estimator)
    if lag or (not smooth and not whole and wanted.to_standard_output and is_text_pipe(files)):
        return filter_live(estimator, files, options, wanted, lag, overrides)

    wanted = replace(wanted, forecaster=read_future(wanted.future, wanted.forecast, estimator, options))
    table = files.read(options, estimator)
    method = estimator.smooth if smooth else estimator.filter
    estimate_whole(
        partial(method, **table.conditions(overrides), **wanted.arguments()),
        table,
        replace(options, stamp_unit=table.clock["stamp_unit"]),
        wanted,
    )
