"""One long series as a batch of segments, which fill the SIMD lanes and the threads.

A filter forgets its start, and a smoother its end. So a short run before a segment gives the state to start
from, and a short run after it the state to go back from. Each is then checked against what the neighbouring
segment really found, and a segment that was misled is done again.
"""

import math

import numpy as np

from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW
from gicodegen.runtime.backends.jobs import SmootherJob
from gicodegen.runtime.backends.native.segments.seams import MET, Run, distances, rows_to_forget
from gicodegen.runtime.backends.native.segments.windows import Windows
from gicodegen.runtime.backends.tally import chain
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.method.plan import Plan

LEAST_ROWS = {True: 16_000, False: 50_000}
"""By whether it smooths. On fewer, the several runs cost more than they save."""
FEWEST, SHORTEST, HEAD = 8, 2000, 64
"""The fewest segments, the least length that makes it more, and the least rows before the first."""
LENGTH_IN_OVERLAPS, LEAST_IN_LANES = 12, 2.5
"""The length that a segment should have. Lanes gain enough to pay for a shorter one."""
UNRELATED = 3.0
"""In standard deviations, between two guesses of one state. A gap in the readings makes less."""


def is_one_long_series(job: SmootherJob) -> bool:
    plain = job.about is None and job.earlier_tallies is None and not job.given.recover
    return job.given.series == 1 and job.given.rows >= LEAST_ROWS[job.smooth] and plain


def run_in_segments(plan: Plan, job: SmootherJob, run: Run, in_lanes: bool) -> bool:
    """Returns whether that worked. If not, the job has to be run in one piece, as one with a fault has.

    The cuts depend on nothing but the job, so neither does the result.
    """
    with np.errstate(all="ignore"):
        rows, overlap = job.given.rows - HEAD, rows_to_forget(plan, job, run)
        if overlap * FEWEST * (LEAST_IN_LANES if in_lanes else LENGTH_IN_OVERLAPS) > rows:
            return False
        count = max(int(rows / max(LENGTH_IN_OVERLAPS * overlap, SHORTEST)) // 16 * 16, FEWEST)
        length = rows // count
        segments = Windows(job.given.rows - count * length, length, count, length)
        return _Segments(plan, job, run, segments, max(math.ceil(overlap), length // 32)).run()


class _Segments:
    def __init__(self, plan: Plan, job: SmootherJob, run: Run, segments: Windows, overlap: int) -> None:
        self._plan, self._job, self._run, self._segments, self._overlap = plan, job, run, segments, overlap

    def run(self) -> bool:
        job, head = self._job, Windows(0, self._segments.first)
        guesses = self._guess_starts(self._overlap)
        if self._depend_on_their_start(guesses):
            return False
        first = self._done(head.bare_job(job, None) if job.smooth else head.full_job(job, None, None))
        starts = np.vstack([first.totals.end, guesses])
        endings = self._guess_endings(starts)
        body = self._done(self._segments.full_job(job, starts, endings))
        if first.faults[0, FAULT] or not self._mend(body, starts, endings):
            return False
        if body.beginning is not None:
            first = self._done(head.full_job(job, None, body.beginning[:1]))
        return self._gather(first, body)

    def _done(self, job: SmootherJob) -> SmootherJob:
        self._run(job)
        return job

    def _ends(self, windows: Windows, start: Floats | None, gate: float) -> Floats:
        job = windows.bare_job(self._job, start)
        job = self._done(job._replace(given=job.given._replace(gate=gate)))
        return np.where(job.faults[:, FAULT, None] == 0, job.totals.end, np.nan)

    def _guess_starts(self, overlap: int) -> Floats:
        """Of every segment but the first. A gate would shut out a filter that starts far from the truth."""
        (first, length, count, _), gate = self._segments, self._job.given.gate
        before, start = Windows(first + length - overlap, overlap, count - 1, length), None
        if gate:
            start = self._ends(before._replace(first=before.first - overlap // 4, rows=overlap // 4), None, 0)
        return self._ends(before, start, gate)

    def _depend_on_their_start(self, guesses: Floats) -> bool:
        """As where the posterior has several humps, or the state has wandered far from the prior."""
        apart = distances(self._plan, guesses, self._guess_starts((self._overlap + 1) // 2))
        return int(np.count_nonzero(apart > UNRELATED)) > max(1, len(guesses) // 8)

    def _guess_endings(self, starts: Floats) -> Floats:
        """The smoothed last state of each segment. NaN lets it go back from its own filtered one."""
        (first, length, count, _), endings = self._segments, np.full_like(starts, np.nan)
        if self._job.smooth:
            after = Windows(first + length, self._overlap, count - 1, length)
            job = self._done(after.bare_job(self._job, starts[1:], smooth=True))
            endings[:-1] = job.beginning
            endings[:-1][job.faults[:, FAULT] != 0] = np.nan
        return endings

    def _mend(self, body: SmootherJob, starts: Floats, endings: Floats) -> bool:
        """Do again, in order, each segment whose guesses its neighbours do not bear out."""
        ends, beginnings, last = body.totals.end, body.beginning, self._segments.series - 1
        ends[body.faults[:, FAULT] != 0] = np.nan
        misled = np.append(False, self._differ(ends[:-1], starts[1:]))
        if misled.mean() > 1 / 2:
            return False
        for k in range(1, last + 1):
            if misled[k]:
                starts[k] = ends[k - 1]
                if not self._redo(body, k, starts, endings):
                    return False
                if k < last:
                    misled[k + 1] = self._differ(ends[[k]], starts[[k + 1]])[0]
        if beginnings is None:
            return True
        misled = self._differ(beginnings[1:], endings[:-1])
        for k in reversed(range(last)):
            if misled[k]:
                endings[k] = beginnings[k + 1]
                if not self._redo(body, k, starts, endings):
                    return False
                if k > 0:
                    misled[k - 1] = self._differ(beginnings[[k]], endings[[k - 1]])[0]
        return True

    def _redo(self, body: SmootherJob, k: int, starts: Floats, endings: Floats) -> bool:
        if np.isnan(starts[k]).any():
            return False
        again = self._done(self._segments.one(k).full_job(self._job, starts[[k]], endings[[k]]))
        for whole, part in zip(
            *((job.faults, *job.totals, job.beginning) for job in (body, again)), strict=True
        ):
            if whole is not None:
                whole[k] = part[0]
        return not again.faults[0, FAULT]

    def _differ(self, found: Floats, guessed: Floats) -> np.ndarray:
        return distances(self._plan, found, guessed) > MET

    def _gather(self, head: SmootherJob, body: SmootherJob) -> bool:
        job, (first, length, count, _) = self._job, self._segments
        if head.faults[0, FAULT] or body.faults[:, FAULT].any():
            return False
        imprecise = np.append(head.faults[:, IMPRECISE_ROW], body.faults[:, IMPRECISE_ROW])
        rows = (imprecise + np.append(0, first + length * np.arange(count)))[imprecise >= 0]
        job.faults[0] = 0, 0, 0, rows[0] if len(rows) else -1
        job.totals.log_likelihood[0] = head.totals.log_likelihood[0] + body.totals.log_likelihood.sum()
        job.totals.end[0] = body.totals.end[-1]
        job.totals.tallies[0] = chain(np.vstack([head.totals.tallies, body.totals.tallies]))
        if job.beginning is not None:
            job.beginning[:] = head.beginning
        return True
