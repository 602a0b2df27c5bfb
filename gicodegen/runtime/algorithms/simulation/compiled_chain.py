"""Hand the loop of a long simulation to the compiled back end, if that changes no bit of a draw."""

import numpy as np

from gicodegen.runtime.backends.faults import no_faults
from gicodegen.runtime.backends.jobs import ChainJob, Given
from gicodegen.runtime.backends.native.binary import NotCompiled
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.moments import Terms
from gicodegen.runtime.engine import Engine

LEAST_ROWS, WORTH_COMPILING, CHECKED = 2000, 500_000, 256


def compiled_chain(
    engine: Engine,
    model: Context,
    given: Given,
    start: np.ndarray,
    terms: Terms,
    own: np.ndarray,
    added: np.ndarray,
) -> np.ndarray | None:
    """(rows, runs, n), from arrays that go row by row through every run. None where NumPy has to do it."""
    runs, rows = len(start), len(added) // len(start)
    if given.rows < LEAST_ROWS or engine.backend.name != "cython":
        return None

    def by_run(array: np.ndarray) -> np.ndarray:
        return array.reshape(rows, runs, array.shape[1]).swapaxes(0, 1).copy()

    arrays = model.c.T.copy(), by_run(terms.t.T), by_run(own), start.copy(), by_run(added)
    job = ChainJob(given._replace(rows=rows), no_faults(runs), *arrays)
    try:
        engine.native(may_compile=given.rows >= WORTH_COMPILING).draw(job)
    except NotCompiled:
        return None
    states = job.states.swapaxes(0, 1)
    # The C library may round a function otherwise than NumPy does, and chaos would magnify that.
    some = slice(min(rows, CHECKED) * runs)
    before, after = (
        part.reshape(-1, start.shape[1])[some]
        for part in (np.vstack([start[None], states[:CHECKED]]), states[:CHECKED])
    )
    points = np.hstack([before, own[some]])[:, None]
    values = model.f.function.at_points("point", Terms(terms.c[:, some], terms.t[:, some]), points)[:, 0]
    return states if np.array_equal(added[some] + values, after, equal_nan=True) else None
