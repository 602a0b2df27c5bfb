"""The table that `filter` and `smooth` write."""

from collections.abc import Sequence

import numpy as np

from gicodegen.cli.options.estimates import EstimateOptions
from gicodegen.runtime.algorithms.readings import predicted_measurements
from gicodegen.runtime.data.frames import add_column
from gicodegen.runtime.results.grouped import Grouped, One, grouped_columns
from gicodegen.runtime.results.posterior import Posterior, columns_of

Columns = dict[str, np.ndarray]


def batches_of(result: One | Grouped[One]) -> list[One]:
    return result._batches if isinstance(result, Grouped) else [result]


def table_of(result: One | Grouped[One], wanted: EstimateOptions) -> Columns:
    """A row for each of the data's, in its order, and then the forecast's."""
    if isinstance(result, Grouped):
        parts = [grouped_columns(result, lambda batch: _columns(batch, wanted))]
    else:
        parts = [_columns(result, wanted)]
    if wanted.forecaster:
        parts += [_columns(wanted.forecaster(batch), wanted) for batch in batches_of(result)]
    return stacked(parts)


def stacked(parts: Sequence[Columns]) -> Columns:
    """One below the other, with the columns of the first. Where a part lacks one, it is NaN or false."""
    if len(parts) == 1:
        return parts[0]

    def column(part: Columns, name: str) -> np.ndarray:
        blank = False if parts[0][name].dtype == bool else np.nan
        return part[name] if name in part else np.full(len(next(iter(part.values()))), blank)

    return {name: np.concatenate([column(part, name) for part in parts]) for name in parts[0]}


def _columns(result: Posterior, wanted: EstimateOptions) -> Columns:
    columns = columns_of(result)
    if not wanted.has_std and result.covariances is not None:  # A forecast always has them.
        for name in result.axes:
            del columns[f"{name}_std"]
    for chance in wanted.chances:
        for name, values in zip(result.states, np.moveaxis(result.quantiles(chance), -1, 0), strict=True):
            add_column(columns, f"{name}_q{chance}", values.ravel())

    def add(suffix: str, values: np.ndarray, deviations: np.ndarray) -> None:
        for i, name in enumerate(result.measurements):
            add_column(columns, f"{name}_{suffix}", values[..., i].ravel())
            add_column(columns, f"{name}_{suffix}_std", deviations[..., i].ravel())

    if wanted.innovations and result.innovations is not None:
        add("innovation", result.innovations, np.sqrt(result.innovation_variances))
        add_column(columns, "nis", result.nis.ravel())
    if wanted.fitted:
        fitted = predicted_measurements(result, noise=False)
        add("fitted", fitted.means, fitted.std)
    return columns
