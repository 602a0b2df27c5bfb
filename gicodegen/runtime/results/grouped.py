"""The results for a long table that `by=` split into series."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.data.dataset import Dataset
from gicodegen.runtime.data.frames import NativeFrame, Origin, to_frame
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.posterior import One, Posterior, columns_of

Many = TypeVar("Many")


class Grouped(Mapping[Hashable, One]):
    """Each key's `Result`, in the order in which the keys first appear."""

    def __init__(self, batches: list[One], table_rows: list[np.ndarray], origin: Origin) -> None:
        self._batches, self._table_rows, self._origin = batches, table_rows, origin
        places = [
            (int(rows[series, 0]), key, batch, series)
            for batch, rows in zip(batches, table_rows, strict=True)
            for series, key in enumerate(batch._run.problem.labels or ())
        ]
        self._places = {key: (batch, series) for _, key, batch, series in sorted(places, key=lambda p: p[0])}

    def __getitem__(self, key: Hashable) -> One:
        batch, series = self._places[key]
        return batch.series(series)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    @property
    def failures(self) -> dict[Hashable, Failure]:
        """By key. A failure's row counts within its series."""
        return {key: batch.failures[i] for key, (batch, i) in self._places.items() if i in batch.failures}

    @property
    def log_likelihood(self) -> float:
        """Of all the series together; NaN if one failed."""
        return float(sum(np.sum(batch.log_likelihood) for batch in self._batches))

    def quantiles(self, q: ArrayLike) -> Floats:
        """As `Result.quantiles`, for the rows of `to_frame`."""

        def by_row(batch: One) -> dict[str, np.ndarray]:
            found = np.moveaxis(batch.quantiles(q), (-3, -2), (0, 1))
            return {"": found.reshape(-1, *found.shape[2:])}

        return np.moveaxis(grouped_columns(self, by_row)[""], 0, -2)

    def to_frame(self, library: str | None = None) -> NativeFrame:
        """As `Result.to_frame`, with the key in front and the rows in the table's order."""
        return to_frame(grouped_columns(self), self._origin, library)

    def __repr__(self) -> str:
        return f"<results for {len(self)} series by {self._origin.key_name!r}, {len(self.failures)} failed>"


def grouped_columns(
    result: Grouped[One], columns: Callable[[One], dict[str, np.ndarray]] = columns_of
) -> dict[str, np.ndarray]:
    parts = [columns(batch) for batch in result._batches]
    # Rows chosen with at= have no place in the table, so they follow their series' first.
    places = [
        rows.ravel() if batch._run.chosen_rows is None else np.repeat(rows[:, 0], len(batch._run.chosen_rows))
        for batch, rows in zip(result._batches, result._table_rows, strict=True)
    ]
    order = np.argsort(np.concatenate(places), kind="stable")
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def assemble(
    dataset: Dataset,
    found: list[Posterior],
    kind: type[One],
    group: Callable[[list[One], list[np.ndarray], Origin], Many],
) -> One | Many:
    """The problems' results, each as a `kind`, in the shape in which the data came."""
    whole = dataset.origin if found[0]._run.chosen_rows is None else replace(dataset.origin, index=None)
    origin = whole if dataset.table_rows is None else replace(whole, index=None)
    results = [each._as(kind, _run=each._run._replace(origin=origin)) for each in found]
    if dataset.table_rows is not None:
        return group(results, dataset.table_rows, whole)
    return results[0].series(0) if dataset.problems[0].labels is None else results[0]
