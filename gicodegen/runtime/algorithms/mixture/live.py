"""A live filter's last rows, from which a mixture is smoothed by running them again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.algorithms.live.estimate import MixtureEstimate
from gicodegen.runtime.backends.jobs import Given, MixtureJob, Track
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.engine import Engine


class PastRow(NamedTuple):
    """A sensor's second reading of one state makes another, with the same `row`."""

    row: int
    given: Given

    @classmethod
    def of(cls, row: int, given: Given) -> "PastRow":
        """With its own copy of what the next row will overwrite."""
        assert given.values.start is not None
        arrays = {name: getattr(given, name).copy() for name in ("y", "inputs", "times", "gaps")}
        values = given.values._replace(start=given.values.start.copy())
        return cls(row, given._replace(values=values, **arrays))


def smooth_rows(engine: Engine, past: Sequence[PastRow]) -> tuple[list[MixtureEstimate], Floats]:
    """The estimates of all but the last row, and the job's record of faults."""
    first, manifest, n = past[0].given, engine.manifest, len(engine.manifest.states)
    assert first.mixing and first.times is not None

    def joined(name: str) -> Floats:
        return np.hstack([getattr(each.given, name)[:, -1:] for each in past])

    schedule = [(given.first_step + 1, given.predict_first, given.predict_first) for _, given in past]
    given = first._replace(
        rows=len(past),
        y=joined("y"),
        inputs=joined("inputs"),
        times=np.hstack([first.times[:, :1], joined("times")]),
        gaps=joined("gaps"),
        mixing=first.mixing._replace(schedule=np.array([schedule], dtype=float)),
    )
    job, shape = MixtureJob.for_totals(given, n), (1, len(past))
    parts = [np.empty((*shape, size)) for size in (n, n * n, manifest.mode_count)]
    mixtures = np.empty((*shape, *job.totals.end.shape[1:]))
    track = Track(parts[0], parts[1].reshape(*shape, n, n))
    engine.backend.run(
        job._replace(smooth=True, track=track, mode_probabilities=parts[2], mixtures=mixtures), 1
    )
    numbers = np.dstack([*parts, mixtures.reshape(*shape, -1), np.empty((*shape, 1))])[0]
    by_row = {
        row: MixtureEstimate(row, own, n, 0, manifest.mode_count)
        for (row, _), own in zip(past, numbers, strict=True)
    }
    return list(by_row.values())[:-1], job.faults[0]
