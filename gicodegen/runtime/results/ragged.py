"""The results of a long table that ran as one job. Those of a single series are cut out only on demand."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from gicodegen.common.lazy import cached_property
from gicodegen.runtime.backends.jobs import Totals
from gicodegen.runtime.data.frames import NativeFrame, Origin, add_column, to_frame
from gicodegen.runtime.data.long_table import LongTable
from gicodegen.runtime.results.failures import Failure
from gicodegen.runtime.results.grouped import Grouped
from gicodegen.runtime.results.posterior import BY_ROW, One, Posterior, columns_of


class Strung(NamedTuple):
    """All the series of a table, one after the other. None has failed or lost precision."""

    table: LongTable
    rows: Posterior
    """As if they were one series, of which only the fields by row mean anything."""
    totals: Totals

    def batch(self, chosen: np.ndarray) -> Posterior:
        """Of some series of one length."""
        whole, rows, problem = self.rows, self.table.split.rows_of(chosen), self.table.problem(chosen)
        log_likelihood, end, tallies = (array[chosen] for array in self.totals)
        return whole._as(
            Posterior,
            **{name: array[0][rows] for name in BY_ROW if (array := getattr(whole, name)) is not None},
            times=problem.timeline and problem.timeline.stamps,
            log_likelihood=log_likelihood,
            _run=whole._run._replace(
                problem=problem, end=end, imprecise_rows=np.full(len(chosen), -1.0), tallies=tallies
            ),
        )


class Ragged(Grouped[One], Generic[One]):
    def __init__(self, strung: Strung, origin: Origin, kind: type[One]) -> None:
        self._strung, self._split, self._origin, self._kind = strung, strung.table.split, origin, kind

    @cached_property
    def _batches(self) -> list[One]:  # type: ignore[override]
        return list(map(self._batch, self._split.batches()))

    @cached_property
    def _table_rows(self) -> list[np.ndarray]:  # type: ignore[override]
        return list(map(self._split.table_rows_of, self._split.batches()))

    @cached_property
    def _indices(self) -> dict[Hashable, int]:
        return {key: index for index, key in enumerate(self._split.labels)}

    def _batch(self, chosen: np.ndarray) -> One:
        found = self._strung.batch(chosen)
        return found._as(self._kind, _run=found._run._replace(origin=replace(self._origin, index=None)))

    def __getitem__(self, key: Hashable) -> One:
        return self._batch(np.array([self._indices[key]])).series(0)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._split.labels)

    def __len__(self) -> int:
        return len(self._split.keys)

    @property
    def failures(self) -> dict[Hashable, Failure]:
        return {}

    @property
    def log_likelihood(self) -> float:
        return float(self._strung.totals.log_likelihood.sum())

    def to_frame(self, library: str | None = None) -> NativeFrame:
        split, rows = self._split, self._strung.rows
        keys = np.asarray(split.labels)
        keys = keys.astype(object) if keys.dtype.kind == "U" else keys  # Frames take those far quicker.
        columns = {self._origin.key_name: np.repeat(keys, split.lengths)}
        for name, column in columns_of(
            rows._as(Posterior, _run=rows._run._replace(origin=self._origin)).series(0)
        ).items():
            add_column(columns, name, column)
        if split.order is not None:
            places = np.empty_like(split.order)
            places[split.order] = np.arange(len(places))
            columns = {name: column[places] for name, column in columns.items()}
        return to_frame(columns, self._origin, library)
