"""A table whose rows `by=` splits into series."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gicodegen.common.lazy import cached_property
from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Floats, Keys, Overrides
from gicodegen.runtime.data.problem import Problem, pose


@dataclass(frozen=True)
class Split:
    """The series are in the order in which their keys first appear."""

    keys: np.ndarray
    lengths: np.ndarray
    order: np.ndarray | None
    """The table's rows, series by series, unless they stand so already."""

    @classmethod
    def by(cls, by: Keys | None, rows: int) -> "Split":
        keys = np.asarray(by)
        if keys.shape != (rows,):
            raise DataError(f"by has shape {keys.shape}, but it must hold a key for each of the {rows} rows.")
        try:
            # Keys mostly come in runs, and only the first of each run needs looking at.
            starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
            heads = keys[starts]
            missing = (heads != heads) | (np.equal(heads, None) if heads.dtype == object else False)  # type: ignore[call-overload]
            if missing.any():
                row = int(starts[missing.argmax()])
                raise checks.at_row(row, "the key that says which series it belongs to is missing.")
            _, firsts, of_run = np.unique(heads, return_index=True, return_inverse=True)
        except TypeError as error:
            raise DataError(f"the keys of by= must be of one kind, with none missing: {error}") from None
        runs = np.diff(starts, append=rows)
        if len(firsts) == len(heads):
            return cls(heads, runs, None)
        rank = np.argsort(np.argsort(firsts)).astype(
            np.min_scalar_type(len(firsts))
        )  # Short ones sort faster.
        series = np.repeat(rank[of_run], runs)
        return cls(heads[np.sort(firsts)], np.bincount(series), np.argsort(series, kind="stable"))

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def labels(self) -> list[Hashable]:
        # Nanosecond date-times would turn into integers in `tolist`.
        return list(self.keys) if self.keys.dtype.kind in "Mm" else self.keys.tolist()

    def in_order(self, column: np.ndarray) -> np.ndarray:
        return column if self.order is None else column.take(self.order, axis=0)

    def batches(self, one_by_one: bool = False, among: np.ndarray | None = None) -> list[np.ndarray]:
        """The series of each length, by key. `among` may say which to take."""
        by_key = np.argsort(self.keys)
        by_key = by_key if among is None else by_key[among[by_key]]
        if one_by_one or not len(by_key):
            return list(by_key[:, None])
        by_length = by_key[np.argsort(self.lengths[by_key], kind="stable")]
        return np.split(by_length, np.flatnonzero(np.diff(self.lengths[by_length])) + 1)

    def rows_of(self, batch: np.ndarray) -> np.ndarray:
        """(series, rows): where the rows of a batch stand once they are in order."""
        return self.offsets[batch, None] + np.arange(self.lengths[batch[0]])

    def table_rows_of(self, batch: np.ndarray) -> np.ndarray:
        return self.rows_of(batch) if self.order is None else self.order[self.rows_of(batch)]


@dataclass(frozen=True)
class LongTable:
    """Its arrays are led by an axis of rows, series by series."""

    manifest: Manifest
    split: Split
    y: Floats
    inputs: Floats
    stamps: np.ndarray | None
    overrides: Overrides

    def problem(self, batch: np.ndarray) -> Problem:
        """Of some series of one length."""
        rows, labels = self.split.rows_of(batch), [self.split.labels[i] for i in batch.tolist()]
        inputs = self.inputs[rows] if self.manifest.inputs else None
        stamps = None if self.stamps is None else self.stamps[rows]
        return pose(self.manifest, self.y[rows], labels, inputs=inputs, times=stamps, **self.overrides)
