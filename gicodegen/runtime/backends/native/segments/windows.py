"""Stretches of one series as a batch, whose arrays are views of the series' own."""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.jobs import Part, SmootherJob, Totals, changed
from gicodegen.runtime.data.accepted import Floats


class Windows(NamedTuple):
    """Stretches of so many `rows`. The first starts at the row `first`, each next `stride` later."""

    first: int
    rows: int
    series: int = 1
    stride: int = 0

    def one(self, index: int) -> "Windows":
        return Windows(self.first + index * self.stride, self.rows)

    def bare_job(self, job: SmootherJob, start: Floats | None, smooth: bool = False) -> SmootherJob:
        """It keeps nothing of its rows. Without a packed `start`, each window starts as the series does."""
        given = job.given
        given = given._replace(
            series=self.series,
            rows=self.rows,
            first_step=given.first_step + self.first,
            predict_first=given.predict_first or self.first > 0,
            y=self._view(given.y),
            inputs=self._view(given.inputs),
            times=self._view(given.times, extra=1),
            gaps=self._view(given.gaps),
            values=given.values if start is None else given.values._replace(start=start),
            stagger=self.stride,
        )
        faults, totals = (
            np.zeros((self.series, 4)),
            [np.empty((self.series, *x.shape[1:])) for x in job.totals],
        )
        beginning = np.empty_like(totals[1]) if smooth else None
        return SmootherJob(given, faults, Totals(*totals), smooth, beginning=beginning, passes=job.passes)

    def full_job(self, job: SmootherJob, start: Floats | None, ending: Floats | None) -> SmootherJob:
        """It fills in its rows of the job's results."""
        return self.bare_job(job, start, job.smooth)._replace(
            track=self._view(job.track),
            innovations=self._view(job.innovations),
            rejected=self._view(job.rejected),
            backward_steps=self._view(job.backward_steps),
            ending=ending if job.smooth else None,
        )

    def _view(self, part: Part, extra: int = 0) -> Part:
        def windows(rows: Floats) -> Floats:
            size, shape = rows[0, :1].nbytes, (self.series, self.rows + extra, *rows.shape[2:])
            strides = self.stride * size, size, *rows.strides[2:]
            return np.ndarray(shape, float, rows, self.first * size, strides) if size else rows

        return changed(part, windows)
