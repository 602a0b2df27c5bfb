"""Lay a system's entries out for the driver."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.linear.job import Indices, Kept, Prior, Slopes, Table
from gicodegen.runtime.backends.linear.system import Entries, Evaluation, System, stacked
from gicodegen.runtime.backends.linear.tape import Traced, varies
from gicodegen.runtime.elementary import Number
from gicodegen.runtime.numerics.linalg import diagonal


def indices(values: Iterable[int]) -> Indices:
    return np.fromiter(values, dtype=np.intp)


def tabulate(system: System, n: int, m: int) -> tuple[Table, list[Number]]:
    """Also the entries, in the table's order."""
    entries, starts, columns = list[Number](), list[Indices](), list[int]()
    for matrix, rows in zip(system, (n, n, n, n, m, m, m), strict=True):
        places, counts = sorted(matrix), [0] * rows
        for i, _ in places:
            counts[i] += 1
        starts.append(indices(accumulate(counts, initial=len(entries))))
        entries += [matrix[place] for place in places]
        columns += [j for _, j in places]
    values = [entry.value if isinstance(entry, Traced) else entry for entry in entries]
    varying = [e for e, value in enumerate(values) if not isinstance(value, float) and varies(value)]
    by_row = stacked([values[e] for e in varying])
    for e in varying:
        values[e] = 0.0
    seen = (max((j for _, j in system.H), default=0) + 4) // 4 * 4
    rest = indices(columns), len(values), stacked(values)[:, 0], indices(varying), len(varying), by_row, seen
    return Table._make((*starts, *rest)), entries


def kept_for_smoothing(system: System, n: int) -> Kept:
    """A state that is shifted on, with no noise or offset, has the estimate that its copy has a row later."""
    sources: dict[int, list[int]] = {}
    for i, j in system.A:
        sources.setdefault(i, []).append(j)
    successors, disturbed = np.full(n, -1, dtype=np.intp), {i for i, _ in (*system.Q, *system.b)}
    for i, (j, *others) in sources.items():
        if not others and i not in disturbed and isinstance(entry := system.A[i, j], float) and entry == 1:
            successors[j] = i
    return _kept(successors < 0, successors)


def kept_for_slopes(system: System, n: int) -> Kept:
    """Those that a free param multiplies."""
    wanted = np.zeros(n, dtype=bool)
    wanted[
        [j for matrix in (system.A, system.H) for (_, j), x in matrix.items() if isinstance(x, Traced)]
    ] = True
    return _kept(wanted, indices(()))


def _kept(wanted: np.ndarray, successors: Indices) -> Kept:
    return Kept(int(wanted.sum()), np.flatnonzero(wanted), np.cumsum(wanted, dtype=np.intp) - 1, successors)


def room_for_slopes(entries: list[Number], given: Given, start_size: int) -> tuple[Slopes, list[Traced]]:
    """Also the entries that are wanted: those that vary, then the others."""
    traced = [e for e, entry in enumerate(entries) if isinstance(entry, Traced)]
    traced.sort(key=lambda e: not varies(entries[e].value))
    varying, places = sum(varies(entries[e].value) for e in traced), np.full(len(entries), -1, dtype=np.intp)
    places[traced] = np.arange(len(traced))
    by_row, fixed = (
        np.zeros((given.series, given.rows, varying)),
        np.zeros((given.series, len(traced) - varying)),
    )
    start = np.zeros((given.series, start_size)) if start_size else None
    return Slopes(places, varying, by_row, fixed, start), [entries[e] for e in traced]


def packed_start(found: Evaluation, given: Given, n: int) -> np.ndarray:
    values = given.values
    if values.start is not None:
        return values.start[:, : n + n * n].copy()
    own = stacked(list(found.prior.values()))[:, 0]
    series = max(len(x) for x in (own, values.m0, values.P0, values.diffuse) if x is not None)
    start = np.zeros((series, n + n * n))
    start[:, list(found.prior)] = own
    if values.m0 is not None:
        start[:, :n] = values.m0
    if values.P0 is not None:
        start[:, n:] = values.P0.reshape(-1, n * n)
    return start


def whole_prior(start: np.ndarray) -> Prior:
    return Prior(start, 0, indices(()), start[:, :0], start[:, :0])


def split_prior(start: np.ndarray, diffuse: np.ndarray | None, system: System, n: int) -> Prior:
    """Take the variance of each uncorrelated state out of P, where subtracting from it would cost digits.

    Enough stays behind that the first readings are no sharper than the later ones, even if R is zero.
    """
    left = _variance_like_noise(system, n)
    start = np.broadcast_to(start, (max(len(start), len(left)), start.shape[1])).copy()
    P = start[:, n:].reshape(-1, n, n)
    variances, alone = diagonal(P), np.count_nonzero(P, axis=2) <= 1
    infinite = np.broadcast_to(False if diffuse is None else diffuse > 0, variances.shape)
    wide = infinite | alone & (variances > 2 * left)
    states = np.flatnonzero(wide.any(axis=0))
    scales = np.where(infinite, 1, np.sqrt(np.where(wide, variances - left, 0)))
    start[:, n :: n + 1] = np.where(wide, left, variances)
    return Prior(
        start, len(states), states, *(np.ascontiguousarray(x[:, states]) for x in (scales, 1.0 - infinite))
    )


def _variance_like_noise(system: System, n: int) -> np.ndarray:
    """(series or 1, n): for a state that is read, the variance that adds as much as a row's noises."""
    if not system.H:
        return np.zeros((1, n))
    sensors, states = np.array(list(system.H)).T
    squares = np.fmax.reduce(stacked(list(system.H.values())) ** 2, axis=1)
    Q, R = typical_variances(system.Q, n), typical_variances(system.R, sensors.max() + 1)
    noise = R[:, sensors] + (squares * Q[:, states]) @ (sensors[:, None] == sensors)
    found = np.full((n, len(noise)), np.inf)
    np.fmin.at(found, states, (noise / squares).T)
    return np.where(found < np.inf, found, 0).T


def typical_variances(covariance: Entries, size: int) -> np.ndarray:
    """(series or 1, size): the means over the rows."""
    return stacked([covariance.get((i, i), 0.0) for i in range(size)]).mean(axis=1)
