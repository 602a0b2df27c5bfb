"""--forecast and --future: the rows past the end of the data, and what is known of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gicodegen.cli.messages import led_by
from gicodegen.cli.options.common import assignments, number
from gicodegen.cli.options.data import Data, DataOptions
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.algorithms.forecast import forecast
from gicodegen.runtime.data import checks
from gicodegen.runtime.results.posterior import Posterior


@dataclass(frozen=True)
class SharedFuture:
    """The same rows for every series, at its median gap."""

    steps: int
    inputs: Mapping[str, np.ndarray]

    def __call__(self, batch: Posterior) -> Posterior:
        return forecast(batch, self.steps, None, self.inputs)


@dataclass(frozen=True)
class FutureFile:
    """A table like the data's, less the readings."""

    path: Path
    data: Data
    inputs: tuple[str, ...]
    steps: int | None

    def __call__(self, batch: Posterior) -> Posterior:
        rows = self._rows_for(batch)
        inputs = {name: self.data.y[name][rows] for name in self.inputs}
        try:
            if self.data.times is None:
                return forecast(batch, rows.shape[-1], None, inputs)
            return forecast(batch, None, self.data.y[self.data.times][rows], inputs)
        except DataError as error:
            raise led_by(f"--future {self.path}: ", error) from None

    def _rows_for(self, batch: Posterior) -> np.ndarray:
        """Their places in the table, led by an axis of series if there are keys."""
        if self.data.by is None:
            return np.arange(self.steps or self.data.rows)
        keys = batch._run.problem.labels or ()
        if absent := [key for key in keys if key not in self.data.rows_by_key]:
            raise DataError(f"{self.path} has no rows for the series {absent[0]!r}. Add them.")
        return np.array([self.data.rows_by_key[key][: self.steps] for key in keys])


def file_of(texts: list[str] | None) -> Path | None:
    """The file that --future names, unless it gives values."""
    files = [Path(text) for text in texts or () if "=" not in text or _is_file(text)]
    if files and len(texts or ()) > 1:
        raise DataError("--future takes one file, or else NAME=VALUE for each input.")
    return files[0] if files else None


def read_future(
    texts: list[str] | None, steps: int | None, estimator: Estimator, options: DataOptions
) -> SharedFuture | FutureFile | None:
    """What forecasts a batch of results, if a forecast is wanted."""
    if path := file_of(texts):
        return _from_file(path, steps, estimator.inputs, options)
    return _from_values(texts, steps, estimator.inputs) if texts or steps else None


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # A long list of values is no file's name.
        return False


def _from_values(texts: list[str] | None, steps: int | None, names: tuple[str, ...]) -> SharedFuture:
    inputs = {}
    for name, text in assignments(texts, "--future", "u=0.5").items():
        if name not in names:
            raise DataError(f"--future: {checks.unknown(name, 'input', names)}")
        inputs[name] = np.squeeze([number(part, f"--future {name}") for part in text.split(",")])
        if not np.isfinite(inputs[name]).all():
            raise DataError(f"--future {name} must be finite.")
    if absent := [name for name in names if name not in inputs]:
        raise DataError(
            f"--forecast cannot know the model's future inputs. Give --future {absent[0]}=VALUE,... "
            "for each, or --future FILE."
        )
    steps = steps or max(values.size for values in inputs.values())
    for name, values in inputs.items():
        if values.size not in (1, steps):
            raise DataError(
                f"--future {name} has {values.size} values for {steps:,} rows. Give that many, or one."
            )
    return SharedFuture(steps, inputs)


def _from_file(path: Path, steps: int | None, names: tuple[str, ...], options: DataOptions) -> FutureFile:
    if not names and options.time is None:
        raise DataError(f"the model has no inputs to read from {path}, and no --time. Use --forecast N.")
    wanted = (*names, options.time, options.by)
    headers = [
        f"{name}={header}" for name, header in options.read_options().columns.items() if name in wanted
    ]
    options = replace(options, column=headers, sheet=options.sheet if path.suffix == ".xlsx" else None)
    data = options.read_columns(path, names)
    for name in names:
        if (bad := ~np.isfinite(data.y[name])).any():
            raise DataError(f"{data.locate(int(bad.argmax()))}: the future input {name!r} is missing.")
    lengths = {len(rows) for rows in data.rows_by_key.values()} or {data.rows}
    if steps and steps > min(lengths):
        raise DataError(f"--forecast is {steps:,}, but {path} has only {min(lengths):,} rows for a series.")
    if not steps and len(lengths) > 1:
        raise DataError(
            f"the series of {path} have from {min(lengths):,} to {max(lengths):,} rows. "
            f"Give each as many, or add --forecast {min(lengths)}."
        )
    return FutureFile(path, data, names, steps)
