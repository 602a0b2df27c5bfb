"""Filter or smooth the series in a folder. Each task reads its share and writes a part of the results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar, cast

import numpy as np

from gicodegen.cluster.folder import Share, Source, share_out
from gicodegen.cluster.parts import NewParts, check_out_folder
from gicodegen.cluster.shares import ShareReader, refuse_if_all_failed
from gicodegen.cluster.tasks import Runner
from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.alarms.report import imprecision_among, lost_track, warn
from gicodegen.runtime.alarms.undetermined import undetermined_state
from gicodegen.runtime.algorithms.smoother import Request, estimate_all
from gicodegen.runtime.engine import Engine
from gicodegen.runtime.results.grouped import Grouped, assemble
from gicodegen.runtime.results.posterior import Posterior
from gicodegen.tables import write_table

T = TypeVar("T")

Digest = Callable[[Grouped[Posterior]], tuple[dict[str, np.ndarray], T]]
"""Makes of a share's results the columns to write, and something small to send back."""


@dataclass(frozen=True)
class _Written(Generic[T]):
    part: Path
    digested: T
    doubts: Sequence[GicodegenWarning | None]
    """The first warning of each kind."""


def estimate_folder(
    runner: Runner, source: Source, request: Request, out: Path, digest: Digest[T]
) -> tuple[list[T], dict[str, str]]:
    """What each part sent back, and by key where and why each bad series failed.

    A series with bad data has no rows in `out`. One that diverged has nulls where nothing is known.
    """
    check_out_folder(out, source.folder)
    shares, work = share_out(runner, source), partial(_estimate_share, source, request, digest)
    with NewParts(out) as parts:
        outcomes = runner.run(partial(work, share, parts.path(i)) for i, share in enumerate(shares))
        failures = {key: reason for bad, _ in outcomes for key, reason in bad.items()}
        refuse_if_all_failed(failures, sum(len(share.rows) for share in shares))
        written = [each for _, each in outcomes if each]
        parts.publish([each.part for each in written])
    for of_one_kind in zip(*(each.doubts for each in written), strict=True):
        if doubt := next(filter(None, of_one_kind), None):
            warn(doubt)
    return [each.digested for each in written], failures


def _estimate_share(
    source: Source, request: Request, digest: Digest[T], share: Share, part: Path, engine: Engine
) -> tuple[dict[str, str], _Written[T] | None]:
    reader = ShareReader(source, share, engine)
    dataset, bad = reader.sound_series()
    if dataset is None:
        return bad, None
    results = estimate_all(engine, dataset.problems, request)
    grouped = cast(Grouped[Posterior], assemble(dataset, results, Posterior, Grouped))  # The table has keys.
    columns, digested = digest(grouped)
    if source.time is not None and columns[source.time].dtype.kind == "i" and not share.whole_stamps:
        columns[source.time] = columns[source.time].astype(float)
    write_table(columns, part)

    doubts = [
        imprecision_among([(result._run.problem.labels, result._run.imprecise_rows) for result in results]),
        next(filter(None, map(lost_track, results)), None),
        next(filter(None, map(undetermined_state, results)), None),
    ]
    return bad | reader.describe(grouped.failures), _Written(part, digested, doubts)
