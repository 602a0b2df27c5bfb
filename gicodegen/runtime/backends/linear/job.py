"""What the linear driver is given. As in `jobs.py`, it gets a struct with the same names."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gicodegen.runtime.backends.jobs import Given, Innovations, Track
from gicodegen.runtime.data.accepted import Floats

Indices = NDArray[np.intp]
"""All series share them, so they have no axis of series."""


class Table(NamedTuple):
    """The entries of all the matrices in one list. Each matrix says where each of its rows starts in it."""

    A: Indices
    At: Indices
    b: Indices
    Q: Indices
    H: Indices
    offsets: Indices
    R: Indices
    columns: Indices
    size: int
    fixed: Floats  # (size,)
    varying: Indices
    """The entries that change by row."""
    varying_size: int
    by_row: Floats  # (T, varying)
    seen: int
    """H's columns beyond this many are zero. It is a multiple of 4."""


class Prior(NamedTuple):
    """N(start), plus scale · δ in some states, where δ has the variance 1 / information."""

    start: Floats  # packed
    size: int
    states: Indices
    scales: Floats  # (size,)
    information: Floats  # (size,): 1, or 0 for a diffuse state


class Kept(NamedTuple):
    """The states whose filtered estimates the backward pass needs."""

    size: int
    states: Indices
    places: Indices
    """Of each state among them."""
    successors: Indices
    """For each state, one of the next row that is its exact copy, or −1."""


class Slopes(NamedTuple):
    """The log-likelihood's derivatives by the entries."""

    places: Indices
    """Of each entry: in `by_row`, or beyond that in `fixed`, or −1 if it is not wanted."""
    varying_size: int
    by_row: Floats  # (T, varying)
    fixed: Floats
    start: Floats | None  # packed


class Sums(NamedTuple):
    log_likelihood: Floats
    end: Floats | None = None
    tallies: Floats | None = None


class LinearJob(NamedTuple):
    given: Given
    states: int
    sensors: int
    system: Table
    prior: Prior
    totals: Sums
    doubts: Floats  # (): 1 where the results do not stand
    progress: Indices
    """Whether to stop, and the next series."""
    segment: int = 0
    """How many rows to go back over at once, or 0 to go forward only."""
    kept: Kept | None = None
    smooth: bool = False
    track: Track | None = None
    innovations: Innovations | None = None
    rejected: Floats | None = None
    slopes: Slopes | None = None
