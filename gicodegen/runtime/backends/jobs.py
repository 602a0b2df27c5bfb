"""One run over many series: what a back end is given, and where it leaves its results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

Array = np.ndarray | None


@dataclass
class Job:
    """`c/jobs/job.h` has the same fields in the same order.

    Each array is float64, contiguous and led by an axis of series, which in an input may have length 1.
    The shapes below leave that axis out. State 0 is the prior's and state r + 1 that of row r. A packed state
    is a mean followed by the form's own spread: a covariance, or a factor of one.
    """

    series: int
    rows: int
    first_step: int = 0
    """The value of `step` at state 0."""
    predict_first: int = 1
    smooth: int = 0
    of_h: int = 0
    """Which function `Backend.evaluate` takes."""
    gate: float = 0.0
    """The largest squared innovation, in variances, that is accepted. Zero accepts all."""

    y: Array = None  # (T, m)
    inputs: Array = None  # (T, inputs)
    times: Array = None  # (T + 1,)
    gaps: Array = None  # (T,)
    params: Array = None  # (params,)
    m0: Array = None  # These four replace the model's own.
    P0: Array = None
    Q: Array = None
    R: Array = None
    start: Array = None  # a packed state, in place of the prior
    about_means: Array = None  # (T + 1, n): linearise about these, not the running estimate
    about_covariances: Array = None  # (T + 1, n, n)
    free: Array = None  # the indices of the params to differentiate by
    earlier_tallies: Array = None  # what `tallies` start from, in place of zeros

    means: Array = None  # (T, n)
    covariances: Array = None  # (T, n, n)
    variances: Array = None  # (T, n)
    beginning: Array = None  # the smoothed state 0, packed
    end: Array = None  # the last state, packed
    log_likelihood: Array = None  # ()
    gradient: Array = None  # (free,)
    faults: Array = None  # (4,): the fault, its row, its output, and the first imprecise row or -1
    innovations: Array = None  # (T, m). This and the next four keep their entries where a reading is missing.
    innovation_covariances: Array = None  # (T, m, m)
    innovation_variances: Array = None  # (T, m)
    nis: Array = None  # (T,)
    rejected: Array = None  # (T, m)
    backward_steps: Array = None  # (T, 3n + 2n²): from each row to the state before, see `BackwardStep`
    tallies: Array = None  # (m, fields): sums over the innovations, see `Tally`. Not with `free`.

    values: Array = None  # The results of `Backend.evaluate`: E[g], A and Omega.
    A: Array = None
    Omega: Array = None


class Backend(Protocol):
    name: str

    def prepare(self) -> str:
        """Do now what the first run would otherwise have to, and say what that was."""

    def run(self, job: Job, threads: int | None) -> None:
        """Filter or smooth."""

    def bind(self, job: Job) -> Callable[[int, bool], None]:
        """A quick way to run one small job again and again, given its `first_step` and `predict_first`."""

    def evaluate(self, job: Job) -> None:
        """The moments of f or h at N(m0, P0), with the inputs, time and gap of row 0."""


def segment_length(rows: int, step_bytes: int) -> int:
    """How many rows of backward steps to hold at once. All of them, if that is little; otherwise few enough
    to stay in the processor's cache, since the segments are filtered twice whatever their length."""
    if rows * step_bytes <= 64 << 20:
        return rows
    return max((1 << 19) // step_bytes, int(rows**0.5))
